"""The roll-back on fresh paths whose drift follows the learned strategy.

Any drift gives the same price for a perfect hedge. For an imperfect one, the mean roll-back errs
by E ∫ ∂f/∂delta · (hedge error) dt, unless the paths take on ∂f/∂delta as extra drift: then the
first-order error cancels. Under differential rates this makes the assets grow at the rate that
the strategy is paying or earning, so the same paths also value that borrow/lend policy.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bsde_cli.recurrence import iterate, scan
from bsde_cli.solver.model import Model, Trades, hedge_gain
from bsde_cli.solver.networks import Weights
from bsde_cli.solver.paths import Grid, at_spot
from bsde_cli.solver.steps import BACKWARD_STEPS
from bsde_cli.tensors import Tensor, tf


class PathValues(NamedTuple):
    roll_back: Tensor
    policy: Tensor  # the payoff discounted at the policy's rates, less gains of mean zero
    payoff: Tensor


class _Position(NamedTuple):
    x: Tensor
    wealth: Tensor  # Y stepped forward, which knows nothing of the future and so sets the policy
    log_discount: Tensor
    fair_gains: Tensor


def steered_values(
    model: Model, grid: Grid, weights: Weights, sign: Tensor, wealth: Tensor, dw: Tensor
) -> PathValues:
    """Each path's estimates of Y0. `wealth` is the price so far; an error in it is second order."""
    problem, dt = model.problem, grid.dt
    dynamics, generator = problem.dynamics, problem.generator

    def step(position: _Position, now: tuple[Tensor, Tensor, Tensor]) -> tuple[_Position, Trades]:
        (x, y, log_discount, fair_gains), (t, trained_step, dw) = position, now
        delta, curvature = model.hedge(weights, t, trained_step[0], x)
        with tf.GradientTape() as tape:
            tape.watch((delta, y))
            state = generator.condense(problem.state(t, dt, x, delta))
            driver = generator.value(state, y) + tf.zeros_like(y)
        steer, minus_rate = tape.gradient(driver, (delta, y), unconnected_gradients="zero")
        drift = dynamics.drift_at(t, x) + steer
        x_next = dynamics.advance(t, dt, x, dw, drift)
        noise = model.noise(curvature, dt, t, x, dw)
        gain = hedge_gain(problem, dt, t, x, x_next, delta) + noise
        surprise = tf.reduce_sum(delta * (x_next - x - dynamics.mean_move(dt, x, drift)), 0) + noise
        log_discount += minus_rate * dt
        fair_gains += tf.exp(log_discount) * surprise
        return _Position(x_next, y + (gain - driver * dt), log_discount, fair_gains), Trades(
            state, gain
        )

    x0 = at_spot(problem, dw.shape[-1], grid.dtype)
    zeros = tf.zeros_like(x0[0])
    t = tf.constant(grid.times)
    trained_steps = np.arange(grid.steps)[:, None] * model.grid.steps // grid.steps
    no_trades = Trades(generator.condense(problem.state(t[:1], dt, x0, tf.zeros_like(x0))), zeros)
    start = _Position(x0, zeros + wealth, zeros, zeros)
    final, trades = scan(step, start, (t, tf.constant(trained_steps), dw), no_trades)

    payoff = sign * problem.payoff.value(final.x)
    backward = partial(BACKWARD_STEPS[model.plan.step], generator, dt)
    y0 = iterate(backward, payoff, trades, reverse=True)[0]
    return PathValues(y0, (tf.exp(final.log_discount) * payoff - final.fair_gains)[0], payoff[0])
