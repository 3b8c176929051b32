"""First-order time steps of the backward equation, Y[i] - f(Y[i]) dt = Y[i+1] - gain."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.problem.contracts.clause import Event
from bsde_cli.problem.generators.base import Generator
from bsde_cli.problem.problem import Problem
from bsde_cli.support.recurrence import Step
from bsde_cli.support.tensors import StepLength, Tensor, tf

_NEWTON_LIMIT = 30

TimeStep = Callable[[Generator, StepLength, Tensor, tuple[Any, Tensor]], Tensor]


class Trades(NamedTuple):
    """What the time steps consume."""

    dt: StepLength
    state: Any  # the generator's, condensed
    gain: Tensor  # the hedge's gain over each step, net of drift
    event: Event = Event()  # at the step's end


def driver_and_slope(generator: Generator, state: Any, y: Tensor) -> tuple[Tensor, Tensor]:
    """f and ∂f/∂y."""
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch(y)
        driver = generator.value(state, y) + tf.zeros_like(y)
    return driver, tape.gradient(driver, y, unconnected_gradients="zero")


class Linearised(NamedTuple):
    state: Any  # the generator's, condensed
    driver: Tensor
    steer: Tensor  # ∂f/∂delta, which acts as a drift
    minus_rate: Tensor  # ∂f/∂y


def linearised(
    problem: Problem, t: Tensor, dt: StepLength, x: Tensor, delta: Tensor, y: Tensor
) -> Linearised:
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch((delta, y))
        state = problem.generator.condense(problem.state(t, dt, x, delta))
        driver = problem.generator.value(state, y) + tf.zeros_like(y)
    slopes = tape.gradient(driver, (delta, y), unconnected_gradients="zero")
    return Linearised(state, driver, *slopes)


def forward_step(
    generator: Generator, dt: StepLength, y: Tensor, now: tuple[Any, Tensor]
) -> Tensor:
    state, gain = now
    return y + (gain - generator.value(state, y) * dt)


def taylor_step(
    generator: Generator, dt: StepLength, y_next: Tensor, now: tuple[Any, Tensor]
) -> Tensor:
    """Linearise f at Y[i+1]: Y[i] = Y[i+1] + (f dt - gain) / (1 - ∂f/∂y dt)."""
    state, gain = now
    driver, slope = driver_and_slope(generator, state, y_next)
    return y_next + (driver * dt - gain) / (1 - slope * dt)


def exact_step(
    generator: Generator, dt: StepLength, y_next: Tensor, now: tuple[Any, Tensor]
) -> Tensor:
    """The generator's closed form, or else Newton's method. NaN where that finds no root."""
    state, gain = now
    change = generator.implicit_change(state, y_next, gain, dt)
    if change is not None:
        return y_next + change

    def correction(state: Any, target: Tensor, y: Tensor) -> Tensor:
        driver, slope = driver_and_slope(generator, state, y)
        return (target - y + driver * dt) / tf.stop_gradient(1 - slope * dt)

    frozen, target = tf.nest.map_structure(tf.stop_gradient, (state, y_next - gain))
    # Convergence is quadratic, so one more correction of this size leaves only rounding.
    tolerance = np.finfo(target.dtype.as_numpy_dtype).eps ** 0.5

    def improve(y: Tensor, _: Tensor) -> tuple[Tensor, Tensor]:
        move = correction(frozen, target, y)
        return y + move, tf.abs(move) <= tolerance * (tf.abs(y) + tf.abs(target))

    root, settled = tf.while_loop(
        lambda _, settled: ~tf.reduce_all(settled),
        improve,
        (target, tf.zeros_like(target, tf.bool)),
        maximum_iterations=_NEWTON_LIMIT,
    )
    root = tf.stop_gradient(tf.where(settled, root, tf.constant(np.nan, root.dtype)))
    # The last correction, taken at the root, carries the implicit function's derivative.
    return root + correction(state, y_next - gain, root)


_BACKWARD_STEPS: dict[str, TimeStep] = {"exact": exact_step, "taylor": taylor_step}


def backward(name: str, generator: Generator) -> Step:
    """From Y just after one time to Y just after the time before."""

    def step(y: Tensor, now: Trades) -> Tensor:
        return _BACKWARD_STEPS[name](generator, now.dt, now.event.before(y), (now.state, now.gain))

    return step


def forward(generator: Generator) -> Step:
    def step(y: Tensor, now: Trades) -> Tensor:
        return forward_step(generator, now.dt, y, (now.state, now.gain)) - now.event.paid

    return step
