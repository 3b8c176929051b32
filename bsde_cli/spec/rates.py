"""Interest rates: a number, forward rates as `[[from_time, rate], ...]`, or a `QuotedCurve`."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from bsde_cli.fbsde.curve import Curve
from bsde_cli.spec.quoted_curve import (
    Pairs,
    QuotedCurve,
    as_pairs,
    as_quoted_curve,
    refuse_late_start,
)
from bsde_cli.units.numbers import as_flat_rate, refuse_doubtful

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


def curve_of(rate: Any) -> Curve:
    return Curve(rate.forward_pairs if isinstance(rate, QuotedCurve) else rate)
