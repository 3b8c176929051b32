"""The derivatives of a fit and of a curve, against new ones on moved inputs."""

import numpy as np
import pytest
from helpers import skewed_quotes, straddle
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import BlackScholes, Call, DifferentialRates, Funding, Heston, Linear, LocalVolatility
from bsde_cli.fbsde.drivers.accounts import ACCOUNTS
from bsde_cli.fbsde.drivers.base import State
from bsde_cli.resolve.curve_points import curve_points
from bsde_cli.spec.dynamics.heston import PARAMETERS
from bsde_cli.support.tensors import tf

TIMES = np.linspace(0.01, 3.99, 50)


@given(st.integers(0, 10**6), st.sampled_from(["zero_rates", "forward_rates"]))
def test_a_point_moves_the_forwards_as_a_new_curve_would(seed, kind):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(0.2, 2, 5))
    times -= times[0] * (kind == "forward_rates")

    def linear(shifts):
        return Linear(rate={kind: np.c_[times, 0.03 + shifts].tolist()})

    points = list(curve_points(linear(0 * times), 4))
    assert sum(each.change.at(TIMES) for each in points) == pytest.approx(1)
    for each in points:
        moved = linear(1e-4 * (times == each.time)).as_driver.accounts.lending
        assert (moved.at(TIMES) - 0.03) / 1e-4 == pytest.approx(each.change.at(TIMES), abs=1e-6)


def test_only_rates_with_the_same_points_move_together():
    curve = {"zero_rates": [[1, 0.03], [2, 0.03]]}
    rates = {"lending_rate": curve, "borrowing_rate": curve | {"spread": 0.01}, "short_rate": 0.01}
    found = [(each.time, each.accounts.tolist()) for each in curve_points(Funding(**rates), 2)]
    both, short = [True, True, False, False, False], [False] * 4 + [True]
    assert found == [(1, both), (2, both), (0, short)]


@pytest.mark.parametrize("account", ACCOUNTS)
def test_what_is_owed_on_an_account_is_the_slope_of_f_in_its_rate(account):
    rates = dict(zip(ACCOUNTS, (0.03, 0.05, 0.02, 0.035, 0.01), strict=True))
    x, delta, y = np.random.default_rng(0).normal(size=(3, 2, 1, 100))
    t, y = tf.zeros((1, 1), "float64"), tf.constant(y[0])
    state = State(t, t + 0.1, *map(tf.constant, (np.exp(x), delta, 0 * x, 0 * x)))

    def driver(shift):
        moved = {f"{name}_rate": rate + shift * (name == account) for name, rate in rates.items()}
        return Funding(collateral_share=0.3, repo_share=0.4, **moved).as_driver

    up, down = (each.value(each.condense(state), y) for each in map(driver, (1e-3, -1e-3)))
    owed = driver(0).accounts.principals(*[(y, state.holdings)] * 2)[ACCOUNTS.index(account)]
    np.testing.assert_allclose(owed, (up - down) / 2e-3, atol=1e-9)
    assert np.any(owed)


def fitted(model, spot=100, shifts=(0, 0, 0, 0), rate=0.03, follows="spot"):
    return straddle(
        dynamics=model(spot=spot, quotes=skewed_quotes(spot, shifts, follows)),
        payoff=Call(strike=100, maturity=0.8),
        generator=DifferentialRates(lending_rate=rate, borrowing_rate=0.05),
    )


def coefficients(problem, times, levels):
    model = problem.dynamics
    if isinstance(model, LocalVolatility):
        return np.transpose([model.surfaces[0].at(each, levels) for each in times])
    names = PARAMETERS if isinstance(model, Heston) else ["volatility"]
    return np.array([model.each(name) for name in names]) + 0 * times


@pytest.mark.parametrize(
    ("model", "follows", "share"),
    [
        (BlackScholes, "spot", 0.01),
        (Heston, "spot", 0.05),
        (LocalVolatility, "spot", 0.1),
        (LocalVolatility, "strikes", 0.1),
    ],
)
def test_a_fit_moves_as_a_new_one_would(model, follows, share):
    moves = fitted(model, follows=follows).risk_factors.moves(True)
    times = moves.times[:-1] + np.diff(moves.times) / 2
    near = np.abs(np.log(moves.levels[0] / 100)) < 0.3 if model is LocalVolatility else ...
    inputs = {
        ("delta", 0): (0.2, lambda h: {"spot": 100 + h}),
        ("vega", 2): (0.001, lambda h: {"shifts": (0, 0, h, 0)}),
        ("rho", 0): (0.015, lambda h: {"rate": 0.03 + h}),
    }
    for (kind, place), (h, moved) in inputs.items():
        problems = (fitted(model, follows=follows, **moved(each)) for each in (h, -h))
        up, down = (coefficients(each, times, moves.levels[0]) for each in problems)
        truth = ((up - down) / (2 * h))[near]
        found = moves.coefficients[0, moves.of_kind(kind)[place], :-1, :-1][near]
        assert np.linalg.norm(found - truth) <= share * np.linalg.norm(truth) + 1e-4, kind


def test_given_parameters_have_no_vega_by_expiry():
    dynamics = BlackScholes(spot=100, volatility=0.2, quotes=skewed_quotes())
    assert straddle(dynamics=dynamics).risk_factors.moves(True).kinds == ("rho",)


def test_a_given_parameter_stays_while_the_others_follow_the_quotes():
    dynamics = Heston(spot=100, reversion=2, quotes=skewed_quotes())
    moves = straddle(dynamics=dynamics).risk_factors.moves(False)
    assert moves.coefficients.any((0, 1, 3)).tolist() == [True, True, False, True, True, False]
