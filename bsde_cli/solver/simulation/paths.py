"""Whole paths of the market and the contract, for the pilot, the training and the back-test.

The solution u(t, x) of the BSDE does not depend on the law of the paths on which it is learned.
Training may therefore vary their drift and their times, to visit the states that pricing will.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.action import Event, Memory
from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.simulation.bridge import (
    crossing_probabilities,
    crossing_uniforms,
    draw_crossings,
)
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.random_numbers import Use, key_for, normals, uniforms
from bsde_cli.solver.simulation.step import Step, StepInputs, at_spot, take_step
from bsde_cli.support.recurrence import at_times, iterate, preceding, scan
from bsde_cli.support.tensors import (
    StepLength,
    Tensor,
    as_tensor,
    materialised,
    per_asset,
    tf,
)

_MOST_JITTER = 0.9  # A time moves by less than a whole step, so that no step vanishes.

DriftChange = Callable[[Point, StepInputs], Tensor]
SetControl = Callable[[Point, StepInputs], Point]


class Paths(NamedTuple):
    start: Point  # of each step
    end: Point
    dt: StepLength
    dw: Tensor
    cum: Tensor  # the state at the end of each step, before any dividend
    event: Event  # at that end
    steps: Tensor = None  # each step's index on the grid, or None if all steps are here
    crossed: tuple[Tensor, ...] = ()  # for each continuous barrier, if all steps are here
    drift_change: Tensor = 0.0  # over each step, where f is read at a value network

    def window(self, first: Tensor, length: int) -> Paths:
        """`length` consecutive steps, beginning with step `first`."""
        steps = first + tf.range(length)
        return Paths(*at_times(self[:6], steps), steps=steps)  # type: ignore[misc]

    @property
    def first(self) -> Point:
        return _part(self.start, slice(None, 1))

    @property
    def last(self) -> Point:
        return _part(self.end, slice(-1, None))


def _part(point: Point, times: slice) -> Point:
    return Point(*tf.nest.map_structure(lambda each: each[..., times, :], tuple(point)))


class Exploration(NamedTuple):
    """How the paths differ from those of the model alone, on the grid."""

    jitter: bool = False
    drift_change: DriftChange | None = None
    control: SetControl | None = None


def _jittered_times(grid: Grid, key: Tensor) -> tuple[Tensor, Tensor]:
    """The steps' starts and ends, with all times but the dates moved by one random share of a step.

    The networks then learn the times between those of this grid, at which pricing will use them.
    """
    is_free = ~np.isin(np.arange(grid.steps + 1), np.cumsum([0, *grid.counts]))
    lengths = tf.pad(as_tensor(grid.lengths, grid.dtype)[:, 0], [[0, 1]])
    times, reach = as_tensor(grid.times, grid.dtype), lengths * (_MOST_JITTER * is_free)
    share = 2 * uniforms(key_for(key, Use.JITTER), (), grid.dtype) - 1
    times = materialised(times + share * reach)
    return times[:-1, None], times[1:, None]


def _uniform_start(equation: Equation, key: Tensor, spot: Point) -> Point:
    assets, x = equation.process.assets, spot.x
    low, high = (per_asset(end, x) for end in equation.start_range())
    share = uniforms(tf.bitwise.invert(key), (assets, *x.shape[1:]), x.dtype.name)
    return equation.inception(tf.concat([low + (high - low) * share, x[assets:]], 0))


class _Moves(NamedTuple):
    """At the end of every step."""

    cum: Tensor
    crossed: tuple[Tensor, ...]
    memory: Memory


def _step_by_step(
    equation: Equation, key: Tensor, first: Point, inputs: StepInputs, exploration: Exploration
) -> _Moves:
    _, change, control = exploration

    def body(carry: tuple[Point, tuple[Tensor, ...]], now: StepInputs) -> tuple[Any, Any]:
        point, draws = carry
        point = control(point, now) if control else point
        drift = equation.process.drift_at(point.t, point.x) + (change(point, now) if change else 0)
        step, draws = take_step(equation, point, now, drift, draws)
        end = step.end
        return (end, draws), _Moves(step.cum, step.crossed, end.memory)

    draws = crossing_uniforms(equation, key, first.x.shape[1:], first.x.dtype.name)
    like = _Moves(first.x, tuple(u > 0 for u in draws), first.memory)
    return _Moves(*scan(body, (first, draws), inputs, like)[1])


def _all_steps_at_once(
    equation: Equation, key: Tensor, first: Point, t: Tensor, inputs: StepInputs
) -> _Moves:
    """The same in law, and faster, where nothing but the model moves the assets."""
    cum = equation.process.simulate(t, inputs.dt, first.x, inputs.dw)
    probabilities = crossing_probabilities(equation, t, inputs.dt, preceding(first.x, cum), cum)
    draws = crossing_uniforms(equation, key, cum.shape[1:], cum.dtype.name)
    crossed = draw_crossings(probabilities, draws)[0]

    def remember(memory: Memory, now: tuple[Tensor, Tensor, tuple[Tensor, ...]]) -> Memory:
        return Step(equation.contract, memory, *now).end.memory

    after = iterate(remember, first.memory, (inputs.t_next, cum, crossed)) if first.memory else ()
    return _Moves(cum, crossed, after)


def simulate(
    equation: Equation,
    grid: Grid,
    key: Tensor,
    count: int,
    exploration: Exploration | None = None,
    draws: Tensor = None,
) -> Paths:
    """`count` paths. Standard normal `draws` may be given, to couple two grids."""
    process, contract = equation.process, equation.contract
    exploration = exploration or Exploration()
    t, t_next, dt = as_tensor(grid.starts), as_tensor(grid.ends), grid.dt
    if exploration.jitter:
        t, t_next = _jittered_times(grid, key)
        dt = t_next - t
    if draws is None:
        draws = normals(key, (process.noise_rows, grid.steps, count), grid.dtype)
    dw = draws * dt**0.5
    first = at_spot(equation, count, grid.dtype)
    if equation.start:
        first = _uniform_start(equation, key, first)

    inputs = StepInputs(t_next, dt, tf.range(grid.steps)[:, None], dw)
    if exploration.drift_change or exploration.control or contract.dividends:
        cum, crossed, after = _step_by_step(equation, key, first, inputs, exploration)
    else:
        cum, crossed, after = _all_steps_at_once(equation, key, first, t, inputs)
    steps = Step(
        contract, tuple(map(preceding, first.memory, after, strict=True)), t_next, cum, crossed
    )
    end = steps.end
    x = preceding(first.x, end.x)
    if exploration.control:  # It is set as a step begins, and is still there at its end.
        x = tf.concat([process.traded_rows(x), cum[process.assets :]], 0)
    return Paths(Point(t, x, steps.memory), end, dt, dw, cum, steps.event, crossed=crossed)
