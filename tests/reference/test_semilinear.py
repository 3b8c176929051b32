"""The PDE for any equation in one dimension, and the solutions of the standard equations."""

import numpy as np
import pytest
import tensorflow as tf
from helpers import STRADDLE, problem_of, straddle
from own_equations import DOUBLE_WELL, FAR_WELL

from bsde_cli import Dynamics, Generator, Payoff, Problem, equations
from bsde_cli.reference.lookup import find_reference
from bsde_cli.reference.semilinear import semilinear_surface


class Distance(Payoff):
    def value(self, x):
        return abs(x[0] - 100)


class SquareRoot(Dynamics):
    def drift_at(self, t, x):
        return 0.04 - x

    def diffusion_at(self, t, x):
        return 0.4 * tf.sqrt(tf.maximum(x, 0))


class One(Payoff):
    def value(self, x):
        return tf.ones_like(x[0])


class Discounted(Generator):
    def value(self, state, y):
        return -state.x[0] * y


def test_the_far_well_is_that_of_the_cole_hopf_transform():
    x = np.linspace(-12, 12, 100_001)
    g = np.sqrt(1 + x * x) - 20 * np.exp(-2 * (x - 5) ** 2)
    truth = -np.log(np.trapezoid(np.exp(-g - x * x / 2), x) / np.sqrt(2 * np.pi))
    found = find_reference(FAR_WELL, "upper")
    assert abs(found.value - truth) < found.error < 0.002


def test_a_stiff_drift():
    assert find_reference(DOUBLE_WELL, "upper").value == pytest.approx(8.667, abs=0.001)


@pytest.mark.parametrize(("side", "place"), [("upper", 0), ("lower", 2)])
def test_a_users_payoff_under_two_rates(side, place):
    found = find_reference(straddle(payoff=Distance(maturity=1)), side)
    assert [found.value, *found.delta] == pytest.approx(STRADDLE[100][place : place + 2], abs=5e-4)


def test_a_bond_under_a_rate_that_reaches_zero():
    """The formula is that of Cox, Ingersoll and Ross."""
    problem = Problem(
        dynamics=SquareRoot(spot=0.04), payoff=One(maturity=2), generator=Discounted()
    )
    h = np.sqrt(1 + 2 * 0.4**2)
    below = 2 * h + (1 + h) * np.expm1(2 * h)
    bond = np.sqrt(2 * h * np.exp(1 + h) / below) * np.exp(-0.08 * np.expm1(2 * h) / below)
    assert find_reference(problem, "upper").value == pytest.approx(bond, abs=1e-5)


@pytest.mark.parametrize(
    "job",
    [
        "hpw_bounded payoff.maturity=2",
        "hpw_unbounded",
        "hjb_d100 dynamics.dim=1 dynamics.spot=0.7 generator.strength=3",
        "barenblatt_d100 dynamics.spot=2 dynamics.drift=0.03",
        "burgers_d50 dynamics.dim=1 dynamics.volatility=1",
    ],
)
def test_the_pde_and_the_known_solution_agree(job):
    problem = problem_of(f"experiment={job}")
    known, spot = find_reference(problem, "upper"), problem.equation.process.spots
    surface = semilinear_surface(problem.equation, "upper", "float64")
    assert known.exact
    assert [*surface.value(spot), *surface.delta(spot)] == pytest.approx(
        [known.value, *known.delta], abs=3e-4
    )


@pytest.mark.parametrize(("dim", "value"), [(2, 0.57074), (5, 0.84664), (10, -0.21489)])
def test_the_unbounded_solution_solves_its_equation(dim, value):
    problem = problem_of(f"experiment=hpw_unbounded dynamics.dim={dim}")
    known = find_reference(problem, "upper")
    t = tf.constant(np.full((1, 1), 0.3))
    x = tf.constant(np.random.default_rng(0).standard_normal((dim, 1, 1)))
    with tf.GradientTape(persistent=True) as outer:
        outer.watch(x)
        with tf.GradientTape() as inner:
            inner.watch((t, x))
            u = known.exact.value(t, x)
        u_t, gradient = inner.gradient(u, (t, x))
    laplacian = np.trace(np.squeeze(outer.jacobian(gradient, x, experimental_use_pfor=False)))
    generator = equations.HPWUnbounded(horizon=1)
    f = generator.value(generator.condense(problem.equation.state(t, 0.1, x, gradient)), u)
    assert float(np.squeeze(u_t + laplacian / (2 * dim) + f)) == pytest.approx(0, abs=1e-10)
    assert known.value == pytest.approx(value, abs=1e-5)
