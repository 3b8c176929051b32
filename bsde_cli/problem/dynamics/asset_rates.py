"""A rate or a curve for each asset, as dividend yields and foreign rates are."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from bsde_cli.problem.generators.quoted_curve import QuotedCurve
from bsde_cli.problem.generators.rates import (
    Curve,
    GivenRate,
    as_rate,
    piecewise_integral,
    share_after,
)
from bsde_cli.support.tensors import (
    Array,
    StepLength,
    Tensor,
    as_tensor,
    materialised,
    per_asset,
    tf,
)

OneRate = float | QuotedCurve


def _one(value: object) -> OneRate:
    """Pairs become a `QuotedCurve`, so that a tuple always has one item for each asset."""
    rate = as_rate(value)
    return QuotedCurve(forward_rates=rate) if isinstance(rate, tuple) else rate


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def as_asset_rates(value: Any, allows_none: bool = False) -> OneRate | tuple[OneRate | None, ...]:
    """A list of pairs is one curve for all assets. Any other list has a rate for each."""
    if not _is_list(value) or all(_is_list(e) and not any(map(_is_list, e)) for e in value):
        return _one(value)
    return tuple(None if each is None and allows_none else _one(each) for each in value)


RatePerAsset = Annotated[
    GivenRate | Sequence[GivenRate], PlainValidator(lambda value: as_asset_rates(value))
]


def for_each_asset(given: Any, assets: int) -> tuple[Any, ...]:
    return given if isinstance(given, tuple) else (given,) * assets


class AssetRates:
    """Piecewise-constant rates on common times, as `[row, node]`. Rows past the assets are zero."""

    def __init__(self, rates: Sequence[OneRate], rows: int) -> None:
        curves = {i: Curve(each) for i, each in enumerate(rates) if not isinstance(each, float)}
        self.times = np.unique(np.concatenate([[0.0], *(each.times for each in curves.values())]))
        self.rates = np.zeros((rows, len(self.times)))
        for i, rate in enumerate(rates):
            self.rates[i] = rate if isinstance(rate, float) else curves[i].at(self.times)
        self._first, self._changes = self.rates[:, 0], np.diff(self.rates)

    def mean_curve(self, weights: Array, shift: float = 0.0) -> Curve:
        """A weighted sum of the first rows, plus a constant."""
        return Curve(np.column_stack([self.times, weights @ self.rates[: len(weights)] + shift]))

    def integral(self, t: Array) -> Array:
        """∫ rate from 0 to each time, as `[row, time]`."""
        return piecewise_integral(self.times, self.rates, t).T

    def typical(self) -> Array:
        """Each row's mean up to the last change, and over a year at least."""
        if len(self.times) == 1:
            return self._first
        span = max(self.times[-1], 1.0)
        return np.asarray(self.integral(np.array([span]))[:, 0] / span)

    def over_step(self, t: Tensor, dt: StepLength, like: Tensor) -> Tensor:
        """The mean over [t, t + dt], shaped to broadcast against `[row, time, path]`."""
        first = per_asset(self._first, like)
        if self.times.shape[0] == 1:
            return first
        t = t + tf.zeros((1, 1), like.dtype)
        shares = share_after(self.times[1:], t, tf.zeros_like(t) + dt)
        changes = as_tensor(self._changes, like.dtype)
        return first + materialised(tf.einsum("rn,tpn->rtp", changes, shares))
