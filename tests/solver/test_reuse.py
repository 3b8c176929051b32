"""Jobs of one structure share compiled programs, and no number of an earlier job is left behind."""

import inspect
import json
import os
import pickle
import re
import subprocess
import sys
from dataclasses import asdict
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT, straddle

import bsde_cli
from bsde_cli import (
    CEV,
    BlackScholes,
    Book,
    Brownian,
    Call,
    Clause,
    DifferentialRates,
    Funding,
    Heston,
    HullWhite,
    LiborMarket,
    Linear,
    LocalVolatility,
    Note,
    Payoff,
    Portfolio,
    Problem,
    Put,
    ShortRate,
    Swap,
    Swaption,
    UncertainVolatility,
    UniformStart,
    equations,
)
from bsde_cli.job.plan import JobSettings, make_plan
from bsde_cli.solver.engine import Engine, Observer
from bsde_cli.spec.notices import Part
from bsde_cli.support.checked import Checked
from bsde_cli.support.programs import Program, compilations
from bsde_cli.support.tensors import tf
from bsde_cli.support.trees import flattened

TWO = {"spot": [100.0, 90.0], "correlation": 0.3, "drift": [0.03, 0.04], "dividend": [0.01, 0.02]}
FACTORS = {"times": [0.5, 2], "loadings": [[0.15, 0.1], [0.15, -0.05]]}
VARIANCES = {
    "variance": [0.04, 0.06],  # Like assets would have one input fewer on some seeds.
    "mean_variance": 0.05,
    "reversion": 1.5,
    "vol_of_vol": 0.5,
    "variance_correlation": -0.6,
}
PAYOUTS = [{"time": 0.3, "cash": 1.0}, {"time": 0.62, "fraction": 0.01}]
QUANTO = {"foreign_rate": [None, 0.01], "fx_volatility": 0.1, "fx_correlation": -0.3}
RATES = {"lending_rate": 0.03, "borrowing_rate": [[0, 0.05], [0.4, 0.06]]}
LEGS = [{"kind": "digital_put", "strike": 80, "quantity": 3}, {"kind": "call", "strike": 95}]
SURFACE = {"times": [0.1, 1], "spots": [80, 120], "volatilities": [[0.3, 0.25], [0.28, 0.24]]}
TRADES = [
    {"type": "call", "asset": 1, "strike": 100.0, "maturity": 0.5, "quantity": 2.0},
    {"type": "put", "asset": 2, "strike": 85.0, "maturity": 1.0, "quantity": -1.0},
]
ON_A_BASKET = {"weights": [0.6, 0.4], "initial_levels": [98, 91], "maturity": 1}


def equation(generator, payoff):
    dynamics = Brownian(dim=2, spot=0.1, volatility=0.8, drift=0.05, correlation=0.1)
    return Problem(dynamics=dynamics, generator=generator, payoff=payoff(maturity=0.3))


