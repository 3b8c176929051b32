import numpy as np
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import Leg, Portfolio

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
