"""Two contracts at one rate, beside the Monte Carlo engine of dal-python."""

import subprocess
import sys
import time
from collections.abc import Iterator

from measuring import NOTE, run

HEADER = ["contract", "solver", "price", "95% error", "s"]

_MARKET = """
import math, sys
import dal

paths, today = int(sys.argv[1]), dal.Date_(2027, 1, 15)
dal.EvaluationDate_Set(today)

def market(spots, volatilities, dividends, rate, correlations):
    names = [f"EQ[{name}]" for name in "ABCDE"[: len(spots)]]
    matrix = dal.DoubleMatrix_(correlations)
    return dal.CorrelatedBSModelData_New(names, spots, volatilities, dividends, rate, matrix)

def show(product, model, **settings):
    simulation = dal.MonteCarloSettings_(use_bb=True, compiled=True, **settings)
    print(dal.MonteCarlo_ValueWithSettings(product, model, paths, simulation=simulation)["PV"])
"""

# The README's note. Its model has no cash dividends, so both solvers leave them out.
_NOTE = """
dates = [dal.Date_(*day) for day in ((2027, 7, 15), (2028, 1, 17), (2028, 7, 17), (2029, 1, 15))]
lag = math.exp(-0.03 * 7 / 365)
coupon = f'''
    worst = MIN(FIX(EQ[A]) / 35.2, FIX(EQ[B]) / 4800, FIX(EQ[C]) / 112)
    owed = owed + 4.5
    IF worst >= 0.7 THEN note PAYS alive * owed * {lag} owed = 0 END
'''
autocall = f"IF worst >= 1 THEN note PAYS alive * 100 * {lag} alive = 0 END"
repay = f"IF worst <= 0.6 THEN alive = alive * worst END note PAYS alive * 100 * {lag}"
events = ["alive = 1 owed = 0" + coupon, coupon + autocall, coupon + autocall, coupon + repay]
correlations = [[1, 0.55, 0.4], [0.55, 1, 0.7], [0.4, 0.7, 1]]
model = market([34.1, 4850, 110], [0.32, 0.18, 0.24], [0, 0.018, 0.01], 0.03, correlations)
show(dal.Product_New(dates, events), model)
"""

# The regression sees the two highest prices.
_BERMUDAN = """
dates = [today.AddDays(round(365 * k / 3)) for k in range(1, 10)]
rank = "second = MAX(second, MIN(best, FIX(EQ[{0}]))) best = MAX(best, FIX(EQ[{0}])) "
event = "best = 0 second = 0 " + "".join(map(rank.format, "ABCDE"))
event += "EXERCISE MAX(best - 100, 0) IF best > 100"
regressors = dal.ScriptProductSettings_(regression_features=["VAR[best]", "VAR[second]"])
independent = [[float(i == j) for j in range(5)] for i in range(5)]
model = market([100] * 5, [0.2] * 5, [0.1] * 5, 0.05, independent)
show(dal.Product_New(dates, [event] * 9, settings=regressors), model, lsmc_training_paths=2**16)
"""

_CONTRACTS = {
    "note": (_NOTE, (*NOTE, "generator=linear", "dynamics.payouts=[]")),
    "Bermudan": (_BERMUDAN, ("experiment=bermudan_max_call",)),
}


def _theirs(python: str, script: str, paths: int) -> tuple[float, float]:
    """The price, and the seconds of the whole process."""
    began = time.perf_counter()
    done = subprocess.run([python, "-c", _MARKET + script, str(paths)], capture_output=True)
    if done.returncode:
        sys.exit(f"dal-python gave no price:\n{done.stderr.decode()[-2000:]}")
    return float(done.stdout.split()[-1]), time.perf_counter() - began


def rows(python: str) -> Iterator[list[str]]:
    for name, (script, overrides) in _CONTRACTS.items():
        for paths in (2**16, 2**20):
            price, seconds = _theirs(python, script, paths)
            yield [name, f"dal-python, {paths:,} paths", f"{price:.4f}", "", f"{seconds:.2f}"]
        for key, value, error in (
            ("train=false", "reference", "reference_error"),
            ("plots=false", "value", "error"),
        ):
            ours = run(*overrides, "seed=1", key)
            figures = (f"{ours['y0']['upper'][each]:.4f}" for each in (value, error))
            yield [name, f"bsde-cli, `{key}`", *figures, f"{ours['seconds']:.2f}"]
