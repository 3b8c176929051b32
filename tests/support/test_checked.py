"""A refusal says what a key takes, and a changed copy is checked like a new object."""

import numpy as np
import pytest
from helpers import straddle
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import (
    Barrier,
    BlackScholes,
    Call,
    InputError,
    Linear,
    Network,
    Portfolio,
    Training,
    Zero,
)
from bsde_cli.reference.lookup import find_reference

MARKETS = st.fixed_dictionaries(
    {"spot": st.floats(1, 5000), "volatility": st.floats(0.01, 2), "dim": st.integers(2, 5)},
    optional={"correlation": st.floats(0, 1), "dividend": st.floats(0, 0.1)},
)


@given(MARKETS, MARKETS, st.booleans())
def test_a_changed_market_keeps_nothing_that_was_worked_out(first, update, deep):
    used = straddle(dynamics=BlackScholes(**first)).dynamics
    assert len(used.as_process.noise.matrix()) == used.assets
    copied, new = used.model_copy(update=update, deep=deep), BlackScholes(**first | update)
    assert (copied, copied.assets, hash(copied)) == (new, new.assets, hash(new))
    assert np.array_equal(copied.as_process.noise.matrix(), new.as_process.noise.matrix())


def test_a_copy_prices_at_its_own_correlation():
    def price(dynamics):
        payoff = Call(strike=100, maturity=1, underlying="geometric_mean")
        return find_reference(straddle(dynamics=dynamics, payoff=payoff), "upper").value

    apart, together = (
        BlackScholes(dim=3, spot=100, volatility=0.3, drift=0, correlation=c) for c in (0, 0.9)
    )
    assert price(apart) < price(apart.model_copy(update={"correlation": 0.9})) == price(together)


def test_a_changed_problem_works_out_its_drift_and_dates_again():
    problem = straddle(dynamics=BlackScholes(spot=100, volatility=0.3), generator=Linear(rate=0.1))
    assert list(problem.equation.dates()) == [1]
    payoff = Call(strike=90, maturity=2, barrier=Barrier(kind="up_and_out", level=150, dates=2))
    changed = problem.model_copy(update={"generator": Zero(), "payoff": payoff})
    assert (changed.dynamics.drift, list(changed.equation.dates())) == (0, [1, 2])
    assert straddle().model_copy(update={"generator": Zero()}).dynamics.drift == 0.05


@pytest.mark.parametrize(
    ("part", "update", "expected"),
    [
        (straddle().dynamics, {"volatility": -1}, "dynamics.volatility: must be positive"),
        (straddle().dynamics, {"volatilty": 1}, "did you mean volatility"),
        (straddle().generator, {"lending_rate": 0.2}, "is below generator.lending_rate"),
        (straddle().payoff, {"maturity": 0}, "payoff.maturity"),
        (straddle(), {"start": {"low": 1, "high": 2}}, "lies outside"),
        (Training(), {"batches": 0}, "training.batches"),
    ],
)
def test_a_bad_change_is_refused(part, update, expected):
    with pytest.raises(InputError, match=expected):
        part.model_copy(update=update)


@pytest.mark.parametrize(
    ("part", "update", "expected"),
    [
        (straddle().payoff, {"barrier": 130}, "payoff.barrier: must be a mapping with the keys"),
        (straddle().payoff, {"clauses": "x"}, "payoff.clauses: must be a list of clauses, such as"),
        (straddle().dynamics, {"spot": {"a": 1}}, "dynamics.spot: must be a number, or a list of"),
        (straddle().dynamics, {"payouts": [0.5]}, "list of mappings with the keys time, cash, fra"),
        (straddle().generator, {"lending_rate": [[0, [1]]]}, "must be a number, or a list of list"),
        (straddle(), {"payoff": "call"}, "payoff: must be a Payoff (got 'call')"),
        (Network(), {"hidden": 8}, "network.hidden: must be a list of whole numbers (got 8)"),
    ],
)
def test_the_wrong_shape_is_told_what_the_key_takes(part, update, expected):
    with pytest.raises(InputError) as refusal:
        part.model_copy(update=update)
    assert expected in str(refusal.value)


def test_a_misspelt_key_is_named_rather_than_the_missing_one():
    with pytest.raises(InputError, match=r"payoff\.legs\.strik .* did you mean strike"):
        Portfolio(maturity=1, legs=[{"kind": "call", "strik": 1}])
