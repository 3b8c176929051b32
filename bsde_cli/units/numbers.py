"""Fields that hold one number, or one for each asset."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, PlainValidator

# A rate without a unit is a fraction within this range. Outside it, it may be a percentage.
LOWEST_BARE_RATE, HIGHEST_BARE_RATE = -0.03, 0.25
LIKELY_A_PERCENTAGE = 3.0  # as a volatility

_PERCENTAGE = re.compile(r"([+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?) ?(%|bps?)", re.I)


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
    """0.2, `20%` or `2000bp`."""
    if isinstance(value, str) and (found := _PERCENTAGE.fullmatch(value.strip())):
        text = found[1] if found[4] == "%" else f"{Decimal(found[1]).scaleb(-2):f}"
        return Percentage(float(Decimal(text) / 100), f"{text}%")
    return value if isinstance(value, Percentage) else as_number(value)


def percentage(value: float) -> float:
    """The same number, with its unit beyond doubt."""
    return as_fraction(f"{Decimal(repr(float(value))).scaleb(2):f}%")


def as_numbers(
    value: object, each: Callable[[object], float] = as_number
) -> float | tuple[float, ...]:
    if not isinstance(value, list | tuple | np.ndarray):
        return each(value)
    if len(value) == 0:
        raise ValueError("must be a number, or a list with one number for each asset")
    return tuple(each(item) for item in value)


def rate_unit(bare: Sequence[float]) -> str | None:
    """The one unit in which rates that state none are plausible."""
    if min(bare) >= LOWEST_BARE_RATE and max(bare) <= HIGHEST_BARE_RATE:
        return "fraction"
    return "percent" if 1 <= max(map(abs, bare)) < 100 else None


def volatility_unit(bare: Sequence[float]) -> str | None:
    """The same for volatilities. It goes by their median, since a chain's wings hold anything."""
    sizes = np.abs(bare)
    if (median := np.median(sizes)) <= 1:
        return "fraction"
    return "percent" if median >= LIKELY_A_PERCENTAGE and sizes.min() >= 1 else None


def bare_among(values: float | Sequence[float | None]) -> list[float]:
    """The numbers that are not zero, and state no unit."""
    numbers = values if isinstance(values, Sequence) else [values]
    return [each for each in numbers if each and not isinstance(each, Percentage)]


def refuse_doubtful(
    values: float | Sequence[float], unit: Callable[[Sequence[float]], str | None] = rate_unit
) -> None:
    """Typed numbers follow the rule for files, but are never taken for percentages."""
    if (bare := bare_among(values)) and unit(bare) != "fraction":
        worst = max(bare, key=lambda each: (unit([each]) != "fraction", abs(each)))
        raise ValueError(
            f"{worst:g} may be a percentage; write {worst:g}%"
            + f", or {100 * worst:g}% if you mean that" * (abs(worst) < 10)
        )


def refuse_percentage(values: float | Sequence[float], limit: float) -> None:
    refuse_doubtful(values, lambda bare: "fraction" if max(map(abs, bare)) < limit else None)


def as_flat_rate(value: object) -> float:
    refuse_doubtful(rate := as_fraction(value))
    return rate


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Number = Annotated[float, BeforeValidator(as_number)]
Integer = Annotated[int, BeforeValidator(_not_boolean)]
Fraction = Annotated[float, BeforeValidator(as_fraction)]
FlatRate = Annotated[float, PlainValidator(as_flat_rate)]
PerAsset = Annotated[float | Sequence[float], PlainValidator(lambda value: as_numbers(value))]
FractionPerAsset = Annotated[
    float | Sequence[float], PlainValidator(lambda value: as_numbers(value, as_fraction))
]
