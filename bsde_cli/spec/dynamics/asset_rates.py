"""A rate or a curve for each asset, as dividend yields and foreign rates are."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from bsde_cli.fbsde.curve import CurveByRow
from bsde_cli.spec.quoted_curve import QuotedCurve
from bsde_cli.spec.rates import GivenRate, as_rate, curve_of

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


def curve_by_row(given: Any, assets: int, rows: int) -> CurveByRow:
    """An asset without a rate has zero."""
    rates = given if isinstance(given, tuple) else [given]
    return CurveByRow([curve_of(each or 0.0) for each in rates] * (assets // len(rates)), rows)
