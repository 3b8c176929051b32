"""When the contract's value is next discontinuous, and how likely the underlying is to end above.

The probabilities treat the assets as independent and normal. They only shape the features.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.contract import Contract, Jump, Point
from bsde_cli.support.tensors import (
    Array,
    Tensor,
    as_scalar,
    as_tensor,
    materialised,
    tf,
)

_LEAST_PROBABILITY = 1e-6  # Its logarithm is taken.
_LARGEST_D = 8.0


class LevelProbabilities(NamedTuple):
    """Each is `[row, time, path]`, but for the last."""

    above: Tensor  # Φ(d)
    density: Tensor  # φ(d)
    decides: Tensor  # that all other rows end on the side which leaves the outcome to this one
    underlying_above: Tensor  # [time, path]


def time_to_next(dates: Array, t: Tensor, maturity: float) -> Tensor:
    """The time from t to the next of `dates`, or to maturity once all have passed."""
    ahead = as_tensor(dates, t.dtype) - t[..., None]
    return materialised(tf.reduce_min(tf.where(ahead > 0, ahead, maturity - t[..., None]), -1))


def _next_level(jump: Jump, t: Tensor) -> Tensor:
    """That of the next date after t, or of the last."""
    if not np.ndim(jump.level):
        return jump.level
    passed = tf.reduce_sum(tf.where(as_tensor(jump.dates, t.dtype)[:-1] <= t[..., None], 1, 0), -1)
    return materialised(tf.gather(as_tensor(jump.level, t.dtype), passed))


def coming_discontinuities(
    contract: Contract, point: Point
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Each level, the time to its date, and a flag that is 1 where it still matters.

    A level that acts on several dates appears for its next date, and again for maturity, where the
    discontinuity is largest. One that changes from date to date is `[time, 1]`.
    """
    maturity, t = contract.maturity, point.t
    for jump, pending in contract.jumps(point.memory):
        comes = tf.where(t < as_scalar(jump.dates[-1]), tf.ones_like(t), tf.zeros_like(t))
        yield _next_level(jump, t), time_to_next(jump.dates, t, maturity), pending * comes
        if jump.recurs_at_maturity:
            yield _next_level(jump, 0 * t + maturity), maturity - t, pending


def level_probabilities(d: Tensor, extreme: int) -> LevelProbabilities:
    """For rows that are expected to end d standard deviations above a level.

    The underlying is their maximum if `extreme` is +1, and their minimum if it is -1.
    """
    d = tf.clip_by_value(d, -_LARGEST_D, _LARGEST_D)
    square = d * d
    above = 0.5 + 0.5 * tf.tanh(d * (0.7979 + 0.0357 * square))  # This is within 0.0002 of Φ(d).
    density = tf.exp(-0.5 * square) / math.sqrt(2 * math.pi)
    if d.shape[0] == 1:
        return LevelProbabilities(above, density, tf.ones_like(above), above[0])
    # A minimum is above the level if all rows are, and a maximum is below it if all rows are.
    log_each = tf.math.log(tf.maximum(above if extreme < 0 else 1 - above, _LEAST_PROBABILITY))
    log_all = tf.reduce_sum(log_each, 0)
    underlying_above = tf.exp(log_all) if extreme < 0 else 1 - tf.exp(log_all)
    return LevelProbabilities(above, density, tf.exp(log_all - log_each), underlying_above)
