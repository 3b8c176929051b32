"""Schedules: a count of equally spaced times that end at maturity, or a list of times."""

from collections.abc import Sequence
from numbers import Integral
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from bsde_cli.inputs.numbers import as_number
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array

MAX_DATES = 5000
# As a share of the maturity. It lets 0.33333 mean 1/3, and keeps steps that float32 can resolve.
SAME_TIME = 1e-5

SCHEDULE_FORMS = "a count of dates, or a list of times in years such as [0.25,0.6,1]"


def as_schedule(value: object) -> int | tuple[float, ...]:
    if isinstance(value, Integral) and not isinstance(value, bool):
        if not 1 <= int(value) <= MAX_DATES:
            raise ValueError(f"a count of dates must lie between 1 and {MAX_DATES}")
        return int(value)
    if not isinstance(value, list | tuple | np.ndarray) or not 1 <= len(value) <= MAX_DATES:
        raise ValueError(f"must be {SCHEDULE_FORMS}")
    times = tuple(as_number(time) for time in value)
    if times[0] <= 0 or np.any(np.diff(times) <= 0):
        raise ValueError("the times must be positive and increase")
    return times


Schedule = Annotated[int | Sequence[float], PlainValidator(as_schedule)]


def times_of(schedule: Schedule, maturity: float, key: str) -> Array:
    if isinstance(schedule, int):
        return np.linspace(0, maturity, schedule + 1)[1:]
    if schedule[-1] > maturity * (1 + SAME_TIME):
        raise InputError(f"{key}: {schedule[-1]:g} is after payoff.maturity ({maturity:g})")
    return np.array(schedule)


def merged(kept: Array, others: Array) -> Array:
    """`kept`, which ends at maturity, and those of `others` before it that are times apart."""
    dates = list(kept)
    for time in others[(others > 0) & (others < kept[-1])]:
        if np.abs(np.subtract(dates, time)).min() > SAME_TIME * kept[-1]:
            dates.append(time)
    return np.sort(dates)
