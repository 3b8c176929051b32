import numpy as np
import pytest
import tensorflow as tf
from helpers import straddle
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import BlackScholes, InputError, Leg, Note, Portfolio, Put

LEGS = st.builds(
    Leg,
    kind=st.sampled_from(["call", "put", "digital_call", "digital_put"]),
    strike=st.sampled_from([90, 100, 110]),
    quantity=st.sampled_from([-1, 1, 2]),
)


@given(st.lists(LEGS, min_size=1, max_size=4))
def test_a_contract_knows_whether_it_can_cost_the_holder(legs):
    """The high bound skips dates on which nothing is offered, so a wrong yes would break it."""
    contract = Portfolio(legs=legs, maturity=1)
    levels = tf.constant(np.arange(-2000, 2000, 0.25)[None, None])
    assert contract.never_negative() == (np.min(contract.value(levels)) >= 0)


SPOTS = [35.0, 4800.0, 110.0]


def on_three(payoff):
    return straddle(dynamics=BlackScholes(spot=SPOTS, volatility=0.2), payoff=payoff)


@pytest.mark.parametrize("underlying", ["mean", "sum"])
@pytest.mark.parametrize("weights", [None, 2, [0.5, 0.3, 0.2], [5, 3, 2], [1.5, 0.9, 0.6]])
def test_a_notes_weights_are_shares_of_its_basket(underlying, weights):
    note = Note(maturity=1, dates=2, coupon=0.02, underlying=underlying, weights=weights)
    problem, performances = on_three(note), np.array([[1, 1, 1], [1.2, 0.9, 0.5]])
    levels = problem.equation.claim.level(tf.constant((performances * SPOTS).T[:, None]))
    assert levels[0].numpy() == pytest.approx([100, 97 if np.ndim(weights) else 260 / 3])
    assert problem.noted("caution") == []


def test_weights_that_move_a_contract_away_from_its_levels_are_refused_or_reported():
    terms = {"maturity": 1, "weights": [0.5, 0.3, 0.2]}
    with pytest.raises(InputError, match=r"payoff\.weights would only scale"):
        Note(dates=2, coupon=0.02, underlying="geometric_mean", **terms)
    assert "performance 20%" in on_three(Note(dates=2, coupon=0.02, **terms)).noted("caution")[0]
    assert (
        "underlying=sum" in on_three(Put(strike=99, underlying="mean", **terms)).noted("refusal")[0]
    )
