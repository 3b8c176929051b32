"""The solver against closed forms, the PDE and identities, at sizes that keep the tests quick."""

import numpy as np
import pytest
from helpers import STRADDLE, black_scholes, quick, straddle
from scipy.stats import norm

from bsde_cli import (
    CEV,
    BlackScholes,
    Brownian,
    Call,
    DifferentialRates,
    Evaluation,
    Leg,
    Linear,
    Portfolio,
    Solution,
    Straddle,
    Training,
    UniformStart,
    Zero,
    solve,
)
from bsde_cli.reference.interval import CallsOnMaximum
from bsde_cli.reference.lookup import find_reference

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

UPPER, UPPER_DELTA, LOWER, LOWER_DELTA = STRADDLE[100]


def assert_matches_pde(solution, tolerance):
    for side in solution.sides:
        reference = find_reference(solution.problem, side)
        assert solution.price(side) == pytest.approx(reference.value, abs=tolerance)
        assert solution[side].stderr < tolerance / 3


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "backward_exact"},
        pytest.param({"method": "backward_taylor", "dtype": "float64"}, marks=pytest.mark.slow),
        {"method": "forward"},
        {"method": "backward_learned_y0", "network": "per_step"},
        pytest.param({"method": "backward_blended_y0", "step": "taylor"}, marks=pytest.mark.slow),
    ],
    ids=lambda settings: settings["method"],
)
def test_fixed_start_methods(settings):
    solution = quick(straddle(), **settings)
    for side, price, delta in (("upper", UPPER, UPPER_DELTA), ("lower", LOWER, LOWER_DELTA)):
        estimate = solution[side]
        assert abs(estimate.value - price) < 1.6 * estimate.error < 0.03
        assert abs(estimate.delta[0] - delta) < 1.6 * estimate.delta_error[0] < 0.01
        assert estimate.learned is None or estimate.learned == pytest.approx(price, abs=0.1)
    assert solution.warnings == []


@pytest.mark.parametrize(
    ("method", "time"),
    [
        ("backward_network", 0),
        pytest.param("forward", 0, marks=pytest.mark.slow),
        pytest.param(
            {"name": "backward_intermediate", "dates": [0.5]}, 0.5, marks=pytest.mark.slow
        ),
        ({"name": "backward_staged", "stages": 3}, 0.5),
    ],
)
def test_random_start_methods(method, time):
    problem = straddle(start=UniformStart(low=50, high=150))
    solution = quick(problem, batches=1500, paths=4096, method=method, side="lower")
    surface, spots = find_reference(problem, "lower").surface, np.linspace(80, 120, 9)
    for date in {0, time}:
        quotes = solution.quote(spots, date)
        assert np.abs(quotes["value"] - surface.value(spots, date)).max() < 0.25
        assert np.abs(quotes["delta"] - surface.delta(spots, date)).max() < 0.03
    checked = solution.quote([60, 80, 100, 120, 140, 160])
    miss = np.abs(checked["value"] - surface.value(checked["spot"]))[:-1].max()
    assert miss < checked["error"][0] < miss + 0.1
    assert np.isnan(checked["error"][5])


@pytest.mark.slow
def test_price_does_not_depend_on_the_drift():
    dynamics = BlackScholes(spot=100, volatility=0.3, drift=-0.1, scheme="euler")
    price = quick(straddle(dynamics=dynamics), side="upper", time_steps=100).price()
    assert price == pytest.approx(UPPER, abs=0.035)


@pytest.mark.slow
def test_a_learned_y0_arrives_from_far_away():
    """At this drift the pilot's unhedged estimate is about two deviations from the price."""
    problem = straddle(
        dynamics=BlackScholes(spot=100, volatility=0.1, drift=0.25),
        payoff=Portfolio(legs=[Leg(kind="forward", strike=0)], maturity=1),
    )
    estimate = quick(problem, 4000, 4096, 20, method="backward_learned_y0", side="upper")["upper"]
    assert estimate.learned == pytest.approx(100, abs=0.1)


@pytest.mark.slow
def test_a_call_is_black_scholes_at_the_borrowing_and_the_lending_rate():
    solution = quick(straddle(payoff=Call(strike=100, maturity=1)))
    for side, rate in (("upper", 0.05), ("lower", 0.03)):
        expected = black_scholes("call", 100, 100, 1, 0.3, rate)
        assert solution.price(side) == pytest.approx(expected, abs=0.02)


class WithFee(DifferentialRates):
    def value(self, state, y):
        return super().value(state, y) + 2


@pytest.mark.slow
def test_a_subclass_with_a_formula_of_its_own_is_not_taken_for_discounting():
    generator = WithFee(lending_rate=0.04, borrowing_rate=0.04)
    estimate = quick(straddle(generator=generator), side="upper")["upper"]
    plain = sum(black_scholes(kind, 100, 100, 1, 0.3, 0.04) for kind in ("call", "put"))
    assert abs(estimate.value - plain + 2 * np.expm1(-0.04) / 0.04) < 1.6 * estimate.error < 0.02


def test_zero_generator_takes_the_expectation_even_from_a_state_of_zero():
    state, payoff = Brownian(spot=0, volatility=1), Straddle(strike=0.5, maturity=1)
    estimate = quick(straddle(dynamics=state, payoff=payoff, generator=Zero()), 200)["upper"]
    expected = 2 * norm.pdf(0.5) + 0.5 * (2 * norm.cdf(0.5) - 1)
    assert abs(estimate.value - expected) < 1.6 * estimate.error < 0.002


