"""Interest rates: a number, forward rates as `[[from_time, rate], ...]`, or a `QuotedCurve`."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator

from bsde_cli.inputs.numbers import as_flat_rate, refuse_doubtful
from bsde_cli.problem.generators.quoted_curve import (
    Pairs,
    QuotedCurve,
    as_pairs,
    as_quoted_curve,
    refuse_late_start,
)
from bsde_cli.support.tensors import Array, Tensor, as_tensor, tf

_SHAPE = (
    "must be a number, a file, or a curve of [from_time, rate] pairs such as [[0,0.03],[6M,4%]]"
)


def _names_a_file(value: object) -> bool:
    if not isinstance(value, str):
        return isinstance(value, Path)
    return not value.rstrip().endswith("%") and (
        Path(value).suffix[1:2].isalpha() or Path(value).is_file()
    )


def as_rate(value: Any) -> float | Pairs | QuotedCurve:
    if isinstance(value, QuotedCurve | Mapping) or _names_a_file(value):
        return as_quoted_curve(value)
    if isinstance(value, str) and not re.search("%|bp", value):
        raise ValueError(_SHAPE)
    if not isinstance(value, list | tuple | np.ndarray):
        return as_flat_rate(value)
    if not len(value) or any(np.shape(pair) != (2,) for pair in value):
        raise ValueError(_SHAPE)
    refuse_late_start(pairs := as_pairs(value))
    refuse_doubtful([rate for _, rate in pairs])
    return pairs


GivenRate = float | Sequence[Sequence[float]] | QuotedCurve | str | Path | Mapping[str, Any]
Rate = Annotated[GivenRate, PlainValidator(as_rate)]


def rate_cautions(given: Any) -> Sequence[str]:
    return given.file_notes.cautions if isinstance(given, QuotedCurve) else ()


def rate_remarks(key: str, given: Any) -> Sequence[str]:
    """How a curve was read."""
    if isinstance(given, QuotedCurve) and (given.file_notes.remarks or not given.forward_rates):
        return given.file_notes.remarks
    remark = (
        f"{key}: the pairs are forward rates, each in force from its time. For zero rates, "
        "write {zero_rates:[[1Y,3%],...]}"
    )
    return [remark] * isinstance(given, tuple | QuotedCurve)


class Curve:
    def __init__(self, rate: GivenRate | Array) -> None:
        pairs: Any = rate.forward_pairs if isinstance(rate, QuotedCurve) else rate
        times, rates = np.array(pairs if np.ndim(pairs) else [(0.0, pairs)], float).T
        first = max(np.count_nonzero(times <= 0) - 1, 0)  # the rate that is in force today
        self.times, self.rates = np.maximum(times[first:], 0), rates[first:]
        self._first, self._changes = float(self.rates[0]), np.diff(self.rates)

    def at(self, t: ArrayLike) -> Array:
        return np.asarray(self.rates[np.searchsorted(self.times, np.asarray(t), "right") - 1])

    def integral(self, t: ArrayLike) -> Array:
        """∫ r from 0 to t."""
        return piecewise_integral(self.times, self.rates, t)

    def over_step(self, t: Tensor, dt: Tensor) -> Tensor:
        """The mean over [t, t + dt], so that a jump between two grid dates costs no accuracy."""
        rate = tf.zeros_like(t) + self._first
        if self.times.shape[0] == 1:
            return rate
        changes = as_tensor(self._changes, t.dtype)
        return rate + tf.reduce_sum(changes * share_after(self.times[1:], t, dt), -1)


def piecewise_integral(times: Array, rates: Array, t: ArrayLike) -> Array:
    """∫ r from 0 to t = Σ (r_i - r_{i-1}) max(t - t_i, 0), where r_i is in force from t_i.

    If `rates` is `[row, node]`, the result has the rows along a new last axis.
    """
    elapsed = np.maximum(np.asarray(t)[..., None] - times, 0)
    return np.asarray(elapsed @ np.diff(rates, prepend=0).T)


def share_after(times: Array, t: Tensor, dt: Tensor) -> Tensor:
    """The share of the step from t that lies after each of the times, along a new last axis."""
    share = (t[..., None] - as_tensor(times, t.dtype)) / dt[..., None] + 1
    return tf.clip_by_value(share, 0, 1)
