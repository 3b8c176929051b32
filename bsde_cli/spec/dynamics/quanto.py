"""The keys of assets whose foreign prices are paid, number for number, in the home currency."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from bsde_cli.fbsde.processes.base import Quanto
from bsde_cli.spec.dynamics.asset_rates import as_asset_rates, curve_by_row, for_each_asset
from bsde_cli.spec.rates import GivenRate
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import as_fraction, refuse_percentage

KEYS = ("foreign_rate", "fx_volatility", "fx_correlation")


def _with_nulls(value: object) -> float | tuple[float | None, ...] | None:
    if not isinstance(value, list | tuple | np.ndarray):
        return None if value is None else as_fraction(value)
    return tuple(None if each is None else as_fraction(each) for each in value)


PerQuantoAsset = Annotated[float | Sequence[float | None] | None, PlainValidator(_with_nulls)]
ForeignRate = Annotated[
    GivenRate | Sequence[GivenRate | None] | None,
    PlainValidator(lambda value: None if value is None else as_asset_rates(value, True)),
]


def quanto_of(given: Sequence[Any], assets: int, rows: int) -> Quanto | None:
    """From the fields `KEYS`. An asset is a quanto if it has a foreign rate."""
    for key, value in zip(KEYS, given, strict=True):
        if isinstance(value, tuple) and len(value) != assets:
            raise InputError(
                f"dynamics.{key} is for {len(value)} assets, but dynamics.dim is {assets}"
            )
    try:
        refuse_percentage([each for each in for_each_asset(given[1], 1) if each is not None], 1.0)
    except ValueError as error:
        raise InputError(f"dynamics.fx_volatility: {error}") from None
    rates = for_each_asset(given[0], assets)
    volatility, correlation = (np.resize(np.array(each, float), assets) for each in given[1:])
    is_quanto = np.array([each is not None for each in rates])
    for key, value, each in zip(KEYS[1:], given[1:], (volatility, correlation), strict=True):
        if (lacking := np.flatnonzero(is_quanto & np.isnan(each))).size:
            raise InputError(
                f"dynamics.{key}: asset {lacking[0] + 1} has a foreign_rate and needs one"
            )
        is_own = isinstance(value, tuple) or not is_quanto.any()
        if is_own and (extra := np.flatnonzero(~is_quanto & (np.abs(each) > 0))).size:
            raise InputError(f"dynamics.{key}: asset {extra[0] + 1} has no dynamics.foreign_rate")
    if np.any(volatility < 0):
        raise InputError("dynamics.fx_volatility: must not be negative")
    if np.any(np.abs(correlation) > 1):
        raise InputError("dynamics.fx_correlation: must lie in [-1, 1]; write -0.3 or -30%")
    if not is_quanto.any():
        return None
    flags, fx_loading = (
        np.pad(np.where(is_quanto, each, 0.0), (0, rows - assets))
        for each in (1.0, correlation * volatility)
    )
    return Quanto(flags, curve_by_row(given[0], assets, rows), fx_loading)