def test_the_seed_alone_decides_the_result_and_it_survives_saving(tmp_path):
    first, again, other = (quick(straddle(), 20, 4096, 10, seed=seed) for seed in (1, 1, 2))
    assert first["lower"] == again["lower"] != other["lower"]
    first.save(tmp_path)
    loaded = Solution.load(tmp_path)
    assert loaded["lower"] == first["lower"]
    assert np.array_equal(loaded.hedge([90], 0.5, "upper"), first.hedge([90], 0.5, "upper"))
    assert np.allclose(loaded.history["loss"], first.history["loss"])
    with pytest.raises(ValueError, match="already holds a run"):
        other.save(tmp_path)


@pytest.mark.parametrize("spot", [1.1, pytest.param(5000, marks=pytest.mark.slow)])
def test_own_contract_with_curves_and_dividends(spot):
    legs = [
        Leg(kind="digital_put", strike=0.95 * spot, quantity=0.1 * spot),
        Leg(kind="call", strike=1.1 * spot, quantity=-1),
        Leg(kind="forward", strike=spot, quantity=0.3),
    ]
    problem = straddle(
        dynamics=BlackScholes(spot=spot, volatility=0.15, dividend=0.03),
        payoff=Portfolio(legs=legs, maturity=0.75),
        generator=DifferentialRates(lending_rate=-0.01, borrowing_rate=[[0, 0.02], [0.31, 0.07]]),
    )
    assert_matches_pde(quick(problem), 2e-4 * spot)


@pytest.mark.slow
def test_cev_where_a_third_of_the_paths_reach_zero():
    problem = straddle(
        dynamics=CEV(spot=100, volatility=1), payoff=Straddle(strike=100, maturity=2)
    )
    assert_matches_pde(quick(problem, 300, side="upper", time_steps=None), 0.2)


@pytest.mark.slow
def test_unequal_correlated_assets_on_the_geometric_mean():
    dynamics = BlackScholes(
        spot=[80, 100, 125],
        volatility=[0.2, 0.3, 0.45],
        dividend=[0, 0.04, 0.01],
        correlation=[[1, 0.6, -0.2], [0.6, 1, 0.1], [-0.2, 0.1, 1]],
    )
    payoff = Straddle(strike=100, maturity=1, underlying="geometric_mean")
    solution = quick(straddle(dynamics=dynamics, payoff=payoff), side="lower")
    assert_matches_pde(solution, 0.04)
    expected = find_reference(solution.problem, "lower").delta
    assert solution["lower"].delta == pytest.approx(expected, abs=0.015)


@pytest.mark.slow
def test_minimum_of_two_matches_the_exchange_option():
    dynamics = BlackScholes(spot=[100, 105], volatility=[0.2, 0.4], correlation=0.5)
    payoff = Portfolio(legs=[Leg(kind="forward", strike=0)], maturity=1, underlying="min")
    solution = quick(straddle(dynamics=dynamics, payoff=payoff, generator=Linear(rate=0.05)))
    exchange = black_scholes("call", 100, 105, 1, np.sqrt(0.04 + 0.16 - 0.08), 0)
    assert solution.price() == pytest.approx(100 - exchange, abs=0.03)
    assert solution["upper"].residual_variance < 0.02 * solution["upper"].payoff_variance


@pytest.mark.slow
def test_maximum_of_twenty_lies_in_the_network_free_interval():
    legs = [Leg(kind="call", strike=110), Leg(kind="call", strike=130, quantity=-2)]
    problem = straddle(
        dynamics=BlackScholes(dim=20, spot=100, volatility=0.2),
        payoff=Portfolio(legs=legs, maturity=0.5),
    )
    estimate = quick(problem, side="upper", time_steps=20)["upper"]
    found = CallsOnMaximum(20, 100, 0.2, 0.5, 0.03, 0.05, {110: 1, 130: -2}).interval(4000)
    assert found.low - 0.05 < estimate.value < found.high + 0.05
    assert found.low - found.linear_price > 0.1
    assert estimate.residual_variance < 0.3 * estimate.payoff_variance


@pytest.mark.slow
def test_very_short_maturity():
    solution = quick(straddle(payoff=Straddle(strike=100, maturity=1e-5)), 300, side="upper")
    assert solution.price() == pytest.approx(
        2 * black_scholes("call", 100, 100, 1e-5, 0.3, 0), rel=0.003
    )


@pytest.mark.slow
def test_high_precision_removes_the_time_step_bias():
    solution = solve(
        straddle(),
        precision="high",
        time_steps=20,
        training=Training(batches=1000),
        evaluation=Evaluation(tolerance=0.005),
    )
    for side, price, sign in (("upper", UPPER, 1), ("lower", LOWER, -1)):
        estimate = solution[side]
        assert abs(estimate.value - price) < 1.5 * estimate.error <= 1.5 * 0.005
        assert 0 < sign * (price - estimate.bound) < 0.03
        assert estimate.residual_variance < 1


def test_bound_holds_for_untrained_networks_and_the_run_says_what_is_wrong():
    with pytest.warns(UserWarning, match="hedge removes only"):
        solution = solve(
            straddle(),
            precision="high",
            time_steps=10,
            training=Training(batches=1, learning_rate=1e-12),
            evaluation=Evaluation(paths=2**19, tolerance=1e-4),
        )
    upper, lower = solution["upper"], solution["lower"]
    assert upper.bound + 3 * upper.bound_stderr < UPPER
    assert lower.bound - 3 * lower.bound_stderr > LOWER
    for expected in ("still falling", "was not met"):
        assert any(expected in warning for warning in solution.warnings)
