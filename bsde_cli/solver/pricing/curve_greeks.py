"""Delta in each point of the curve, and vega, under a built-in model of interest rates.

Such a model has fewer Brownian motions than its curve has points, so a step has no density to
differentiate. But its contracts pay continuous amounts, so each path's value U has derivatives of
its own. One adjoint pass backwards gives them all (Giles and Glasserman 2006), from

    U_i = exp(-(r_i + spread_i) Δt) (payment + U_i+1, or what exercise or maturity pays).

The date of exercise and the choice of spread stay as they were on the path. Both are optimal, so a
change in them has no effect at first order.
"""

from typing import NamedTuple

from bsde_cli.fbsde.contracts.action import Memory
from bsde_cli.fbsde.contracts.contract import is_among
from bsde_cli.fbsde.contracts.swaps import RateClaim
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.pricing.girsanov import PricedPaths, Strategy
from bsde_cli.solver.simulation.bsde_steps import linearised
from bsde_cli.solver.simulation.step import Step
from bsde_cli.support.recurrence import at_times, iterate
from bsde_cli.support.tensors import Tensor, tf


class _Adjoint(NamedTuple):
    value: Tensor  # U
    in_x: Tensor  # its gradient in the state and its shifts
    in_memory: Memory


class _Recorded(NamedTuple):
    """One step of the paths."""

    t: Tensor
    dt: Tensor
    t_next: Tensor
    dw: Tensor
    x: Tensor
    memory: Memory
    y: Tensor
    goes_on: Tensor  # after the step's end


def has_curve_greeks(equation: Equation) -> bool:
    """A derivative along each path holds for continuous payments that are only discounted."""
    claims = [each.contract.claim for each in equation.contract.held] or [equation.claim]
    are_known = all(isinstance(each, RateClaim) and not each.formula for each in claims)
    return bool(equation.process.curve and equation.driver.spreads and are_known)


def _linear_term(gradients: Tensor, values: Tensor) -> Tensor:
    """It is zero, and has these gradients in the values."""
    return gradients * (values - tf.stop_gradient(values))


def curve_greeks(model: Model, strategy: Strategy, paths: PricedPaths) -> dict[str, Tensor]:
    """`delta` as `[grid, point, path]`, and `vega` as `[grid, 1, path]`."""
    equation, grids, at = model.equation, paths.grids, paths.steps
    process, contract, maturity = equation.process, equation.contract, model.grid.times[-1:]
    assert process.curve
    assert process.short_rate
    short_rate = process.short_rate
    by_point = process.curve.slopes
    shifts = [[0, by_point.shape[1] - process.state_rows], [0, 0], [0, 0]]

    def step(later: _Adjoint, now: _Recorded) -> _Adjoint:
        x, memory, matures = tf.pad(now.x, shifts), now.memory, is_among(now.t_next, maturity)
        f_y = linearised(equation, now.t, now.dt, now.x, 0 * now.x, now.y, paths.sign).f_y
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch((x, memory))
            moved = process.advance(now.t, now.dt, x, now.dw, process.drift_at(now.t, x))
            taken = Step(contract, memory, now.t_next, moved, ())
            end, last = taken.end, contract.final_payment(taken.end)
            if contract.right:
                last = tf.where(matures, last, contract.exercise_value(end))
            value = later.value + tf.reduce_sum(_linear_term(later.in_x, end.x), 0)
            value = sum(map(_linear_term, later.in_memory, end.memory, strict=True), value)
            value = tf.where((now.goes_on > 0) & ~matures, value, paths.sign * last)
            rate = -f_y + _linear_term(1.0, short_rate(now.t, now.dt, x))
            value = tf.exp(-rate * now.dt) * (paths.sign * taken.event.paid + value)
        return _Adjoint(value, *tape.gradient(value, (x, memory), unconnected_gradients="zero"))

    x = tf.pad(at.x[:, :1], shifts)
    with tf.GradientTape(persistent=True, watch_accessed_variables=False) as tape:
        tape.watch(x)
        today = equation.inception(x).memory
    pairs = zip(today, at.memory, strict=True)
    memory = tuple(tf.where(grids.t > 0, tf.roll(after, 1, 0), first) for first, after in pairs)
    goes_on = tf.roll(at.alive, -1, 0)
    steps = _Recorded(grids.t, grids.lengths, grids.t_next, grids.dw, at.x, memory, at.y, goes_on)
    nothing = _Adjoint(0 * x[0], 0 * x, tuple(0 * each for each in today))
    _, in_x, in_memory = at_times(iterate(step, nothing, steps, reverse=True), grids.firsts)
    # A rate that is fixed today moves with the curve.
    for fixing, gradient in zip(today, in_memory, strict=True):
        in_x += gradient * tape.gradient(fixing, x, unconnected_gradients="zero")
    return {"delta": tf.einsum("kr,rgp->gkp", by_point, in_x), "vega": in_x[-1][:, None]}
