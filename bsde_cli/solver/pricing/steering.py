"""Fresh paths whose drift follows the learned strategy.

Any drift gives the same price for a perfect hedge. For an imperfect one, the mean roll-back errs
by E ∫ ∂f/∂delta · (hedge error) dt, unless the paths take on ∂f/∂delta as extra drift: then the
first-order error cancels. Under differential rates this makes the assets grow at the rate that
the strategy is paying or earning, so the same paths also value that borrow/lend policy.
"""

from typing import NamedTuple

from bsde_cli.problem.contracts.clause import Event
from bsde_cli.problem.contracts.terms import Point
from bsde_cli.solver.model.features.base import Inputs
from bsde_cli.solver.model.grid import Grid
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.model.networks import Weights
from bsde_cli.solver.model.paths import at_spot
from bsde_cli.solver.model.steps import Trades, backward
from bsde_cli.support.recurrence import iterate, scan
from bsde_cli.support.tensors import StepLength, Tensor, tf


class Strategy(NamedTuple):
    """A frozen strategy for sign * the contract."""

    weights: Weights
    sign: Tensor
    price_so_far: Tensor  # an error in it moves the price only at second order


class Stride(NamedTuple):
    """The steps of a grid, with their Brownian increments."""

    t_next: Tensor
    dt: StepLength
    trained_step: Tensor
    dw: Tensor

    @classmethod
    def along(cls, grid: Grid, trained: Grid, dw: Tensor) -> "Stride":
        return cls(
            tf.constant(grid.ends), grid.dt, tf.constant(grid.steps_on(trained)[:, None]), dw
        )


class Position(NamedTuple):
    point: Point
    wealth: Tensor  # Y stepped forward, which knows nothing of the future and so sets the policy
    log_discount: Tensor  # at the policy's rates
    alive: Tensor
    paid: Tensor  # so far
    banked: Tensor  # the same, discounted, less gains of mean zero

    @classmethod
    def at_start(cls, model: Model, strategy: Strategy, count: int) -> "Position":
        point = at_spot(model.problem, count, model.grid.dtype)
        zeros = tf.zeros_like(point.x[0])
        return cls(point, zeros + strategy.price_so_far, zeros, zeros + 1, zeros, zeros)

    def settled(self, amount: Tensor) -> Tensor:
        """The policy's value on this path, if the contract ends here for `amount`."""
        return self.banked + self.alive * tf.exp(self.log_discount) * amount


def advance(
    model: Model, strategy: Strategy, position: Position, inputs: Inputs, now: Stride
) -> tuple[Position, Trades]:
    """One step, and the contract's event at its end. `inputs` describe the position's point."""
    problem, start, y, dt = model.problem, position.point, position.wealth, now.dt
    dynamics, generator, (t, x, memory) = problem.dynamics, problem.generator, start
    exposure = model.hedge(strategy.weights, now.trained_step[0], t, inputs)
    with tf.GradientTape() as tape:
        tape.watch((exposure.delta, y))
        state = generator.condense(problem.state(t, dt, x, exposure.delta))
        driver = generator.value(state, y) + tf.zeros_like(y)
    steer, minus_rate = tape.gradient(driver, (exposure.delta, y), unconnected_gradients="zero")
    own_drift = dynamics.drift_at(t, x)
    x_next = dynamics.advance(t, dt, x, now.dw, own_drift + steer)
    gain, surprise = (
        model.hedge.gain(exposure, start, dt, now.dw, x_next - x - expected)
        for expected in (own_drift * dt, dynamics.mean_move(dt, x, own_drift + steer))
    )
    end = Point(now.t_next, x_next, problem.terms.remember(Point(now.t_next, x_next, memory)))
    event = problem.terms.event(end).signed(strategy.sign)
    log_discount = position.log_discount + minus_rate * dt
    moved = Position(
        end,
        wealth=y + (gain - driver * dt) - event.paid,
        log_discount=log_discount,
        alive=position.alive * event.survives,
        paid=position.paid + position.alive * event.paid,
        banked=position.banked + position.alive * tf.exp(log_discount) * (event.paid - surprise),
    )
    return moved, Trades(dt, state, gain, event)


class PathValues(NamedTuple):
    roll_back: Tensor
    policy: Tensor  # the payments discounted at the policy's rates, less gains of mean zero
    payments: Tensor


def steered_values(model: Model, strategy: Strategy, grid: Grid, dw: Tensor) -> PathValues:
    """Each path's estimates of Y0."""
    problem, stride = model.problem, Stride.along(grid, model.grid, dw)
    start = Position.at_start(model, strategy, dw.shape[-1])
    (t, x, _), zeros = start.point, start.paid
    like = [problem.generator.condense(problem.state(t, 1.0, x, tf.zeros_like(x))), zeros]
    like += [Event(zeros, zeros)] if problem.terms.acts_early else []

    def step(position: Position, now: Stride) -> tuple[Position, list[Tensor]]:
        moved, trades = advance(model, strategy, position, model.features(position.point), now)
        return moved, list(trades[1 : 1 + len(like)])

    last, kept = scan(step, start, stride, like)
    final = strategy.sign * problem.terms.final_payment(last.point)
    roll = backward(model.design.step, problem.generator)
    y0 = iterate(roll, final, Trades(stride.dt, *kept), reverse=True)[0]
    return PathValues(y0, last.settled(final)[0], (last.paid + last.alive * final)[0])
