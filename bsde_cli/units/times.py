"""Times as years, fractions, tenors or dates, and schedules of them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from itertools import pairwise
from numbers import Integral
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import PlainValidator

from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array
from bsde_cli.units.numbers import Written, as_number, shown

MAX_DATES = 5000
MAX_YEARS = 100
# As a share of the maturity. It lets 0.33333 mean 1/3, and keeps steps that float32 can resolve.
SAME_TIME = 1e-5

TIME_FORMS = "years (0.5), a fraction (180/365), a tenor (6M, 2Y, 3W, 10D) or a date (2027-06-18)"
SCHEDULE_FORMS = (
    "a count of dates, a list of times such as [0.25,6M,2027-06-18], daily, or {every:3M}"
)

_DECIMAL = r"(\d+\.?\d*|\.\d+)"
_FRACTION = re.compile(rf"{_DECIMAL} ?/ ?{_DECIMAL}")
_TENOR = re.compile(rf"(?:{_DECIMAL}Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?", re.I)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class CalendarTime(Written):
    """A tenor or a date. Until a `Calendar` settles it, a tenor counts twelfths and 365ths of a
    year, and a date is NaN, which passes every check of order."""


class Period(NamedTuple):
    """A schedule's rule: a tenor, and the times of any first and last date."""

    every: str
    start: float | None = None
    end: float | None = None


class Periodic(tuple[float, ...]):
    """The times that a `Period` makes. Until a `Calendar` settles them, there is one NaN.

    `accruals` has the length of the period that ends on each, if that is not the time between.
    """

    period: Period
    accruals: tuple[float, ...] | None

    def __new__(
        cls,
        times: Iterable[float],
        period: Period | None = None,
        accruals: tuple[float, ...] | None = None,
    ) -> Self:
        made = super().__new__(cls, times)
        made.accruals = accruals
        if period:
            made.period = period
        return made


def as_date(value: object) -> date:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    if not (isinstance(value, str) and _DATE.fullmatch(value)):
        raise ValueError("must be a date, as year-month-day: 2027-06-18")
    try:
        return date.fromisoformat(value)
    except ValueError:
        raise ValueError(f"{value} is not in the calendar") from None


def months_and_days(text: str) -> tuple[int, int] | None:
    """Those of a tenor."""
    if not (text and (found := _TENOR.fullmatch(text))):
        return None
    years, months, weeks, days = (float(part or 0) for part in found.groups())
    if not (12 * years).is_integer():
        raise ValueError(f"the tenor {text} is not a whole number of months")
    return int(12 * years + months), int(7 * weeks + days)


def as_time(value: object) -> float:
    if isinstance(value, CalendarTime):
        return value
    if not isinstance(value, str | date):
        return as_number(value)
    text = value.strip() if isinstance(value, str) else as_date(value).isoformat()
    if _DATE.fullmatch(text):
        return CalendarTime(math.nan, as_date(text).isoformat())
    if tenor := months_and_days(text):
        return CalendarTime(tenor[0] / 12 + tenor[1] / 365, text)
    if (found := _FRACTION.fullmatch(text)) and float(found[2]):
        return float(found[1]) / float(found[2])
    if re.fullmatch(rf"[+-]?{_DECIMAL}(e[+-]?\d+)?", text, re.I):
        return as_number(float(text))
    raise ValueError(f"must be {TIME_FORMS}")


def is_a_date(time: float) -> bool:
    return isinstance(time, CalendarTime) and not months_and_days(time.text)


def identity(time: float) -> float | str:
    """Equal for equal times. A date is NaN until it is settled, so it goes by its text."""
    return time.text if isinstance(time, CalendarTime) and time != time else round(time, 12)


def in_order(times: Sequence[float]) -> list[float]:
    """The distinct times, sorted. A mix of dates and other times keeps its order."""
    distinct = {identity(time): time for time in reversed(times)}
    if len(set(map(type, distinct))) > 1:
        return [distinct[key] for key in dict.fromkeys(map(identity, times))]
    return [distinct[key] for key in sorted(distinct)]


def as_maturity(value: object) -> float:
    time = as_time(value)
    if time <= 0:
        least = "after valuation_date" if is_a_date(time) else "greater than 0"
        raise ValueError(f"must be {least}")
    if time > MAX_YEARS:
        raise ValueError(f"must be at most {MAX_YEARS} years")
    return time


