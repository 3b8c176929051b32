"""Rates that are constant between given times, and their integrals."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bsde_cli.support.tensors import (
    Array,
    StepLength,
    Tensor,
    as_scalar,
    as_tensor,
    materialised,
    numpy_for_tensorflow,
    per_asset,
    tf,
)

_NEVER = float(np.finfo("float32").max)


class Curve:
    """`rates[..., i]` is in force from `times[i]` until the next time."""

    def __init__(self, rate: ArrayLike) -> None:
        """From one number, or from pairs of a time and the rate from then on."""
        times, rates = np.array(rate if np.ndim(rate) else [(0.0, rate)], float).T
        first = max(np.count_nonzero(times <= 0) - 1, 0)  # the rate that is in force today
        self.times, self.rates = np.maximum(times[first:], 0), rates[first:]
        self._ends = np.append(self.times[1:], _NEVER)

    def at(self, t: ArrayLike) -> Array:
        return np.asarray(self.rates[..., np.searchsorted(self.times, np.asarray(t), "right") - 1])

    def years(self, t: Tensor, span: Tensor) -> Tensor:
        """For how long each rate is in force between t and t + span, along a new last axis."""
        begin, end = (as_tensor(each, t.dtype) - t[..., None] for each in (self.times, self._ends))
        return tf.nn.relu(tf.minimum(end, span[..., None]) - tf.nn.relu(begin))

    def integral(self, t: ArrayLike) -> Array:
        """∫ r from 0 to t, in NumPy. Any rows come first."""
        with numpy_for_tensorflow():
            years = np.asarray(self.years(np.zeros(()), np.asarray(t, float)))
        return np.asarray(np.inner(self.rates, years))

    def over_step(self, t: Tensor, dt: Tensor) -> Tensor:
        """The mean over [t, t + dt], so that a jump between two grid dates costs no accuracy."""
        if self.times.shape[0] == 1:
            return tf.zeros_like(t) + as_scalar(self.rates[0])
        shares = self.years(t, dt) / dt[..., None]
        return tf.reduce_sum(as_tensor(self.rates, t.dtype) * shares, -1)


class CurveByRow(Curve):
    """A curve for each row of the state, on common times. Rows beyond the curves are zero.

    `typical` has each row's mean up to the last change, and over a year at least.
    """

    def __init__(self, curves: Sequence[Curve], rows: int) -> None:
        super().__init__([(t, 0) for t in np.unique(np.concatenate([e.times for e in curves]))])
        self.rates = np.zeros((rows, len(self.times)))
        self.rates[: len(curves)] = [each.at(self.times) for each in curves]
        span = max(self.times[-1], 1.0)
        self.typical = self.integral(span) / span

    def mean_curve(self, weights: Array, shift: float = 0.0) -> Curve:
        """A weighted sum of the first rows, plus a constant."""
        return Curve(np.column_stack([self.times, weights @ self.rates[: len(weights)] + shift]))

    def by_row(self, t: Tensor, dt: StepLength, like: Tensor) -> Tensor:
        """`over_step`, shaped to broadcast against `[row, time, path]`."""
        if self.times.shape[0] == 1:
            return per_asset(self.rates, like)
        t = t + tf.zeros((1, 1), like.dtype)
        dt = tf.zeros_like(t) + dt
        shares = self.years(t, dt) / dt[..., None]
        return materialised(tf.einsum("rn,tpn->rtp", as_tensor(self.rates, like.dtype), shares))