# Between them, these set every number of every built-in part.
PROBLEMS = {
    "straddle": straddle(),
    "note": Problem(
        dynamics=BlackScholes(volatility=[0.2, 0.3], payouts=PAYOUTS, **TWO, **QUANTO),
        payoff=Note(
            **ON_A_BASKET,
            underlying="mean",
            dates=[0.5, 1],
            coupon=0.02,
            coupon_level=0.8,
            memory=True,
            autocall_level=1.05,
            knock_in_level=0.7,
            knock_in_dates=[0.5, 1],
            call_from=0.4,
            call_premium=[0.01, 0.02],
            put_strike=0.9,
            put_gearing=1.05,
            payment_dates=[0.52, 1.03],
        ),
        generator=DifferentialRates(**RATES),
    ),
    "heston": Problem(
        dynamics=Heston(**TWO, **VARIANCES),
        payoff=Portfolio(
            **ON_A_BASKET,
            legs=LEGS,
            barrier={"kind": "up_and_out", "level": 140, "rebate": 1, "start": 0.2, "end": 0.7},
        ),
        generator=Linear(rate=0.02),
    ),
    "local_volatility": Problem(
        dynamics=LocalVolatility(spot=100, surface=SURFACE, step_ends=[0.3], dividend=0.01),
        payoff=Call(strike=100, maturity=1, averaging={"dates": [0.5, 1]}),
        generator=Funding(
            **RATES,
            collateral_share=0.3,
            collateral_rate=0.02,
            repo_share=0.4,
            repo_rate=0.035,
            short_rate=0.01,
            counterparty_spread=0.02,
            own_spread=0.01,
        ),
    ),
    "cev": Problem(
        dynamics=CEV(spot=100, volatility=0.3, elasticity=0.6, dividend=0.01),
        payoff=Put(strike=100, maturity=1, exercise=[0.5, 1]),
        generator=Linear(rate=0.05),
        start=UniformStart(low=80, high=120),
    ),
    "term_structure": straddle(
        dynamics=BlackScholes(spot=100, volatility=0.3, term_structure=[[[0, 1.2], [0.5, 0.7]]])
    ),
    "hull_white": Problem(
        dynamics=HullWhite(curve=[[0, 0.03], [1, 0.04]], reversion=0.05, volatility=0.01),
        payoff=Swap(strike=0.03, start=-0.25, maturity=1.75, period="1Y", last_fixing=0.02),
        generator=ShortRate(lending_spread=0.001, borrowing_spread=0.01),
    ),
    "libor_market": Problem(
        dynamics=LiborMarket(forwards=0.04, period="6M", displacement=0.01, volatility=FACTORS),
        payoff=Swaption(strike=0.04, start=0.5, maturity=2, period="6M", exercise="bermudan"),
        generator=ShortRate(),
    ),
    "book": Problem(
        dynamics=BlackScholes(volatility=[0.2, 0.3], **TWO),
        payoff=Book(trades=TRADES),
        generator=DifferentialRates(**RATES),
    ),
    "band": straddle(
        dynamics=UncertainVolatility(
            spot=[100, 90],
            volatility_low=0.1,
            volatility_high=0.3,
            correlation_low=0.2,
            correlation_high=0.6,
        )
    ),
    "coupled": Problem(
        dynamics=equations.BenderZhangDynamics(dim=2, spot=1.5),
        payoff=equations.BenderZhangPayoff(maturity=0.3),
        generator=equations.BenderZhang(horizon=0.3),
    ),
    "default_risk": straddle(generator=equations.DefaultRisk()),
    "hjb": equation(equations.HJB(), equations.HJBPayoff),
    "bounded": equation(equations.HPWBounded(horizon=0.3), equations.HPWPayoff),
    "unbounded": equation(equations.HPWUnbounded(horizon=0.3), equations.HPWPayoff),
    "barenblatt": equation(equations.Barenblatt(), equations.BarenblattPayoff),
    "quadratic": equation(
        equations.QuadraticGradient(horizon=0.3), equations.QuadraticGradientPayoff
    ),
    "reaction": equation(
        equations.ReactionDiffusion(horizon=0.3), equations.ReactionDiffusionPayoff
    ),
}


