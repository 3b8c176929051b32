"""Equations whose drift or diffusion depends on the solution."""

import numpy as np
import pytest
from helpers import job_of, problem_of, quick

from bsde_cli import CoupledDynamics, Generator, InputError, Payoff, Problem, Zero, solve
from bsde_cli.reference.lookup import find_reference
from bsde_cli.support.tensors import tf


class Steered(CoupledDynamics):
    def drift_at(self, t, x, y, z):
        return y - z

    def diffusion_at(self, t, x, y):
        return 1 + 0.5 * y


class Sine(Payoff):
    def value(self, x):
        return tf.sin(x[0])


class MakesItTheSolution(Generator):
    """Under `Steered` and `Sine`, u = sin(x + 1 - t)."""

    def value(self, state, y):
        u, slope = tf.sin(state.x[0] + 1 - state.t), tf.cos(state.x[0] + 1 - state.t)
        sigma = 1 + 0.5 * u
        return slope - (u - sigma * slope) * slope + sigma**2 * u / 2


STEERED = Problem(
    dynamics=Steered(spot=-0.3), payoff=Sine(maturity=1), generator=MakesItTheSolution()
)


def test_the_pde_follows_the_solution():
    found = find_reference(STEERED, "upper")
    assert (found.value, *found.delta) == pytest.approx((np.sin(0.7), np.cos(0.7)), abs=5e-4)


def test_the_error_covers_the_feedback_of_a_poor_network():
    found = quick(STEERED, batches=150, paths=2**13, time_steps=24, reference="none")["upper"]
    assert abs(found.value - np.sin(0.7)) < found.error < 0.05
    assert abs(found.delta[0] - np.cos(0.7)) < found.delta_error[0]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("method=backward_exact", "use method=value_network"),
        ("greeks=all", "greeks=all does not apply"),
        ("payoff.exercise=4", "need a payoff at maturity"),
        ("reference=nested", "reference=nested does not apply"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(overrides, words):
    with pytest.raises(InputError, match=words):
        job_of(["experiment=coupled_d100", overrides])


@pytest.mark.slow
def test_the_lower_side_sees_the_value_of_the_contract():
    problem = Problem(dynamics=Steered(spot=0.2), payoff=Sine(maturity=0.5), generator=Zero())
    truth = find_reference(problem, "upper").value  # Without a generator, the sides are the same.
    found = quick(problem, paths=2**13, time_steps=48, side="lower", reference="none")["lower"]
    assert abs(found.value - truth) < found.error < 0.01


@pytest.mark.slow
def test_bender_and_zhangs_equation():
    found = solve(problem_of("experiment=coupled_d100 dynamics.dim=4"))["upper"]
    assert found.reference == pytest.approx(0.4 * np.exp(-0.1))
    assert abs(found.value - found.reference) < found.error < 0.002 * found.reference
