"""Random numbers and simulated paths."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bsde_cli.problem.contracts.clause import Memory
from bsde_cli.problem.contracts.terms import Point
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.grid import Grid
from bsde_cli.support.recurrence import at_times, iterate, preceding
from bsde_cli.support.tensors import StepLength, Tensor, per_asset, tf

_SHAKE = 0.9  # of a step, so that none shrinks to nothing
_COMMON_MOVE = 0.25  # of each asset's own deviation over the whole time


class Stream(IntEnum):
    """Random numbers depend on (seed, stream, index) alone, so any batch can be drawn again."""

    WEIGHTS = 0
    PILOT = 1
    TRAINING = 2
    EVALUATION = 3
    SAMPLES = 4


def random_key(seed: int, stream: Stream, index: Tensor) -> Tensor:
    """Two 32-bit words: TensorFlow silently drops any higher bits."""
    word = np.random.SeedSequence([stream, 0, seed]).generate_state(1).view("int32")[0]
    return tf.stack([tf.constant(word), tf.cast(index, tf.int32)])


def _uniforms(key: Tensor, shape: tuple[int, ...], dtype: str) -> Tensor:
    # Under XLA on a CPU the default algorithm is many times slower; Threefry exists only there.
    algorithm = "philox" if tf.executing_eagerly() else "threefry"
    return tf.random.stateless_uniform(shape, key, dtype=dtype, alg=algorithm)


def normals(key: Tensor, shape: tuple[int, ...], dtype: str) -> Tensor:
    """By inversion, which vectorises. The shift by eps centres the uniforms on their grid."""
    centred = 2 * _uniforms(key, shape, dtype) - (1 - float(np.finfo(dtype).eps))
    return 2**0.5 * tf.math.erfinv(centred)


class Paths(NamedTuple):
    start: Point  # of each step
    end: Point
    dt: StepLength
    dw: Tensor
    steps: Tensor = None  # each time's index on the training grid, unless that is the whole grid

    def window(self, first: Tensor, length: int) -> "Paths":
        steps = first + tf.range(length)
        return Paths(*at_times(self[:4], steps), steps=steps)  # type: ignore[misc]

    @property
    def first(self) -> Point:
        return _part(self.start, slice(None, 1))

    @property
    def last(self) -> Point:
        return _part(self.end, slice(-1, None))


def _part(point: Point, times: slice) -> Point:
    return Point(*tf.nest.map_structure(lambda each: each[..., times, :], tuple(point)))


def at_spot(problem: Problem, count: int, dtype: str) -> Point:
    start = problem.point_at(0, problem.dynamics.each("spot")[:, None])
    x = tf.tile(tf.constant(start.x, dtype), [1, 1, count])
    memory = tuple(tf.zeros_like(x[0]) + each.item() for each in start.memory)
    return Point(tf.zeros((1, 1), dtype), x, memory)


def _shaken(grid: Grid, key: Tensor) -> tuple[Tensor, Tensor]:
    """The steps' starts and ends, with the times between dates moved by up to nearly a step.

    A hedge that is trained so has seen the times of any finer grid.
    """
    free = ~np.isin(grid.edges, [0, *grid.dates])
    reach = _SHAKE * free * np.append(grid.lengths, 0)
    share = 2 * _uniforms(key ^ [1, 0], (), grid.dtype) - 1
    edges = grid.edges.astype(grid.dtype) + share * reach.astype(grid.dtype)
    return edges[:-1, None], edges[1:, None]


def _drifting_together(problem: Problem, key: Tensor, dt: StepLength, dw: Tensor) -> Tensor:
    """Increments with a random drift on each path, common to all assets.

    Any drift leaves the best hedge as it is. Independent assets rarely move together, so without
    one the sum of their deltas, which decides between borrowing and lending, is barely learned.
    """
    dynamics = problem.dynamics
    apart = max(1 - dynamics.noise.mean(), 0) ** 2 * (1 - 1 / dynamics.assets)
    size = _COMMON_MOVE * min(apart, 1) / problem.payoff.maturity**0.5
    is_asset = per_asset(np.arange(dynamics.state_rows) < dynamics.assets, dw)
    return dw + is_asset * normals(key ^ [2, 0], (1, 1, dw.shape[-1]), dw.dtype.name) * (size * dt)


class Variation(NamedTuple):
    """How paths for training differ from the model's own."""

    shaken: bool = False
    together: bool = False
    # An extra drift, from the point, the step's length and its index.
    steer: Callable[[Point, StepLength, Tensor], Tensor] | None = None


def simulate(
    problem: Problem,
    grid: Grid,
    key: Tensor,
    count: int,
    from_spot: bool = False,
    variation: Variation | None = None,
) -> Paths:
    dynamics, (shaken, together, steer) = problem.dynamics, variation or Variation()
    t, t_next, dt = tf.constant(grid.starts), tf.constant(grid.ends), grid.dt
    if shaken and not problem.terms.chooses_at_any_time:
        t, t_next = _shaken(grid, key)
        dt = t_next - t
    dw = normals(key, (dynamics.state_rows, grid.steps, count), grid.dtype) * dt**0.5
    if together and dynamics.assets > 1:
        dw = _drifting_together(problem, key, dt, dw)
    first = at_spot(problem, count, grid.dtype)
    if problem.start and not from_spot:
        low, high = (per_asset(end, dw) for end in problem.start_range())
        share = _uniforms(tf.bitwise.invert(key), (dynamics.assets, 1, count), grid.dtype)
        x0 = tf.concat([low + (high - low) * share, first.x[dynamics.assets :]], 0)
        first = first._replace(x=x0)

    def remember(memory: Memory, now: tuple[Tensor, Tensor]) -> Memory:
        return problem.terms.remember(Point(*now, memory))

    def steered(point: Point, now: tuple[Tensor, StepLength, Tensor, Tensor]) -> Point:
        assert steer
        t_next, dt, dw, step = now
        drift = dynamics.drift_at(point.t, point.x) + steer(point, dt, step[0])
        x = dynamics.advance(point.t, dt, point.x, dw, drift)
        return Point(t_next, x, remember(point.memory, (t_next, x)))

    if steer:
        _, x_next, memory = iterate(steered, first, (t_next, dt, dw, tf.range(grid.steps)[:, None]))
    else:
        x_next = dynamics.simulate(t, dt, first.x, dw)
        memory = iterate(remember, first.memory, (t_next, x_next)) if first.memory else ()
    start = Point(t, preceding(first.x, x_next), tuple(map(preceding, first.memory, memory)))
    return Paths(start, Point(t_next, x_next, memory), dt, dw)
