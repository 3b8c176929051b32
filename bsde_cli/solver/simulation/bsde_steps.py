"""Time steps of the BSDE -dY = f(t, X, Y, Z) dt - Z · dW along given paths.

With `gain` for the hedge's Z · ΔW over a step, the Euler scheme links the values at its two ends:

    y - f(y) Δt = y_next - gain.

The forward method solves this for y_next. The backward methods solve it for y, exactly or after a
Taylor expansion (Yu, Hientzsch and Ganesan, sections 2.2.1 and 2.2.2). All have order one in Δt.
Values are `[time, path]`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.action import Event
from bsde_cli.fbsde.drivers.base import Driver
from bsde_cli.fbsde.equation import Equation
from bsde_cli.support.recurrence import preceding
from bsde_cli.support.tensors import StepLength, Tensor, tf

_NEWTON_LIMIT = 30


class HedgedSteps(NamedTuple):
    """All that the BSDE's steps need to know of the paths and the hedge."""

    dt: StepLength
    state: Any  # the arguments of f other than y, from `Generator.condense`
    gain: Tensor
    event: Event = Event()  # at the end of each step


Recursion = Callable[[Tensor, HedgedSteps], Tensor]


class Linearised(NamedTuple):
    """The generator and its first derivatives at one point."""

    state: Any
    f: Tensor
    f_delta: Tensor  # ∂f/∂delta, [row, time, path]. It acts as a change of the drift of X.
    f_y: Tensor  # ∂f/∂y, which acts as minus a discount rate.


def linearised(
    equation: Equation, t: Tensor, dt: StepLength, x: Tensor, delta: Tensor, y: Tensor, sign: Tensor
) -> Linearised:
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch((delta, y))
        state = equation.driver.condense(equation.state(t, dt, x, delta, sign))
        f = equation.driver.value(state, y) + tf.zeros_like(y)
    return Linearised(state, f, *tape.gradient(f, (delta, y), unconnected_gradients="zero"))


def f_and_f_y(driver: Driver, state: Any, y: Tensor) -> tuple[Tensor, Tensor]:
    """f and ∂f/∂y."""
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch(y)
        f = driver.value(state, y) + tf.zeros_like(y)
    return f, tape.gradient(f, y, unconnected_gradients="zero")


def forward_step(driver: Driver, y: Tensor, now: HedgedSteps) -> Tensor:
    """y_next = y - f(y) Δt + gain."""
    return y + (now.gain - driver.value(now.state, y) * now.dt)


def taylor_step(driver: Driver, y_next: Tensor, now: HedgedSteps) -> Tensor:
    """With f linearised at y_next, y = y_next + (f Δt - gain) / (1 - ∂f/∂y Δt)."""
    f, f_y = f_and_f_y(driver, now.state, y_next)
    return y_next + (f * now.dt - now.gain) / (1 - f_y * now.dt)


def exact_step(driver: Driver, y_next: Tensor, now: HedgedSteps) -> Tensor:
    """Solve for y by the generator's closed form, or else by Newton's method.

    The result is NaN where Newton's method finds no root.
    """
    dt, state, gain, _ = now
    change = driver.implicit_change(state, y_next, gain, dt)
    if change is not None:
        return y_next + change

    def newton_move(state: Any, target: Tensor, y: Tensor) -> Tensor:
        f, f_y = f_and_f_y(driver, state, y)
        return (target - y + f * dt) / tf.stop_gradient(1 - f_y * dt)

    frozen, target = tf.nest.map_structure(tf.stop_gradient, (state, y_next - gain))
    # Convergence is quadratic, so one more move of this size leaves only rounding.
    tolerance = np.finfo(target.dtype.as_numpy_dtype).eps ** 0.5

    def improve(y: Tensor, _: Tensor) -> tuple[Tensor, Tensor]:
        move = newton_move(frozen, target, y)
        return y + move, tf.abs(move) <= tolerance * (tf.abs(y) + tf.abs(target))

    root, settled = tf.while_loop(
        lambda _, settled: ~tf.reduce_all(settled),
        improve,
        (target, tf.zeros_like(target, tf.bool)),
        maximum_iterations=_NEWTON_LIMIT,
    )
    root = tf.stop_gradient(tf.where(settled, root, tf.constant(np.nan, root.dtype)))
    # One last move, taken at the root, has the derivative that the implicit function theorem gives.
    return root + newton_move(state, y_next - gain, root)


class Tangent(NamedTuple):
    """f and ∂f/∂y at a value network's u."""

    u: Tensor
    f: Tensor
    f_y: Tensor


def newton_step(_: Driver, y_next: Tensor, now: HedgedSteps) -> Tensor:
    """With f replaced by its `Tangent`, y = u + exp(f_y Δt) (y_next - u + f Δt - gain).

    That equation is linear, so it cannot blow up. Its solution is one step of Newton's method from
    u on the whole BSDE, and so has an error of second order in that of u.
    """
    u, f, f_y = now.state
    return u + tf.exp(f_y * now.dt) * (y_next - u + f * now.dt - now.gain)


def feedback(
    equation: Equation, t: Tensor, x: Tensor, dw: Tensor, delta: Tensor, is_last: Tensor
) -> Tensor:
    """What a diffusion that depends on Y adds to f_y Δt, or else 0."""
    if not (coupled := equation.process.coupling):
        return 0.0
    change = tf.where(is_last, tf.zeros_like(delta), tf.roll(delta, -1, -2) - delta)
    return coupled.feedback(t, x, dw, change)


def rise_of_f(f: Tensor, delta: Tensor, drift_change: Tensor, is_last: Tensor) -> Tensor:
    """f_{i+1} - f_i - (delta_{i+1} - delta_i) · drift_change_i, and 0 on the last step.

    It is the change over a step of the BSDE's integrand under that drift. With half of it, f Δt
    becomes the trapezoidal rule, and the true solution leaves a mean residual of order Δt³.
    """
    f_next, delta_next = tf.roll(f, -1, -2), tf.roll(delta, -1, -2)
    rise = f_next - f - tf.reduce_sum((delta_next - delta) * drift_change, 0)
    return tf.where(is_last, tf.zeros_like(f), rise)


def at_step_ends(values: Tensor, final: Tensor, event: Event) -> Tensor:
    """From the values as each step begins to those just before the event at its end."""
    return event.before(preceding(final, values, reverse=True))


_BACKWARD_STEPS = {"exact": exact_step, "taylor": taylor_step, "newton": newton_step}


def backward(name: str, driver: Driver) -> Recursion:
    """From Y just after the event at a step's end to Y at its beginning."""
    return lambda y, now: _BACKWARD_STEPS[name](driver, now.event.before(y), now)


def forward(driver: Driver) -> Recursion:
    """From Y at a step's beginning to Y at its end, after what is paid there."""
    return lambda y, now: forward_step(driver, y, now) - now.event.paid
