from functools import partial

import numpy as np
import pytest
from helpers import straddle
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import BlackScholes, DifferentialRates, Generator, Zero
from bsde_cli.cli.composition import Composer, checked_job
from bsde_cli.equations import AllenCahn
from bsde_cli.solver.simulation.bsde_steps import HedgedSteps, exact_step, forward_step, taylor_step
from bsde_cli.support.recurrence import iterate_with_gradient
from bsde_cli.support.tensors import tf
from bsde_cli.units.numbers import percentage

DT, DRIFT, DIVIDEND, SPOT = 0.1, 0.08, 0.01, 100.0
amounts = st.floats(-100, 100)
rates = st.tuples(st.floats(-0.05, 0.1), st.floats(0, 0.3))


def scalar(value):
    return tf.constant([[value]], tf.float64)


def stepped(step, generator, holding, y_next, gain):
    dynamics = BlackScholes(spot=SPOT, volatility=0.3, drift=DRIFT, dividend=DIVIDEND)
    problem = straddle(dynamics=dynamics, generator=generator)
    state = problem.equation.state(scalar(0), DT, scalar(SPOT)[None], scalar(holding / SPOT)[None])
    return float(
        step(generator, scalar(y_next), HedgedSteps(DT, generator.condense(state), scalar(gain)))[
            0, 0
        ]
    )


def two_rates(lending, spread):
    return DifferentialRates(
        lending_rate=percentage(lending), borrowing_rate=percentage(lending + spread)
    )


def driver(lending, spread, holding, y):
    return -lending * y - (DRIFT + DIVIDEND - lending) * holding + spread * max(holding - y, 0)


@given(rates, amounts, st.sampled_from([-30, -1e-9, 0, 1e-9, 30]), amounts)
def test_exact_step_solves_the_implicit_equation_on_both_branches_and_at_the_kink(
    pair, holding, cash, gain
):
    y = holding + cash
    y_next = y - driver(*pair, holding, y) * DT + gain
    assert stepped(exact_step, two_rates(*pair), holding, y_next, gain) == pytest.approx(
        y, abs=1e-10
    )


@pytest.mark.parametrize("cash_next", [-5, -0.5, 0.5, 5])
@pytest.mark.parametrize("gain", [-3, 0, 3])
def test_exact_and_taylor_differ_only_where_their_conditions_do(cash_next, gain):
    holding = 20
    exact, taylor = (
        stepped(step, two_rates(0.03, 0.1), holding, holding + cash_next, gain)
        for step in (exact_step, taylor_step)
    )
    same_branch = (holding > exact) == (cash_next < 0)
    assert (abs(exact - taylor) < 1e-12) == same_branch


class RatesByHand(Generator):
    def value(self, state, y):
        holding = tf.reduce_sum(state.holdings, 0)
        return -0.03 * y - (DRIFT + DIVIDEND - 0.03) * holding + 0.1 * tf.nn.relu(holding - y)


@given(amounts, amounts, amounts)
def test_numerical_step_agrees_with_the_closed_form(holding, y_next, gain):
    closed = stepped(exact_step, two_rates(0.03, 0.1), holding, y_next, gain)
    assert stepped(exact_step, RatesByHand(), holding, y_next, gain) == pytest.approx(
        closed, abs=1e-8
    )


@given(st.floats(-3, 3), st.floats(-1, 1))
def test_forward_step_undoes_the_exact_step(y_next, gain):
    y = stepped(exact_step, AllenCahn(), 0, y_next, gain)
    assert stepped(forward_step, AllenCahn(), 0, y, gain) == pytest.approx(y_next, abs=1e-9)


def test_an_equation_without_a_root_gives_nan_not_a_number():
    class Explosive(Generator):
        def value(self, state, y):
            return y * y

    assert np.isnan(stepped(exact_step, Explosive(), 0, 10, 0))


@pytest.mark.parametrize("step", [exact_step, taylor_step])
def test_roll_back_is_first_order(step):
    def error(steps):
        inputs = HedgedSteps(1 / steps, (), tf.zeros((steps, 1), tf.float64))
        y = iterate_with_gradient(partial(step, AllenCahn()), scalar(0.2), inputs, True)
        return float(y[0, 0]) - (1 + (0.2**-2 - 1) * np.exp(-2)) ** -0.5

    assert error(20) / error(40) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("step", [exact_step, taylor_step, forward_step])
def test_compiled_gradient_matches_finite_differences(step):
    @tf.function(jit_compile=True, autograph=False)
    def loss_and_gradient(values):
        with tf.GradientTape() as tape:
            tape.watch(values)
            along, inputs = partial(step, AllenCahn()), HedgedSteps(DT, (), values[1:])
            y = iterate_with_gradient(along, values[:1], inputs, step is not forward_step)
            loss = tf.reduce_sum(tf.sin(y))
        return loss, tape.gradient(loss, values)

    values, direction = np.random.default_rng(0).normal(0, 0.3, (2, 7, 3))
    up, down = (loss_and_gradient(values + h * direction)[0] for h in (1e-6, -1e-6))
    slope = np.sum(loss_and_gradient(values)[1] * direction)
    assert slope == pytest.approx(float(up - down) / 2e-6, rel=1e-6)


SOLUTIONS = {
    "burgers_d50": lambda t, x: tf.sigmoid(t + tf.reduce_mean(x, 0)),
    "quadratic_gradient_d100": lambda t, x: tf.sin((1 - t + tf.reduce_mean(x * x, 0)) ** 0.4),
    "reaction_diffusion_d100": lambda t, x: (
        1.6 + tf.sin(tf.reduce_sum(x, 0) / 10) * tf.exp((t - 1) / 2)
    ),
}


@pytest.mark.parametrize("experiment", SOLUTIONS)
def test_closed_forms_solve_their_equations(experiment):
    problem = checked_job(Composer().compose([f"experiment={experiment}"])).problem
    u, dim, h = SOLUTIONS[experiment], problem.dynamics.assets, 1e-3
    t, x = scalar(0.1), tf.constant(np.random.default_rng(1).normal(0.1, 1, (dim, 1, 1)))
    up, down = (u(t, x + sign * h * np.eye(dim)[:, None]) for sign in (1, -1))
    laplacian = tf.reduce_sum(up + down - 2 * u(t, x)) / h**2
    state = problem.equation.state(t, DT, x, tf.reshape((up - down) / (2 * h), x.shape))
    residual = (u(t + h, x) - u(t - h, x)) / (
        2 * h
    ) + problem.dynamics.volatility**2 / 2 * laplacian
    residual += problem.generator.value(problem.generator.condense(state), u(t, x))
    assert abs(residual.numpy().item()) < 2e-5
    assert np.allclose(u(scalar(problem.payoff.maturity), x), problem.payoff.value(x))


def test_a_subclass_of_zero_keeps_its_own_formula():
    class Decay(Zero):
        def value(self, state, y):
            return -0.5 * y

    assert stepped(exact_step, Decay(), 0.0, 21.0, 0.0) == pytest.approx(21 / (1 + 0.5 * DT))
