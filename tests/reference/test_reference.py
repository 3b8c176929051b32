from dataclasses import replace

import numpy as np
import pytest
from helpers import STRADDLE, black_scholes, straddle
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ncx2

from bsde_cli import CEV, BlackScholes, Brownian, Call, Leg, Linear, Problem, Zero, equations
from bsde_cli.cli.composition import Composer, checked_job
from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.drivers.accounts import Accounts
from bsde_cli.reference.interval import CallsOnMaximum
from bsde_cli.reference.lookup import find_reference, one_asset_equivalent
from bsde_cli.reference.pde import OneAsset, solve_pde

KINDS = ["call", "put", "digital_call", "digital_put", "forward"]


def configured(*overrides):
    return checked_job(Composer().compose(overrides)).problem


@pytest.mark.parametrize(("side", "column"), [("upper", 0), ("lower", 2)])
def test_straddle_matches_a_finer_grid(side, column):
    surface = solve_pde(one_asset_equivalent(straddle()), side)
    expected = np.array(list(STRADDLE.values()))
    assert surface.value(list(STRADDLE)) == pytest.approx(expected[:, column], abs=1e-4)
    assert surface.delta(list(STRADDLE)) == pytest.approx(expected[:, column + 1], abs=1e-4)


@pytest.mark.parametrize(
    ("overrides", "side", "expected"),
    [
        ("payoff=call_combo", "upper", 7.14033),
        ("payoff=call_combo", "lower", 6.65882),
        ("payoff=call_combo dynamics.spot=140", "lower", 12.93512),
        (
            "dynamics.dim=10 dynamics.correlation=0.4 payoff.underlying=geometric_mean",
            "upper",
            16.2280,
        ),
        ("experiment=hjb_d100", "upper", 4.59016),
        ("experiment=hjb_d100 generator.strength=10", "upper", 4.492929),
        ("experiment=hjb_d100 generator.strength=50", "upper", 3.724176),
    ],
)
def test_known_values(overrides, side, expected):
    reference = find_reference(configured(*overrides.split()), side)
    assert reference.value == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "overrides",
    [
        "dynamics.dim=2",
        "experiment=allen_cahn_d100 payoff.maturity=0.4",
        "experiment=default_risk_d100 generator.rate=0.03",
        "experiment=burgers_d50 dynamics.dim=20",
    ],
)
def test_no_reference_is_claimed_for_another_problem(overrides):
    assert find_reference(configured(*overrides.split()), "upper") is None


@settings(max_examples=15)
@given(
    kind=st.sampled_from(KINDS),
    spot=st.sampled_from([1.1, 100.0, 5000.0]),
    moneyness=st.floats(0.8, 1.25),
    maturity=st.floats(0.02, 5),
    volatility=st.floats(0.05, 0.7),
    rate=st.floats(-0.02, 0.1),
    dividend=st.floats(0, 0.05),
)
def test_equal_rates_give_black_scholes(
    kind, spot, moneyness, maturity, volatility, rate, dividend
):
    legs = [Leg(kind=kind, strike=spot * moneyness)]
    accounts = Accounts(Curve(rate), Curve(rate))
    market = OneAsset(spot, volatility, maturity, legs, accounts, Curve(dividend))
    expected = black_scholes(kind, spot, spot * moneyness, maturity, volatility, rate, dividend)
    size = 1 if kind.startswith("digital") else spot / 10
    assert solve_pde(market, "lower").value(spot) == pytest.approx(expected, abs=5e-5 * size)


@pytest.mark.parametrize(
    ("volatility", "maturity", "rate", "vouches"),
    [
        (2.5, 2, 0.05, True),
        (0.04, 1, 0.05, True),
        (0.2, 1e-6, 0.05, True),
        (0.2, 30, -0.02, True),
        (0.001, 5, 0.3, False),
        (2.9, 100, 0.05, False),
    ],
)
def test_at_the_edges_a_reference_is_right_or_absent(volatility, maturity, rate, vouches):
    strike = 100 * np.exp(rate * maturity)
    problem = straddle(
        dynamics=BlackScholes(spot=100, volatility=volatility),
        payoff=Call(strike=strike, maturity=maturity),
        generator=Linear(rate=f"{rate:%}"),
    )
    found = find_reference(problem, "upper")
    assert found or not vouches
    expected = black_scholes("call", 100, strike, maturity, volatility, rate)
    assert found is None or found.value == pytest.approx(expected, rel=1e-4)


