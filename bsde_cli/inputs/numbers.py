"""Fields that hold one number, or one for each asset."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, PlainValidator


def as_number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError("must be a finite number")
    return float(value)


def as_numbers(value: object) -> float | tuple[float, ...]:
    if not isinstance(value, list | tuple | np.ndarray):
        return as_number(value)
    if len(value) == 0:
        raise ValueError("must be a number, or a list with one number for each asset")
    return tuple(as_number(item) for item in value)


def refuse_percentage(values: float | Sequence[float], limit: float = 1.0) -> None:
    largest = max(np.atleast_1d(values), key=abs)
    if abs(largest) >= limit:
        raise ValueError(
            f"{largest:g} is most likely a percentage; write {largest / 100:g} for {largest:g}%"
        )


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Number = Annotated[float, BeforeValidator(as_number)]
Integer = Annotated[int, BeforeValidator(_not_boolean)]
PerAsset = Annotated[float | Sequence[float], PlainValidator(as_numbers)]
