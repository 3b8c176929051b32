"""The references under a band of volatilities."""

from itertools import product

import numpy as np
import pytest
from helpers import black_scholes, problem_of
from hypothesis import given, settings
from hypothesis import strategies as st

from bsde_cli import UncertainVolatility
from bsde_cli.reference.band import choices_of_a_geometric_mean
from bsde_cli.reference.choice import references_of
from bsde_cli.reference.lookup import find_reference, one_asset_equivalent
from bsde_cli.reference.refinement import solved_on
from bsde_cli.reference.simulation.price import Budget

SIDES = ("upper", "lower")
BAND = "dynamics=uncertain_volatility"
BUTTERFLY = "[{kind:call,strike:90},{kind:call,strike:100,quantity:-2},{kind:call,strike:110}]"


@pytest.mark.parametrize(
    ("overrides", "prices"),
    [
        # Pooley, Forsyth and Vetzal's.
        (
            f"payoff=portfolio payoff.legs={BUTTERFLY} payoff.maturity=0.25 "
            "generator=linear generator.rate=0.1",
            (4.8815, 2.2977),
        ),
        ("payoff=call_combo", (8.9105, 4.8719)),
        (
            "payoff=call payoff.maturity=1 payoff.barrier={kind:up_and_out,level:130} "
            "generator=linear generator.rate=0.03",
            (5.916, 1.384),
        ),
    ],
)
def test_the_pde_gives_known_prices(overrides, prices):
    problem = problem_of(f"{BAND} {overrides}")
    assert [find_reference(problem, e).value for e in SIDES] == pytest.approx(prices, abs=5e-4)


@pytest.mark.parametrize("strike", [97.3, 104.9])
def test_the_error_at_a_digital_falls_steadily_wherever_its_strike_lies(strike):
    """Otherwise two grids may agree by chance, and the reference claims too much."""
    digital = f"payoff=portfolio payoff.legs=[{{kind:digital_call,strike:{strike}}}]"
    market = one_asset_equivalent(problem_of(f"{BAND} {digital} generator=zero"))
    grids = (solved_on(market, "upper", 250 * k + 1, 26 * k) for k in (1, 2, 4, 8))
    changes = np.diff([each.value(market.spot) for each in grids])
    assert changes.min() > 0
    assert changes[2] < 0.6 * changes[1]


def test_a_convex_payoff_takes_the_ends_of_the_band():
    problem = problem_of(
        f"{BAND} payoff=put payoff.maturity=1 generator=linear generator.rate=0.03"
    )
    ends = [black_scholes("put", 100, 100, 1, sigma, 0.03) for sigma in (0.25, 0.15)]
    assert [find_reference(problem, e).value for e in SIDES] == pytest.approx(ends, abs=1e-4)


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_no_choice_within_the_band_lies_beyond_those_of_a_geometric_mean(seed):
    rng = np.random.default_rng(seed)
    low, (least, most) = rng.uniform(0.05, 0.3, 3), np.sort(rng.uniform(-0.4, 0.9, 2))
    high = low * rng.uniform(1, 3, 3)
    band = {"volatility_low": low.tolist(), "volatility_high": high.tolist()}
    dynamics = UncertainVolatility(spot=1, correlation_low=least, correlation_high=most, **band)
    sigma = low + (high - low) * np.array([*product(np.linspace(0, 1, 21), repeat=3)])
    squares, sums = (sigma**2).sum(1), sigma.sum(1) ** 2
    tried = np.hstack([[((1 - e) * squares + e * sums) / 9, squares / 3] for e in (least, most)])
    directions = rng.normal(size=(50, 2))
    found = (directions @ choices_of_a_geometric_mean(dynamics).T).max(1)
    excess = found - (directions @ tried).max(1)
    assert np.all((excess > -3e-5) & (excess < 1e-3))


def test_without_a_pde_the_best_constant_volatility_is_a_bound():
    exchange = "payoff=call payoff.strike=0 payoff.underlying=sum payoff.weights=[1,-1]"
    market = "dynamics.volatility_low=0.1 dynamics.volatility_high=0.2 dynamics.dim=2"
    market += " dynamics.correlation_low=-0.5 dynamics.correlation_high=0.5"
    problem = problem_of(f"{BAND} {exchange} {market} payoff.maturity=1")
    upper, lower = references_of(problem, SIDES, "auto", Budget(paths=2**15)).values()
    assert (upper.bound, lower.bound, upper.is_clean) == ("lower", "upper", False)
    # By Margrabe's formula, at the highest and the lowest variance of the ratio.
    assert upper.value == pytest.approx(13.7510, abs=2 * upper.error)
    assert lower.value == pytest.approx(3.9878, abs=2 * lower.error)
