"""The PDE, for contracts that act on dates."""

import numpy as np
import pytest
from helpers import black_scholes, straddle
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

from bsde_cli import Barrier, Call, Linear, Put
from bsde_cli.reference.lookup import find_reference


@pytest.mark.parametrize(
    ("contract", "kind", "level", "expected"),
    [
        (Call, "up_and_out", 150, (6.5350, 6.1151)),
        (Put, "down_and_in", 80, (8.8950, 7.9884)),
        (Put, "down_and_out", 80, (1.4655, 1.3359)),
    ],
)
def test_twelve_dates_match_another_solver(contract, kind, level, expected):
    barrier = Barrier(kind=kind, level=level, dates=12)
    problem = straddle(payoff=contract(strike=100, maturity=1, barrier=barrier))
    found = [find_reference(problem, side).value for side in ("upper", "lower")]
    assert found == pytest.approx(expected, abs=5e-4)  # its own error is about 2e-4, more at a jump


@settings(max_examples=6)
@given(
    st.sampled_from(["up_and_out", "up_and_in", "down_and_out", "down_and_in"]),
    st.floats(0.05, 0.95),
    st.floats(80, 130),
    st.floats(0, 5),
)
def test_one_date_is_an_integral_of_black_scholes(kind, date, level, rebate):
    def discounted(draw):
        spot = 100 * np.exp(-0.005 * date + 0.3 * date**0.5 * draw)
        hit = (spot > level) == kind.startswith("up")
        value = black_scholes("call", spot, 100, 1 - date, 0.3, 0.04)
        if kind.endswith("out") and hit:
            value = rebate
        if kind.endswith("in") and not hit:
            value = rebate * np.exp(-0.04 * (1 - date))
        return np.exp(-0.04 * date) * value * norm.pdf(draw)

    jump = (np.log(level / 100) + 0.005 * date) / (0.3 * date**0.5)
    barrier = Barrier(kind=kind, level=level, dates=[date], rebate=rebate)
    payoff = Call(strike=100, maturity=1, barrier=barrier)
    found = find_reference(straddle(payoff=payoff, generator=Linear(rate=0.04)), "upper")
    assert found.value == pytest.approx(quad(discounted, -9, 9, points=[jump])[0], abs=2e-4)
