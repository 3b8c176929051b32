"""Fields that hold one number, or one for each asset."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, PlainValidator

USUAL_RATE = 0.25  # beyond it, a rate without a percent sign is more often a slip than meant

_PERCENTAGE = re.compile(r"([+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?) ?%", re.I)


class Written(float):
    """A number that keeps the text which it was read from."""

    text: str

    def __new__(cls, value: float, text: str = "") -> Self:
        number = super().__new__(cls, value)
        number.text = text
        return number


class Percentage(Written):
    """Whoever writes the sign means it, so no size makes one suspect."""


def shown(number: float) -> str:
    return number.text if isinstance(number, Written) else f"{number:g}"


def last_place(numbers: Iterable[float]) -> float:
    """One unit of the finest digit that any of them was given to."""

    def exponent(number: float) -> int:
        text = number.text if isinstance(number, Written) else repr(float(number))
        return int(Decimal(text.rstrip("%")).as_tuple().exponent) - 2 * text.endswith("%")

    return 10.0 ** min(map(exponent, numbers), default=0)


def as_number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError("must be a finite number")
    return float(value)


def as_fraction(value: object) -> float:
    """0.2 or `20%`."""
    if isinstance(value, str) and (found := _PERCENTAGE.fullmatch(value.strip())):
        return Percentage(float(Decimal(found[1]) / 100), f"{found[1]}%")
    return value if isinstance(value, Percentage) else as_number(value)


def as_numbers(
    value: object, each: Callable[[object], float] = as_number
) -> float | tuple[float, ...]:
    if not isinstance(value, list | tuple | np.ndarray):
        return each(value)
    if len(value) == 0:
        raise ValueError("must be a number, or a list with one number for each asset")
    return tuple(each(item) for item in value)


def largest_bare(values: Any) -> float:
    """In size, of those that were written without a percent sign."""
    numbers = values if isinstance(values, Sequence) else [values]
    return float(max((n for n in numbers if not isinstance(n, Percentage)), key=abs, default=0))


def refuse_percentage(values: float | Sequence[float], limit: float = 1.0) -> None:
    if abs(largest := largest_bare(values)) >= limit:
        raise ValueError(
            f"{largest:g} is most likely a percentage; write {largest / 100:g} or {largest:g}%"
            + (f", or {100 * largest:g}% if you mean it" if abs(largest) < 10 else "")
        )


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Number = Annotated[float, BeforeValidator(as_number)]
Integer = Annotated[int, BeforeValidator(_not_boolean)]
Fraction = Annotated[float, BeforeValidator(as_fraction)]
PerAsset = Annotated[float | Sequence[float], PlainValidator(lambda value: as_numbers(value))]
FractionPerAsset = Annotated[
    float | Sequence[float], PlainValidator(lambda value: as_numbers(value, as_fraction))
]
