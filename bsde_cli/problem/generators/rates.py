"""Interest rates: one number, or a piecewise-constant curve `[[from_time, rate], ...]`."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator

from bsde_cli.inputs.numbers import as_number, refuse_percentage
from bsde_cli.support.tensors import Array, Tensor, tf


def _validated(value: object) -> float | tuple[tuple[float, float], ...]:
    shape = "must be a number, or a curve of [from_time, rate] pairs: [[0,0.03],[0.5,0.04]]"
    if isinstance(value, dict | str):
        raise ValueError(shape)
    if not isinstance(value, list | tuple | np.ndarray):
        refuse_percentage(rate := as_number(value))
        return rate
    if not len(value) or any(np.shape(pair) != (2,) for pair in value):
        raise ValueError(shape)
    pairs = tuple((as_number(time), as_number(rate)) for time, rate in value)
    times, rates = zip(*pairs, strict=True)
    if times[0] != 0 or np.any(np.diff(times) <= 0):
        raise ValueError("the curve's times must start at 0 and increase")
    refuse_percentage(rates)
    return pairs


Rate = Annotated[float | Sequence[Sequence[float]], PlainValidator(_validated)]


class Curve:
    def __init__(self, rate: Rate) -> None:
        self.times, self.rates = np.array(rate if np.ndim(rate) else [(0.0, rate)], float).T

    def at(self, t: ArrayLike) -> Array:
        return np.asarray(self.rates[np.searchsorted(self.times, np.asarray(t), "right") - 1])

    def integral(self, t: ArrayLike) -> Array:
        """∫ r from 0 to t."""
        elapsed = np.maximum(np.asarray(t)[..., None] - self.times, 0)
        return np.asarray(elapsed @ np.diff(self.rates, prepend=0))

    def over_step(self, t: Tensor, dt: Tensor) -> Tensor:
        """The mean over [t, t + dt], so that a jump between two grid dates costs no accuracy."""
        rate = tf.zeros_like(t) + float(self.rates[0])
        if len(self.times) == 1:
            return rate
        share = (t[..., None] - tf.constant(self.times[1:], t.dtype)) / dt[..., None] + 1
        jumps = tf.constant(np.diff(self.rates), t.dtype)
        return rate + tf.reduce_sum(jumps * tf.clip_by_value(share, 0, 1), -1)
