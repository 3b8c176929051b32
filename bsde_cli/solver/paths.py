"""Time grids, random numbers and simulated paths."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bsde_cli.problem.problem import Problem
from bsde_cli.recurrence import preceding
from bsde_cli.tensors import Array, Tensor, per_asset, tf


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


@dataclass(frozen=True)
class Grid:
    maturity: float
    steps: int
    dtype: str

    @property
    def dt(self) -> float:
        return self.maturity / self.steps

    @property
    def times(self) -> Array:
        """When each step begins, as `[time, 1]`."""
        return (np.arange(self.steps)[:, None] * self.dt).astype(self.dtype)

    def step_at(self, time: float) -> int | None:
        """The step that begins at `time`, if one does."""
        step = round(time / self.dt)
        return step if abs(time / self.dt - step) < 1e-3 and 0 <= step < self.steps else None


class Paths(NamedTuple):
    t: Tensor
    steps: Tensor  # each time's index on the training grid; None where that is the whole grid
    x: Tensor  # at the beginning of each step
    x_next: Tensor  # at its end
    dw: Tensor

    def window(self, first: Tensor, length: int) -> "Paths":
        steps = first + tf.range(length)
        t, x, x_next, dw = (
            tf.gather(part, steps, axis=part.shape.rank - 2)
            for part in (self.t, self.x, self.x_next, self.dw)
        )
        return Paths(t, steps, x, x_next, dw)


def at_spot(problem: Problem, count: int, dtype: str) -> Tensor:
    spot = tf.constant(problem.dynamics.each("spot")[:, None, None], dtype)
    return tf.tile(spot, [1, 1, count])


def simulate(
    problem: Problem, grid: Grid, key: Tensor, count: int, from_spot: bool = False
) -> Paths:
    assets = problem.dynamics.assets
    dw = normals(key, (assets, grid.steps, count), grid.dtype) * grid.dt**0.5
    if from_spot or problem.start is None:
        x0 = at_spot(problem, count, grid.dtype)
    else:
        low, high = (per_asset(end, dw) for end in problem.start_range())
        share = _uniforms(tf.bitwise.invert(key), (assets, 1, count), grid.dtype)
        x0 = low + (high - low) * share
    t = tf.constant(grid.times)
    x_next = problem.dynamics.simulate(t, grid.dt, x0, dw)
    return Paths(t, None, preceding(x0, x_next), x_next, dw)
