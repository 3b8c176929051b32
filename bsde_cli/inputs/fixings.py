"""Past closes of the assets, from a file, a mapping or a DataFrame."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from bsde_cli.inputs.closes import LIMITS, Closes, read_closes
from bsde_cli.inputs.labels import places
from bsde_cli.inputs.source import Source, names_a_file
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import as_number
from bsde_cli.units.times import as_date


class Fixings(dict[date, Closes]):
    """The closes of each day, in order of time. `remarks` says how a file was read."""

    remarks: tuple[str, ...] = ()


def as_fixings(given: Any, assets: int, names: Sequence[str], today: date | None) -> Fixings:
    if names_a_file(given):
        fixings = Fixings(read_closes(source := Source("fixings", given), assets, names, today))
        fixings.remarks = source.file_notes().remarks
        return fixings
    try:
        if hasattr(given, "iterrows"):
            given = _frame_as_mapping(given, names)
        if not isinstance(given, Mapping):
            raise ValueError("must name a file, or map each date to the assets' closes")
        return _from_mapping(given, assets)
    except (LookupError, ValueError) as error:
        raise InputError(f"fixings: {error}") from None


def _frame_as_mapping(frame: Any, names: Sequence[str]) -> dict[Any, Any]:
    if frame.index.has_duplicates:
        raise ValueError("the DataFrame's index holds a date twice")
    if names:
        frame = frame.iloc[:, places(names, list(map(str, frame.columns)))]
    return dict(zip(frame.index, frame.to_numpy(float), strict=True))


def _from_mapping(given: Mapping[Any, Any], assets: int) -> Fixings:
    if len(given) > LIMITS.rows:
        raise ValueError(f"has more than {LIMITS.rows:,} dates, which is the limit")
    found = {}
    for key, row in given.items():
        closes = list(row) if isinstance(row, list | tuple | np.ndarray) else [row]
        if len(closes) != assets:
            raise ValueError(f"{key} has {len(closes)} closes, but dynamics.dim is {assets}")
        try:
            found[as_date(key)] = tuple(map(_close_or_none, closes))
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    if len(found) < len(given):
        raise ValueError("a date is there twice")
    return given if isinstance(given, Fixings) else Fixings(sorted(found.items()))


def _close_or_none(close: object) -> float | None:
    is_gap = close is None or (isinstance(close, float) and math.isnan(close))
    return None if is_gap else as_number(close)
