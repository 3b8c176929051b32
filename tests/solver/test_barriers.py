"""Contracts that act on uneven dates, against the PDE."""

import numpy as np
import pytest
from helpers import quick, results_in, straddle

from bsde_cli import Barrier, BlackScholes, Call, Linear, Solution, UniformStart
from bsde_cli.reference.lookup import find_reference

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATES = [0.13, 0.4, 0.47, 0.9]
KNOCK_OUT = Call(
    strike=100, maturity=1, barrier=Barrier(kind="up_and_out", level=140, dates=DATES, rebate=2)
)


def test_a_knock_out_from_the_command_line(command):
    barrier = "payoff.barrier={kind:up_and_out,level:140,dates:[0.13,0.4,0.47,0.9],rebate:2}"
    sizes = ["time_steps=50", "training.batches=600", "evaluation.paths=65536", "plots=false"]
    assert command("bsde-run", barrier, *sizes, "hydra.run.dir=run")[0] == 0
    results = results_in("run")
    for side, estimate in results["y0"].items():
        assert estimate["value"] == pytest.approx(estimate["reference"], abs=0.05)
        assert estimate["delta"] == pytest.approx(estimate["reference_delta"], abs=0.03)
        learned, pde, none = (results["backtest"][side][h] for h in ("learned", "pde", "none"))
        assert abs(learned["mean"]) < 0.2
        assert learned["std"] < 1.2 * pde["std"] < none["std"] / 2
    assert Solution.load("run").hedge([100], 0.47, "upper").shape == (1, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"method": "forward"},
        {"method": "backward_learned_y0", "network": "per_step", "step": "taylor"},
        {"precision": "high", "dtype": "float64"},
    ],
    ids=str,
)
def test_other_settings(settings):
    estimate = quick(straddle(payoff=KNOCK_OUT), 1500, side="upper", **settings)["upper"]
    assert estimate.value == pytest.approx(estimate.reference, abs=2 * (estimate.error or 0.02))
    assert estimate.learned is None or abs(estimate.learned - estimate.reference) < 0.15


@pytest.mark.slow
def test_staged_values_after_a_date():
    problem = straddle(payoff=KNOCK_OUT, start=UniformStart(low=60, high=140))
    solution = quick(problem, 4000, 4096, method="backward_staged", side="upper")
    surface, spots = find_reference(problem, "upper").surface, np.linspace(80, 120, 9)
    for date in (0, 0.47):
        assert np.abs(solution.quote(spots, date)["value"] - surface.value(spots, date)).max() < 0.3


@pytest.mark.slow
def test_a_worst_of_with_two_assets_that_move_as_one():
    """The third is too far up to matter, so this is a down-and-out call on one asset."""
    terms = {"strike": 80, "maturity": 1, "barrier": Barrier(kind="down_and_out", level=90)}
    correlation = [[1], [1, 1], [0, 0, 1]]
    problem = straddle(
        dynamics=BlackScholes(spot=[100, 100, 1000], volatility=0.3, correlation=correlation),
        payoff=Call(underlying="min", **terms),
        generator=Linear(rate=0.03),
    )
    estimate = quick(problem, 200, 2**16, 24)["upper"]
    assert abs(estimate.value - 13.713) < 1.6 * estimate.error < 0.15


@pytest.mark.slow
def test_a_basket_at_spot_5000():
    barrier = Barrier(kind="up_and_out", level=6500, dates=DATES)
    problem = straddle(
        dynamics=BlackScholes(spot=[4000, 5000, 6250], volatility=[0.2, 0.3, 0.4], correlation=0.4),
        payoff=Call(strike=5000, maturity=1, underlying="geometric_mean", barrier=barrier),
    )
    estimate = quick(problem, 1000, side="upper")["upper"]
    assert estimate.value == pytest.approx(estimate.reference, rel=0.005)
