"""Times as years, fractions, tenors or dates, and schedules of them."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from itertools import pairwise
from numbers import Integral
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from bsde_cli.inputs.numbers import Written, as_number, shown
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array

MAX_DATES = 5000
MAX_YEARS = 100
# As a share of the maturity. It lets 0.33333 mean 1/3, and keeps steps that float32 can resolve.
SAME_TIME = 1e-5

TIME_FORMS = "years (0.5), a fraction (180/365), a tenor (6M, 2Y, 3W, 10D) or a date (2027-06-18)"
SCHEDULE_FORMS = "a count of dates, or a list of times such as [0.25,6M,2027-06-18]"

_DECIMAL = r"(\d+\.?\d*|\.\d+)"
_FRACTION = re.compile(rf"{_DECIMAL} ?/ ?{_DECIMAL}")
_TENOR = re.compile(rf"(?:{_DECIMAL}Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?", re.I)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class CalendarTime(Written):
    """A tenor or a date. Until a `Calendar` settles it, a tenor counts twelfths and 365ths of a
    year, and a date is NaN, which passes every check of order."""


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


def as_maturity(value: object) -> float:
    time = as_time(value)
    if time <= 0:
        is_date = isinstance(time, CalendarTime) and not months_and_days(time.text)
        raise ValueError("must be after valuation_date" if is_date else "must be greater than 0")
    if time > MAX_YEARS:
        raise ValueError(f"must be at most {MAX_YEARS} years")
    return time


def refuse_disorder(times: Sequence[float]) -> None:
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise ValueError(
                f"the times must increase, but {shown(later)} follows {shown(earlier)}"
            )


def as_schedule(value: object) -> int | tuple[float, ...]:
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
        if isinstance(value, str | float | bool | None):
            raise ValueError(f"must be {', '.join(words)}, {SCHEDULE_FORMS}")
        return as_schedule(value)

    return PlainValidator(validated)


Time = Annotated[float, PlainValidator(as_time)]
Maturity = Annotated[float, PlainValidator(as_maturity)]
Schedule = Annotated[int | Sequence[float], PlainValidator(as_schedule)]


def times_of(schedule: Schedule, maturity: float, key: str) -> Array:
    """Those that have passed are among them."""
    if isinstance(schedule, int):
        return np.linspace(0, maturity, schedule + 1)[1:]
    if schedule[-1] > maturity * (1 + SAME_TIME):
        raise InputError(
            f"{key}: {shown(schedule[-1])} is after payoff.maturity ({shown(maturity)})"
        )
    return np.array(schedule)


def merged(kept: Array, others: Array) -> Array:
    """`kept`, which ends at maturity, and those of `others` before it that are times apart."""
    dates = list(kept)
    for time in others[(others > 0) & (others < kept[-1])]:
        if np.abs(np.subtract(dates, time)).min() > SAME_TIME * kept[-1]:
            dates.append(time)
    return np.sort(dates)


def nearest(dates: Array, times: Array) -> Array:
    """Each of `times` as it stands among `dates`."""
    return np.array([dates[np.abs(dates - time).argmin()] for time in times])