def refuse_disorder(times: Sequence[float]) -> None:
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise ValueError(
                f"the times must increase, but {shown(later)} follows {shown(earlier)}"
            )


def _as_period(given: Mapping[str, Any]) -> Period:
    given = {key: value for key, value in given.items() if value is not None}
    if unknown := sorted(map(str, given.keys() - set(Period._fields))):
        raise ValueError(f"has the key {unknown[0]}; a schedule's keys are every, start and end")
    every = "1D" if given.get("every") == "daily" else str(given.get("every", "")).upper()
    if not any(months_and_days(every) or ()):
        raise ValueError("needs every, as a tenor such as 3M, 1W or daily")
    ends = (as_time(given[key]) if key in given else None for key in ("start", "end"))
    return Period(every, *ends)


def as_schedule(value: object) -> int | tuple[float, ...]:
    if isinstance(value, Periodic):
        return value
    if isinstance(value, Mapping) or (isinstance(value, str) and value == "daily"):
        period = _as_period(value if isinstance(value, Mapping) else {"every": value})
        return Periodic([math.nan], period)
    if isinstance(value, Integral) and not isinstance(value, bool):
        if not 1 <= int(value) <= MAX_DATES:
            raise ValueError(f"a count of dates must lie between 1 and {MAX_DATES}")
        return int(value)
    if not isinstance(value, list | tuple | np.ndarray) or not 1 <= len(value) <= MAX_DATES:
        raise ValueError(f"must be {SCHEDULE_FORMS}")
    times = tuple(as_time(time) for time in value)
    refuse_disorder(times)
    return times


def word_or_schedule(*words: str) -> PlainValidator:
    def validated(value: object) -> object:
        if isinstance(value, str) and value in words:
            return value
        if isinstance(value, str | float | bool | None) and value != "daily":
            raise ValueError(f"must be {', '.join(words)}, {SCHEDULE_FORMS}")
        return as_schedule(value)

    return PlainValidator(validated)


def as_lag(value: object) -> str | float:
    """Business days as `3BD`, a tenor as its text, or a part of a year."""
    if isinstance(value, str) and re.fullmatch(r"\d{1,3}BD", value.strip(), re.I):
        return value.strip().upper()
    with suppress(ValueError):
        if 0 <= (time := as_time(value)) < 1:
            return time.text.upper() if isinstance(time, CalendarTime) else time
    raise ValueError("must be under a year, in days such as 10D or business days such as 3BD")


def as_tenor(value: object) -> str:
    """A period's length as a tenor's text. Years must make whole months."""
    with suppress(ValueError):
        time = as_time(value)
        if isinstance(time, CalendarTime) and time > 0:
            return time.text.upper()
        if time > 0 and math.isclose(months := 12 * time, round(months), rel_tol=1e-3):
            return f"{round(months)}M"
    raise ValueError("must be a tenor such as 3M or 1Y, or years that make whole months")


Tenor = Annotated[Any, PlainValidator(as_tenor)]
Lag = Annotated[str | float, PlainValidator(as_lag)]
Time = Annotated[float, PlainValidator(as_time)]
Maturity = Annotated[float, PlainValidator(as_maturity)]
Schedule = Annotated[int | Sequence[float], PlainValidator(as_schedule)]


def times_of(schedule: Schedule, maturity: float, key: str) -> Array:
    """Those that have passed are among them."""
    if isinstance(schedule, int):
        return np.linspace(0, maturity, schedule + 1)[1:]
    if schedule[-1] > maturity + SAME_TIME * abs(maturity):
        raise InputError(
            f"{key}: {shown(schedule[-1])} is after payoff.maturity ({shown(maturity)})"
        )
    return np.array(schedule)


def merged(kept: Array, others: Array) -> Array:
    """`kept`, which ends at maturity, and those of `others` before it that are times apart."""
    dates = kept
    for time in others[(others > 0) & (others < kept[-1])]:
        if np.abs(dates - time).min() > SAME_TIME * kept[-1]:
            dates = np.append(dates, time)
    return np.sort(dates)


def nearest(dates: Array, times: Array) -> Array:
    """Each of `times` as it stands among `dates`."""
    return np.array([dates[np.abs(dates - time).argmin()] for time in times])
