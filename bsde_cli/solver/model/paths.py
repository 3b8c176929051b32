"""Random numbers and simulated paths."""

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
    reach = _SHAKE * free * np.diff(grid.edges, prepend=0)
    share = 2 * _uniforms(key ^ [1, 0], (), grid.dtype) - 1
    edges = grid.edges.astype(grid.dtype) + share * reach.astype(grid.dtype)
    return edges[:-1, None], edges[1:, None]


def simulate(
    problem: Problem,
    grid: Grid,
    key: Tensor,
    count: int,
    from_spot: bool = False,
    shaken: bool = False,
) -> Paths:
    dynamics = problem.dynamics
    t, t_next, dt = tf.constant(grid.starts), tf.constant(grid.ends), grid.dt
    if shaken and not problem.terms.chooses_at_any_time:
        t, t_next = _shaken(grid, key)
        dt = t_next - t
    dw = normals(key, (dynamics.state_rows, grid.steps, count), grid.dtype) * dt**0.5
    _, x0, memory0 = at_spot(problem, count, grid.dtype)
    if problem.start and not from_spot:
        low, high = (per_asset(end, dw) for end in problem.start_range())
        share = _uniforms(tf.bitwise.invert(key), (dynamics.assets, 1, count), grid.dtype)
        x0 = tf.concat([low + (high - low) * share, x0[dynamics.assets :]], 0)
    x_next = dynamics.simulate(t, dt, x0, dw)

    def remember(memory: Memory, now: tuple[Tensor, Tensor]) -> Memory:
        return problem.terms.remember(Point(*now, memory))

    memory = iterate(remember, memory0, (t_next, x_next)) if memory0 else ()
    start = Point(t, preceding(x0, x_next), tuple(map(preceding, memory0, memory)))
    return Paths(start, Point(t_next, x_next, memory), dt, dw)
