"""The models and their references, without any training."""

import numpy as np
import pytest
import tensorflow as tf
from helpers import problem_of
from hypothesis import given, settings
from hypothesis import strategies as st
from rate_problems import TEN_YEARS, hull_white, libor_market, reference

from bsde_cli import Cap, Floor, InputError, Swap, Swaption
from bsde_cli.fbsde.curve import Curve
from bsde_cli.reference.hull_white_pde import bermudan_value

SWAP = Swap(**TEN_YEARS | {"start": 0})
rates, reversions = st.floats(-0.02, 0.1), st.floats(0, 2)


# These are from a separate PDE solver, and 4.4348 is from quadrature of the exact transitions.
@pytest.mark.parametrize(
    ("payoff", "spread", "upper", "lower"),
    [
        (Swaption(**TEN_YEARS | {"strike": 0.03}, exercise="bermudan"), 0, 8.8612, 8.8612),
        (Swaption(**TEN_YEARS | {"strike": 0.05}, exercise="bermudan"), 0, 2.1219, 2.1219),
        (Swaption(**TEN_YEARS, exercise="bermudan", pays="floating"), 0, 3.9381, 3.9381),
        (Swaption(**TEN_YEARS, exercise="bermudan"), 0.01, 4.5530, 4.4348),
        (Swaption(**TEN_YEARS), 0, 2.6502, 2.6502),
        (SWAP, 0, 0.65496, 0.65496),
        (SWAP, 0.02, 1.0463, 0.2010),
    ],
)
def test_hull_white_references(payoff, spread, upper, lower):
    found = [reference(hull_white(payoff, spread), side) for side in ("upper", "lower")]
    assert found == pytest.approx([upper, lower], abs=1.5e-4)


@settings(max_examples=6)
@given(rates, rates, reversions, st.sampled_from(["fixed", "floating"]))
def test_jamshidians_formula_agrees_with_the_pde(near, far, reversion, pays):
    payoff = Swaption(**TEN_YEARS | {"strike": far, "start": 2}, pays=pays)
    problem = hull_white(payoff, curve=[[0, near], [1.5, far]], reversion=reversion)
    by_pde = bermudan_value(problem.dynamics, problem.payoff, np.array([2.0]), Curve(0.0))
    assert reference(problem) == pytest.approx(by_pde, abs=1e-4)


@given(rates, rates, st.booleans())
def test_a_cap_less_a_floor_is_a_swap(rate, strike, is_market_model):
    def value(kind):
        payoff = kind(strike=strike, start=0.5, maturity=3, period="3M")
        if is_market_model:
            return reference(libor_market(payoff, forwards=rate, displacement=0.03))
        return reference(hull_white(payoff, curve=rate))

    assert value(Cap) - value(Floor) == pytest.approx(value(Swap), abs=1e-9)


def bond_after_a_step(model, t, dt, state, maturity):
    """The mean of the discounted bond over its price before the step, by Gauss-Hermite nodes."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    grid = np.reshape(
        np.meshgrid(*[nodes] * model.as_process.noise_rows), (model.as_process.noise_rows, 1, -1)
    )
    weights = np.prod(
        np.meshgrid(*[weights / weights.sum()] * model.as_process.noise_rows), 0
    ).ravel()
    t, dt, maturity = (tf.constant(each, "float64") for each in ([[t]], [[dt]], [maturity]))
    x = tf.constant(np.reshape(state, (-1, 1, 1)) + 0 * weights)
    moved = model.as_process.advance(t, dt, x, tf.sqrt(dt) * grid, model.drift_at(t, x))
    after = model.bond_prices_at(t + dt, moved, maturity) / model.bond_prices_at(t, x, maturity)
    return (after * tf.exp(-model.short_rate_over(t, dt, x) * dt)).numpy().ravel() @ weights


@given(st.floats(0, 5), st.floats(0.01, 4), st.floats(-0.05, 0.05), reversions)
def test_hull_white_bonds_are_martingales_over_any_step(t, dt, x, reversion):
    model = hull_white(curve=[[0, -0.01], [3, 0.05]], reversion=reversion).dynamics
    assert bond_after_a_step(model, t, dt, x, 10) == pytest.approx(1, abs=1e-9)


def test_a_step_of_the_market_model_has_weak_order_one():
    model = libor_market(Swap(strike=0.1, maturity=3, period="3M"), displacement=0.02).dynamics
    state = np.linspace(0.05, 0.3, 12)
    coarse, fine = (bond_after_a_step(model, 0.5, dt, state, 3) - 1 for dt in (0.25, 0.125))
    assert abs(coarse) < 1e-5
    assert coarse / fine == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("dynamics", ["hull_white", "libor_market"])
def test_todays_bonds_are_those_of_the_curve(dynamics):
    curve = "{discount_factors:[[1,1.004],[2,0.99],[5,0.9]]}"
    more = " dynamics.displacement=2%" * (dynamics == "libor_market")
    model = problem_of(f"dynamics={dynamics} payoff=swap dynamics.curve={curve}{more}").dynamics
    t, x = tf.zeros((1, 1), "float64"), tf.constant(model.each("spot")[:, None, None])
    prices = model.bond_prices_at(t, x, tf.constant([1, 2, 5], "float64"))
    assert prices.numpy().ravel() == pytest.approx([1.004, 0.99, 0.9], abs=1e-12)


def test_a_swap_under_way_pays_its_last_fixing():
    terms = "payoff.start=-0.25 payoff.maturity=0.75 payoff.last_fixing=6%"
    value = reference(problem_of(f"dynamics=hull_white payoff=swap {terms}"))
    assert value == pytest.approx(100 * 0.02 * np.exp(-0.04 * 0.75))


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("dynamics=hull_white payoff=call", "shares under random rates"),
        ("payoff=swap", "needs dynamics=hull_white or libor_market"),
        ("generator=short_rate", "generator=short_rate needs"),
        ("dynamics=hull_white payoff=swap generator=linear", "use generator=short_rate"),
        ("dynamics=hull_white payoff=swap dynamics.volatility=0.3", "dynamics.volatility"),
        ("dynamics=hull_white payoff=swap payoff.strike=4", "payoff.strike"),
        ("dynamics=hull_white payoff=swap payoff.start=-0.3", "payoff.last_fixing"),
        ("dynamics=hull_white payoff=swaption payoff.start=0", "payoff.start"),
        ("dynamics=hull_white payoff=swap generator.lending_spread=1%", "borrowing_spread"),
        ("dynamics=libor_market payoff=swaption payoff.start=1.1", "off the tenor grid"),
        ("dynamics=libor_market payoff=cap dynamics.forwards=-0.01", "dynamics.displacement"),
        ("dynamics=libor_market payoff=cap dynamics.forwards=[0.1,0.1]", "dynamics.forwards"),
        ("dynamics=libor_market payoff=cap dynamics.period=1D", "which is the limit"),
    ],
)
def test_refusals(overrides, words):
    with pytest.raises(InputError, match=words):
        problem_of(overrides)