@given(st.floats(0.01, 20), st.floats(0.1, 3), st.floats(0, 3))
def test_the_control_problem_in_one_dimension_is_a_plain_integral(strength, volatility, spot):
    problem = Problem(
        dynamics=Brownian(spot=spot, volatility=volatility),
        payoff=equations.HJBPayoff(maturity=1),
        generator=equations.HJB(strength=strength),
    )
    draws, step = np.linspace(-40, 40, 40_001, retstep=True)
    costs = strength * np.log(0.5 + 0.5 * (spot + volatility * draws) ** 2) + draws**2 / 2
    expected = -np.log(np.exp(-costs).sum() * step / np.sqrt(2 * np.pi)) / strength
    assert find_reference(problem, "upper").value == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("stepping", "control", "order"),
    [
        ("crank_nicolson", "policy_iteration", 2),
        ("implicit", "policy_iteration", 1),
        ("crank_nicolson", "piecewise_constant", 1),
        ("implicit", "piecewise_constant", 1),
    ],
)
def test_order_in_time(stepping, control, order):
    market = one_asset_equivalent(straddle())
    values = [
        solve_pde(market, "upper", nodes=801, steps=n, stepping=stepping, control=control).value(
            100
        )
        for n in (50, 100, 200)
    ]
    coarse, fine = np.diff(values)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


def test_a_rate_curve_acts_through_its_integral():
    problem = straddle(
        payoff=Call(strike=100, maturity=1),
        generator=Linear(rate=[[0, -0.01], [0.3, 0.06], [2, "50%"]]),
    )
    expected = black_scholes("call", 100, 100, 1, 0.3, 0.3 * -0.01 + 0.7 * 0.06)
    assert find_reference(problem, "upper").value == pytest.approx(expected, abs=1e-4)


def test_zero_generator_is_the_expectation_under_the_drift():
    problem = straddle(payoff=Call(strike=100, maturity=1), generator=Zero())
    expected = black_scholes("call", 100, 100, 1, 0.3, rate=0, dividend=-0.05)
    assert find_reference(problem, "upper").value == pytest.approx(expected, abs=1e-4)


def test_cev_with_absorption_matches_its_closed_form():
    spot, strike, maturity, volatility = 100, 90, 3, 0.8
    problem = straddle(
        dynamics=CEV(spot=spot, volatility=volatility, elasticity=0.5),
        payoff=Call(strike=strike, maturity=maturity),
        generator=Linear(rate=0),
    )
    at_spot, at_strike = 4 * np.array([spot, strike]) / (volatility**2 * spot * maturity)
    expected = spot * ncx2.sf(at_strike, 4, at_spot) - strike * ncx2.cdf(at_spot, 2, at_strike)
    assert find_reference(problem, "upper").value == pytest.approx(expected, abs=5e-4)


def test_perfectly_correlated_copies_reduce_to_one_asset():
    dynamics = BlackScholes(dim=4, spot=100, volatility=0.3, correlation=1)
    payoff = straddle().payoff.model_copy(update={"underlying": "geometric_mean"})
    reference = find_reference(straddle(dynamics=dynamics, payoff=payoff), "upper")
    assert reference.value == pytest.approx(STRADDLE[100][0], abs=1e-4)
    assert sum(reference.delta) == pytest.approx(STRADDLE[100][1], abs=1e-4)


CALL_COMBO = CallsOnMaximum(1, 120.0, 0.2, 0.5, 0.04, 0.06, {120.0: 1.0, 150.0: -2.0})


def test_interval_brackets_the_pde_in_one_dimension():
    found = CALL_COMBO.interval(paths=100_000)
    price = find_reference(configured("payoff=call_combo"), "upper").value
    assert found.low - 3 * found.stderr < price < found.high + 3 * found.stderr
    assert found.high - found.low + 6 * found.stderr < 0.15 * (price - found.linear_price)


def test_interval_excludes_the_quoted_price_in_100_dimensions():
    found = replace(CALL_COMBO, dim=100, spot=100.0).interval(paths=1000)
    assert found.linear_price == pytest.approx(21.09320, abs=1e-5)
    assert found.high + 10 * found.stderr < 21.299


@pytest.mark.parametrize(
    "name", ["hjb_d100", "burgers_d50", "quadratic_gradient_d100", "reaction_diffusion_d100"]
)
def test_a_test_equations_delta_is_the_slope_of_its_value(name):
    def known(first):
        job = [f"experiment={name}", "dynamics.dim=2", f"dynamics.spot=[{first},-0.3]"]
        job += ["dynamics.volatility=2"] * (name == "burgers_d50")
        return find_reference(checked_job(Composer().compose(job)).problem, "upper")

    slope = (known(0.501).value - known(0.499).value) / 0.002
    assert known(0.5).delta[0] == pytest.approx(slope, abs=1e-5)
