"""Jobs at the edge of their range, with default settings and against known prices."""

import numpy as np
import pytest
from helpers import STRADDLE, black_scholes, straddle

from bsde_cli import BlackScholes, Book, Call, Linear, Problem, Put, solve
from bsde_cli.reference.lookup import find_reference

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def at_one_rate(payoff, rate=0.03, **market):
    return Problem(payoff=payoff, dynamics=BlackScholes(**market), generator=Linear(rate=rate))


@pytest.mark.parametrize("maturity", [2, 5])
def test_a_call_at_very_high_variance(maturity):
    problem = at_one_rate(Call(strike=100, maturity=maturity), spot=100, volatility=2.5)
    truth = black_scholes("call", 100, 100, maturity, 2.5, 0.03)
    for seed in range(3):
        found = solve(problem, seed=seed, reference="none")["upper"]
        assert abs(found.value - truth) < 1.5 * found.error < 0.05


def test_the_straddles_mean_over_seeds_has_no_bias():
    """Its standard error is 0.00016, and a first-order extrapolation alone is 0.0005 off."""
    runs = [solve(straddle(), seed=seed, reference="none") for seed in range(16)]
    spread = np.mean([each.price("upper") - each.price("lower") for each in runs])
    assert spread == pytest.approx(STRADDLE[100][0] - STRADDLE[100][2], abs=0.0004)
    for side, truth in zip(("upper", "lower"), STRADDLE[100][::2], strict=True):
        assert np.mean([each.price(side) for each in runs]) == pytest.approx(truth, abs=0.0005)


@pytest.mark.parametrize(
    ("trade", "market", "truth"),
    [
        (
            {"type": "call", "strike": 60, "maturity": 2},
            {"payouts": [{"time": "10D", "cash": 8}]},
            24.049,
        ),
        ({"type": "put", "strike": 110, "maturity": 10}, {"rate": 0.08}, 26),
    ],
)
def test_an_american_trade_in_a_book_is_worth_what_it_is_alone(trade, market, truth):
    book = Book(trades=[trade | {"exercise": "american"}])
    found = solve(at_one_rate(book, spot=84, volatility=0.2, **market), strict=False)["upper"]
    assert found.reference == pytest.approx(truth, abs=0.001)
    assert abs(found.value - truth) <= min(found.error, 0.05)


def test_the_greeks_errors_hold_just_inside_the_exercise_region():
    problem = at_one_rate(
        Put(strike=40, maturity=1, exercise="american"), 0.06, spot=33.1, volatility=0.2
    )
    found, exact = solve(problem)["upper"], find_reference(problem, "upper")
    assert exact.delta[0] > -0.995
    assert abs(found.delta[0] - exact.delta[0]) <= found.delta_error[0]


def test_a_term_structure_of_volatility_reaches_the_price_and_the_greeks(saved):
    quotes = saved("expiry,90%,100%,110%\n6M,20%,20%,20%\n3Y,30%,30%,30%\n")
    trades = [{"type": "call", "strike": 100, "maturity": each} for each in (0.5, 3)]

    def truth(spot):
        pairs = (0.5, 0.2), (3, 0.3)
        return sum(black_scholes("call", spot, 100, *each, 0.02) for each in pairs)

    found = solve(at_one_rate(Book(trades=trades), 0.02, spot=100, quotes=quotes), greeks="all")
    found = found["upper"]
    assert abs(found.value - truth(100)) < 1.5 * found.error < 0.03
    assert abs(found.delta[0] - (truth(100.5) - truth(99.5))) < 2 * found.delta_error[0] + 1e-4
    gamma = truth(101) - 2 * truth(100) + truth(99)
    assert abs(found.gamma[0] - gamma) < 2 * found.gamma_error[0] < 0.2 * gamma
