"""From tenors, dates and periodic schedules to years."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from functools import cached_property, partial
from itertools import groupby, pairwise
from typing import Annotated, Any, Literal, Self

from dateutil.relativedelta import relativedelta
from pydantic import BeforeValidator, PlainValidator, model_validator

from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.units import business_days
from bsde_cli.units.business_days import Markets
from bsde_cli.units.numbers import shown
from bsde_cli.units.periods import Anchor, Roll
from bsde_cli.units.times import (
    MAX_DATES,
    MAX_YEARS,
    SAME_TIME,
    CalendarTime,
    Period,
    Periodic,
    Time,
    as_date,
    as_time,
    months_and_days,
)

Date = Annotated[date, PlainValidator(as_date)]
DayCount = Annotated[
    Literal["act_365", "act_360", "30_360", "act_act", "bus_252"],
    BeforeValidator(lambda given: "30_360" if given == 30_360 else given),  # as YAML reads it
]

_TENTH_OF_A_DAY = 0.1 / 360
_ROUNDING = 1e-9


class FixedDate(date):
    """A valuation date that cannot be moved, because the problem's dates were saved as years."""


class Calendar(Checked):
    """Turns dates into years. A date that is listed never moves. One that the contract gives by a
    tenor or a period moves to a business day of `calendar`: by modified following, or for a tenor
    in days or weeks by following.

    `named` lists the dates that a problem uses. Under 30/360 or business days, several of them can
    be the same number of years away, as the 30th and the 31st of a month are. They are then set a
    tenth of a day apart, so that each keeps its own events and its own label. Those that are
    `staying` keep their places if more are named.

    Periodic schedules run from `strike_date` to `maturity`. `has_history` says that the contract
    began before today, so that today cannot stand in for a strike date that is not known.
    """

    valuation_date: Date | None = None
    day_count: DayCount = "act_365"
    calendar: Markets | None = None
    strike_date: Date | None = None
    has_history: bool = False
    maturity: Time = 1.0
    named: tuple[Date, ...] = ()
    staying: tuple[Date, ...] = ()

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.calendar and not self.valuation_date:
            raise InputError("calendar needs valuation_date")
        if self.day_count == "bus_252" and not self.calendar:
            raise InputError("day_count=bus_252 needs calendar, such as weekdays or brazil")
        return self

    def naming(self, parts: object) -> Self:
        """This calendar, with all the dates and tenors that the parts hold."""
        if self.valuation_date is None:
            return self
        days = set()
        for key, held in _calendar_times(parts):
            with suppress(ValueError, OverflowError):  # `settled` names the key at fault
                times = self._times_of(held.period) if isinstance(held, Periodic) else [held]
                days |= {self._day(t.text, key) for t in times if isinstance(t, CalendarTime)}
        return self.model_copy(update={"named": tuple(sorted(days))})

    def also_naming(self, parts: object) -> Self:
        named = sorted({*self.named, *self.naming(parts).named})
        return self.model_copy(update={"named": tuple(named), "staying": self.named})

    @property
    def markets(self) -> Markets | None:
        """`calendar`, as `business_days` takes it."""
        return self.calendar

    def _adjusted(self, day: date, tenor: str) -> date:
        has_months = (months_and_days(tenor) or (0, 0))[0] > 0
        return business_days.adjusted(self.markets, day, has_months)

    def _day(self, text: str, key: str) -> date:
        assert self.valuation_date
        if (tenor := months_and_days(text)) is None:
            return as_date(text)
        day: date = self.valuation_date + relativedelta(months=tenor[0], days=tenor[1])
        return self._adjusted(day, text) if key.startswith("payoff") and any(tenor) else day

    def _year_fraction(self, end: date) -> float:
        start = self.valuation_date
        assert start
        if self.day_count == "act_act":
            return business_days.actual_actual(start, end)
        if self.day_count == "bus_252" and self.markets:
            return business_days.business_252(self.markets, start, end)
        if self.day_count == "30_360":
            return business_days.thirty_360(start, end)
        return (end - start).days / self._days_a_year

    @cached_property
    def _years_of_named(self) -> dict[date, float]:
        """Of dates that coincide, today stays in place, or else the last, which may be maturity."""
        assert self.valuation_date
        years = {}
        for day in sorted({self.valuation_date, *self.named}):
            with suppress(ValueError):
                years[day] = self._year_fraction(day)
        longest = min(max(years.values(), default=0), MAX_YEARS)
        gap, apart = max(_TENTH_OF_A_DAY, 2 * SAME_TIME * longest), dict[date, float]()
        for time, tied in groupby(years, years.__getitem__):
            days = list(tied)
            last = max(days, key=lambda day: (day in self.staying, day))
            stays = days.index(self.valuation_date if time == 0 else last)
            apart |= {day: time + (i - stays) * gap for i, day in enumerate(days)}
        return apart

    @property
    def _days_a_year(self) -> int:
        return 360 if self.day_count in ("act_360", "30_360") else 365

    def years(self, given: object, key: str) -> float:
        with _naming(key):
            time = as_time(given)
            if not isinstance(time, CalendarTime):
                return time
            return CalendarTime(self._years_of(time.text, key), time.text)

    def _years_of(self, text: str, key: str) -> float:
        if self.valuation_date is not None:
            day = self._day(text, key)
            return self._years_of_named.get(day) or self._year_fraction(day)
        if (tenor := months_and_days(text)) is None:
            raise ValueError(f"the date {text} needs valuation_date")
        return tenor[0] / 12 + tenor[1] / self._days_a_year

    @cached_property
    def _named_by_years(self) -> dict[float, date]:
        return {round(time, 9): day for day, time in self._years_of_named.items()}

    def day_at(self, years: float) -> date:
        """The named date that lies so far ahead, or else the first day that is not nearer."""
        today = self.valuation_date
        assert today
        if day := self._named_by_years.get(round(years, 9)):
            return day
        # Under any of the day counts, a year has 300 to 430 days.
        low, high = sorted(int(years * days) for days in (300, 430))
        last = (date.max - today).days
        ahead = range(min(low, last) - 10, min(high + 10, last))
        place = bisect_left(
            ahead, years - _ROUNDING, key=lambda n: self._year_fraction(today + timedelta(n))
        )
        return today + timedelta(ahead.start + place)

    def date_of(self, years: float) -> date | None:
        """The date that lies exactly so far ahead, if any."""
        if self.valuation_date is None:
            return None
        if years == 0:
            return self.valuation_date
        day = self.day_at(years)
        return day if abs(self._years_of(day.isoformat(), "") - years) < _ROUNDING else None

    def periods_ahead(self, count: int, tenor: str) -> float:
        """The end of so many periods from today, as a contract would count them."""
        months, days = months_and_days(tenor) or (0, 0)
        return float(self.years(f"{count * months}M{count * days}D", "payoff"))

    def later_by(self, time: float, lag: str | float, key: str) -> float:
        """When a payment falls that is decided at `time`."""
        if not isinstance(lag, str):
            return time + lag
        with _naming(key):
            if lag.endswith("BD"):
                if not self.markets:
                    raise ValueError(f"{lag} counts business days, so it needs calendar")
                day = self.day_at(time)
                paid = business_days.business_days_later(self.markets, day, int(lag[:-2]))
            elif self.valuation_date:
                day, (months, days) = self.day_at(time), months_and_days(lag) or (0, 0)
                paid = day + relativedelta(months=months, days=days)
                paid = self._adjusted(paid, lag) if paid > day else day
            else:
                return time + self._years_of(lag, key)
            # A time between two days keeps its fraction of a day.
            years = [self._years_of(each.isoformat(), key) for each in (day, paid)]
            return max(years[1] + (time - years[0]), time)

    def _as_day(self, time: float) -> date:
        return (
            self._day(time.text, "payoff") if isinstance(time, CalendarTime) else self.day_at(time)
        )

    def _anchor(self, time: float) -> Anchor:
        """A tenor of months keeps today's day of the month, even where a short month cut it."""
        assert self.valuation_date
        tenor = months_and_days(time.text) if isinstance(time, CalendarTime) else None
        if tenor is None:
            return Anchor(self._as_day(time))
        return Anchor(self._day(shown(time), ""), None if tenor[1] else self.valuation_date.day)

    def _last_anchor(self, period: Period) -> Anchor:
        return self._anchor(self.maturity if period.end is None else period.end)

    def _roll(self, period: Period) -> Roll:
        return Roll(period.every, self.markets, partial(self._adjusted, tenor=period.every))

    def _span(self, period: Period) -> tuple[Anchor, date]:
        """The day from which the periods are counted, and the last date."""
        assert self.valuation_date
        if period.start is None and self.has_history and not self.strike_date:
            raise ValueError(
                "with fixings, a schedule must know when it began. Give it a start, or give "
                "payoff.initial_levels as the strike date"
            )
        start, end = Anchor(self.strike_date or self.valuation_date), self._as_day(self.maturity)
        if period.start is not None:
            start = self._anchor(period.start)
        if period.end is not None and (own := self._as_day(period.end)) != end:
            moved = self._adjusted(own, period.every)
            end = min(moved, end) if own < end else own
        if (first := start.day if period.start is None else self._as_day(period.start)) > end:
            raise ValueError(f"its start, {first}, is after its end, {end}")
        return start, end

    def _times_of(self, period: Period) -> list[float]:
        """A date on or before the strike date is no part of the contract."""
        if self.valuation_date is None:
            return self._times_without_days(period)
        (anchor, end), roll = self._span(period), self._roll(period)
        start, is_anchored = anchor.day, period.start is not None or self.strike_date is not None
        if is_anchored or roll.ends_a_period(anchor, end):
            days = roll.forward(anchor, end)
            if period.start is None and (period.every != "1D" or start in days):
                days = days[1:]  # That one is the strike date, wherever it has moved.
        else:
            days = roll.backward(start, self._last_anchor(period), end)
        struck = self.strike_date or (start if start == self.valuation_date else date.min)
        if period.start is not None and start == struck and period.every != "1D":
            days = days[1:]
        times: list[float] = [CalendarTime(math.nan, str(day)) for day in days if day > struck]
        ends_at_maturity = end == self._as_day(self.maturity)
        return [*times, self.maturity if ends_at_maturity else CalendarTime(math.nan, str(end))]

    def _accruals(self, period: Period, times: Sequence[float]) -> tuple[float, ...] | None:
        """Only 30/360 needs them, since under it a period is no difference of two times."""
        if self.day_count != "30_360" or not self.valuation_date:
            return None
        days = map(self._as_day, [period.start or 0.0, *times])
        return tuple(business_days.thirty_360(*ends) for ends in pairwise(days))

    def _times_without_days(self, period: Period) -> list[float]:
        step = self._years_of(period.every, "")
        end = float(self.years(self.maturity if period.end is None else period.end, "payoff"))
        start = None if period.start is None else float(self.years(period.start, "payoff"))
        if (periods := (end - (start or 0)) / step) < 0:
            raise ValueError("its start is after its end")
        if (count := math.ceil(periods - SAME_TIME * end / step)) > MAX_DATES:
            raise ValueError(f"makes more than {MAX_DATES:,} dates, which is the limit")
        if start is None:
            return [end - n * step for n in reversed(range(count))]
        return [*(start + n * step for n in range(start == 0, count)), end]

    def stubs(self, parts: object, accrues_by_length: bool = False) -> Iterator[str]:
        """A caution for each periodic schedule whose last period is short."""
        for key, held in _calendar_times(parts):
            if not isinstance(held, Periodic) or len(held) < 2 or held.period.every == "1D":
                continue
            period = held.period
            if self.valuation_date is None:
                is_whole = abs(held[-1] - held[-2] - self._years_of(period.every, "")) < SAME_TIME
            else:
                is_whole = period.start is None and not self.strike_date
                is_whole = is_whole or self._roll(period).ends_a_period(*self._span(period))
            if not is_whole:
                yield (
                    f"{key}: the last period, from {shown(held[-2])} to {shown(held[-1])}, is "
                    f"shorter than {period.every}."
                    + " Both dates count in full."
                    * (not accrues_by_length)
                )

    def settled(self, value: Any, key: str = "") -> Any:
        """A part, or a field of one, with all its tenors and dates in years. It is the same object
        if they were so already."""
        if isinstance(value, CalendarTime):
            years = self.years(value, key)
            return value if years == value else years
        if isinstance(value, Periodic):
            with _naming(key):
                times = tuple(self.years(each, key) for each in self._times_of(value.period))
                accruals = self._accruals(value.period, times)
            is_same = times == value and accruals == value.accruals
            return value if is_same else Periodic(times, value.period, accruals)
        if isinstance(value, Checked) and not value.has_own_calendar:
            section = value.section or key
            fields = {name: self.settled(each, f"{section}.{name}") for name, each in value}
            changes = {name: new for name, new in fields.items() if new is not getattr(value, name)}
            try:
                return value.model_copy(update=changes) if changes else value
            except InputError as error:  # A curve does not know which key it stands under.
                raise InputError(str(error) if value.section else f"{key}: {error}") from None
        if type(value) not in (tuple, list):
            return value
        items = [each if type(each) is float else self.settled(each, key) for each in value]
        is_same = all(new is old for new, old in zip(items, value, strict=True))
        return value if is_same else type(value)(items)


@contextmanager
def _naming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"{key}: {error}") from None


def _calendar_times(value: Any, key: str = "") -> Iterator[tuple[str, CalendarTime | Periodic]]:
    if isinstance(value, CalendarTime | Periodic):
        yield key, value
    elif isinstance(value, Checked) and not value.has_own_calendar:
        for name, each in value:
            yield from _calendar_times(each, f"{value.section or key}.{name}")
    elif isinstance(value, tuple | list):
        for each in value:
            if type(each) is not float:
                yield from _calendar_times(each, key)
