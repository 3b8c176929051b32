"""Pricing paths, simulated under the change of drift that linearises the BSDE.

Along the learned strategy, f(y, delta) is replaced by its tangent, with the slopes f_y = ∂f/∂y and
f_delta = ∂f/∂delta. By Girsanov's theorem, the solution of a linear BSDE is an expectation under
the measure in which X has the drift μ + f_delta, discounted at the rate -f_y (El Karoui, Peng and
Quenez 1997). The paths are simulated under that measure, so they need no likelihood weights.

The tangent has no constant term if f is homogeneous in (y, delta), as it is for any generator that
only discounts. The discounted payments are then the price. For other generators, the caller rolls
the BSDE back along these paths instead.

An error in the learned delta then moves the price at second order only. Under differential rates,
the assets grow at whichever rate the strategy is paying or earning, and are discounted at it.

The slopes need a value of Y that does not look ahead. They use the wealth of a hedger who begins
with the training's estimate of the price, and follows the strategy. Where f is read at a value
network, they use that, and the roll-back is of the tangent.
"""

from typing import NamedTuple

from bsde_cli.fbsde.contracts.action import Memory
from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.networks.inputs import Inputs
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.pricing.coupled_grids import CoupledGrids
from bsde_cli.solver.simulation.bsde_steps import HedgedSteps, Tangent, linearised
from bsde_cli.solver.simulation.late_payments import present_value, signed_event
from bsde_cli.solver.simulation.step import StepInputs, take_step
from bsde_cli.support.tensors import Tensor, tf


class Strategy(NamedTuple):
    """The frozen networks, and the other arguments of a compiled pricing."""

    weights: Weights
    sign: Tensor  # -1 prices minus the contract, which gives the lower price
    initial_wealth: Tensor  # An error in it moves the price at second order only.
    spot: Tensor  # where the paths begin: the assets and any factors, as [row, 1, 1]
    window: Tensor  # in years; see `likelihood_ratio`
    one_rate: Tensor  # True prices the contract as if every account paid the lending rate.


class PathState(NamedTuple):
    """What a path carries from one step to the next. The numbers are `[1, path]`."""

    point: Point
    wealth: Tensor  # Y, stepped forward
    log_discount: Tensor  # the integral of f_y
    alive: Tensor  # 1 until the contract ends
    paid: Tensor  # the sum of the payments so far
    discounted: Tensor  # the same discounted, less the hedge's discounted martingale gains
    uniforms: tuple[Tensor, ...]  # for the Brownian bridge

    @classmethod
    def at_start(cls, model: Model, strategy: Strategy, grids: CoupledGrids) -> PathState:
        zeros = tf.zeros((1, grids.dw.shape[-1]), grids.dw.dtype)
        point = model.equation.inception(strategy.spot + zeros)
        wealth = zeros + strategy.initial_wealth
        return cls(point, wealth, zeros, zeros + 1, zeros, zeros, grids.uniforms)

    def discounted_with(self, amount: Tensor) -> Tensor:
        """`discounted`, if the contract ended here with a last payment of `amount`."""
        return self.discounted + self.alive * tf.exp(self.log_discount) * amount


class StepRecord(NamedTuple):
    """What is kept of each step, for the Greeks and other figures beside the price."""

    # These are as the step begins.
    x: Tensor
    delta: Tensor
    y: Tensor
    alive: Tensor
    weight: Tensor  # `alive` times the discount factor
    discounted: Tensor
    # These are known at its end.
    control: Tensor  # the step's control variates
    crossed: tuple[Tensor, ...]  # for each continuous barrier
    memory: Memory  # the contract's path-dependent state

    @classmethod
    def like(cls, start: PathState) -> StepRecord:
        """A record with the right shapes."""
        (_, x, memory), zeros = start.point, start.paid
        crossed = tuple(u > 0 for u in start.uniforms)
        return cls(x, x, zeros, zeros, zeros, zeros, zeros, crossed, memory)


class PricedPaths(NamedTuple):
    """The paths with their prices, which are for `sign` times the contract."""

    grids: CoupledGrids
    steps: StepRecord
    prices: Tensor  # each path's estimate of the price, as [grid, path]
    sign: Tensor
    value_errors: Tensor = None  # the roll-back less the value network, where f is read at that

    @property
    def residuals(self) -> Tensor:
        """Each path's price less the mean of the other paths', repeated as `[time, path]`."""
        count = self.prices.shape[-1]
        centred = self.prices - tf.reduce_mean(self.prices, 1, keepdims=True)
        return self.grids.at_each_step(centred * (count / (count - 1)))


def final_payment(model: Model, strategy: Strategy, point: Point) -> Tensor:
    """What sign * the contract pays if it is alive at this point and matures."""
    amount = model.equation.contract.final_payment(point)
    return present_value(model.equation, point, strategy.sign, amount, strategy.one_rate)


def advance(
    model: Model, strategy: Strategy, state: PathState, inputs: Inputs, now: StepInputs
) -> tuple[PathState, HedgedSteps, StepRecord]:
    """Take one step under the changed drift. `inputs` are the features of the state's point."""
    equation, y, dt = model.equation, state.wealth, now.dt
    start = model.controlled(strategy.weights, strategy.sign, state.point, now)
    process, (t, x, _) = equation.process, start
    held = model.hedge(strategy.weights, now.network_step[0], t, inputs)
    if model.design.reads_value:
        y = model.value(strategy.weights, strategy.sign, now.network_step[0], inputs)
    arguments, f, f_delta, f_y = linearised(equation, t, dt, x, held.delta, y, strategy.sign)
    if model.design.reads_value:
        arguments = Tangent(y, f, f_y), f_delta
    if equation.driver.choice:
        pairs = zip(equation.slopes_at_one_rate(t, dt, x), (f_delta, f_y), strict=True)
        f_delta, f_y = (tf.where(strategy.one_rate, *pair) for pair in pairs)
    mu = process.drift_at(t, x)
    step, uniforms = take_step(equation, start, now, mu + f_delta, state.uniforms)
    end = step.end
    event = signed_event(equation, end, step.event, strategy.sign, strategy.one_rate)

    # The BSDE's gain is net of the model's own drift. The martingale is net of the exact mean move
    # under the changed drift. Both are taken before any dividend, which the holder receives.
    control = model.hedge.control(held, start, dt, now.dw)
    gain, martingale = (
        model.hedge.gain(held, dt, step.cum - x - mean) + control
        for mean in (process.drift_move(dt, x, mu), process.mean_move(dt, x, mu + f_delta))
    )
    alive, log_discount = state.alive, state.log_discount + f_y * dt
    moved = PathState(
        end,
        wealth=y + (gain - f * dt) - event.paid,
        log_discount=log_discount,
        alive=alive * event.survives,
        paid=state.paid + alive * event.paid,
        discounted=state.discounted + alive * tf.exp(log_discount) * (event.paid - martingale),
        uniforms=uniforms,
    )
    weight = alive * tf.exp(state.log_discount)
    record = StepRecord(
        x, held.delta, y, alive, weight, state.discounted, control, step.crossed, end.memory
    )
    return moved, HedgedSteps(dt, arguments, gain, event), record