def shifted(value):
    """A copy in which every number is 2% smaller."""
    if isinstance(value, Swaption):  # Its dates must stay on the tenor grid.
        return value.model_copy(update={"strike": 0.98 * value.strike, "notional": 98})
    if isinstance(value, Swap):  # Its dates follow from its other fields.
        return Swap(**{name: shifted(each) for name, each in value if name != "dates"})
    if isinstance(value, Book):
        return Book(trades=shifted(TRADES))
    if isinstance(value, Checked):
        return type(value)(**{name: shifted(each) for name, each in value})
    if isinstance(value, dict):
        return {key: shifted(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [shifted(each) for each in value]
    return 0.98 * value if isinstance(value, float) else value


def figures(problem, seed):
    settings = JobSettings(
        method="backward_network" if problem.start else "backward_exact",
        seed=seed,
        side="lower",
        greeks="all",
        time_steps=8,
        training={"batches": 6, "batch_size": 16, "learning_rate": 0.001 * seed},
        evaluation={"paths": 256},
    )
    answer = Engine(problem.equation, make_plan(problem, settings)).run(Observer())
    return json.dumps([asdict(answer.estimates["lower"]), answer.history["loss"].tolist()])


def in_a_new_process(problem, seed):
    code = (
        "import pickle, sys; from test_reuse import figures; "
        "print(figures(*pickle.load(sys.stdin.buffer)))"
    )
    paths = [str(ROOT), str(ROOT / "tests"), str(ROOT / "tests" / "solver")]
    command = [sys.executable, "-c", f"import sys; sys.path[:0] = {paths}; {code}"]
    given, afresh = pickle.dumps((problem, seed)), os.environ | {"BSDE_CACHE": "off"}
    ended = subprocess.run(command, input=given, capture_output=True, env=afresh)
    assert ended.returncode == 0, ended.stderr.decode()
    return ended.stdout.decode().strip()


@pytest.mark.parametrize("name", PROBLEMS)
def test_an_equation_is_its_structure_and_its_numbers(name):
    first, second = (flattened(e.equation) for e in (PROBLEMS[name], shifted(PROBLEMS[name])))
    assert first.structure == second.structure
    assert not first.is_opaque
    assert not all(map(np.array_equal, first.leaves, second.leaves, strict=True))


def test_an_equation_holds_no_name_date_or_file(saved):
    def structure(name, today):
        table = saved(f"name,spot,volatility\n{name},100,0.2\n")
        call = Call(strike=100, maturity="30D")
        problem = straddle(dynamics=BlackScholes(table=table), payoff=call, valuation_date=today)
        return flattened(problem.equation).structure

    assert structure("AAA", "2027-01-04") == structure("BBB", "2028-03-06")


@pytest.mark.parametrize(
    "name", ["straddle", *(pytest.param(e, marks=pytest.mark.slow) for e in ("note", "book"))]
)
def test_changed_numbers_give_what_a_new_process_gives(name):
    changed = shifted(PROBLEMS[name])
    before, compiled = figures(PROBLEMS[name], seed=1), compilations()
    warm = figures(changed, seed=2)
    assert compilations() == compiled
    assert warm == in_a_new_process(changed, seed=2) != before


def numbers_in(value):
    """The fields that hold a number other than zero, each with the class that declares it."""
    if isinstance(value, list | tuple):
        return {found for each in value for found in numbers_in(each)}
    if not isinstance(value, Checked):
        return {None} if isinstance(value, float) and value else set()
    return {found or declared(type(value), name) for name, v in value for found in numbers_in(v)}


def declared(kind, name):
    return next(each for each in kind.__mro__ if name in inspect.get_annotations(each)), name


def test_those_problems_hold_every_number_of_every_built_in_part():
    public = [*(getattr(bsde_cli, name) for name in bsde_cli.__all__), *vars(equations).values()]
    parts = [each for each in public if inspect.isclass(each) and issubclass(each, Checked)]
    wanted = {
        declared(kind, name)
        for kind in parts
        for name, field in kind.model_fields.items()
        if re.search(r"\bfloat\b", str(field.annotation)) and issubclass(kind, Part | Clause)
    }
    missing = wanted - numbers_in(list(PROBLEMS.values()))
    assert {(kind.__name__, name) for kind, name in missing} == {
        ("Clause", "dates"),  # This is a base for users' classes.
        ("Barrier", "dates"),  # Dates all reach the programs through `Terms`.
        ("Note", "issuer_call"),
        ("Note", "unpaid"),  # It is added to the price, outside any program.
        ("LiborMarket", "volatility"),  # Here it holds `Loadings`, whose numbers are shifted.
        ("RateModel", "spot"),  # It is always zero.
        ("LiborMarket", "curve"),  # It takes the same way as `forwards`.
        ("Note", "payment_lag"),  # It takes the same way as `payment_dates`.
    }


class Fixed(Payoff):
    def value(self, x):
        return AMOUNT[0] + 0 * x[0]


AMOUNT = [1.0]


def test_a_users_class_shares_programs_until_a_number_of_its_own_changes():
    def price(rate):
        problem = straddle(payoff=Fixed(maturity=1), generator=Linear(rate=rate))
        settings = {"time_steps": 4, "training": {"batches": 1}, "evaluation": {"paths": 256}}
        plan = make_plan(problem, JobSettings(**settings))
        return Engine(problem.equation, plan).run(Observer()).estimates["upper"].value

    assert price(0.01) == pytest.approx(np.exp(-0.01), abs=0.01)
    compiled = compilations()
    assert price(0.1) == pytest.approx(np.exp(-0.1), abs=0.01)
    assert compilations() == compiled
    AMOUNT[0] = 2.0
    assert price(0.1) == pytest.approx(2 * np.exp(-0.1), abs=0.01)


@pytest.mark.parametrize("kind", [np.array, tf.constant, tf.Variable])
def test_a_users_table_is_never_that_of_an_earlier_job(kind):
    def total(subject):
        return tf.reduce_sum(subject[0].table)

    for size in (1.0, 2.0):
        subject = SimpleNamespace(table=kind(np.full(1000, size))), 0.5
        assert Program(total, subject, "float64")() == 1000 * size
