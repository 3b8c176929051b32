"""From tenors and dates to years."""

from bisect import bisect_left
from datetime import date, timedelta
from typing import Annotated, Any, Literal

from dateutil.relativedelta import relativedelta
from pydantic import BeforeValidator, PlainValidator

from bsde_cli.inputs.times import MAX_YEARS, CalendarTime, as_date, as_time, months_and_days
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError

Date = Annotated[date, PlainValidator(as_date)]
DayCount = Annotated[
    Literal["act_365", "act_360", "30_360"],
    BeforeValidator(lambda given: "30_360" if given == 30_360 else given),  # as YAML reads it
]


class Calendar(Checked):
    """No date is moved for a weekend or a holiday."""

    valuation_date: Date | None = None
    day_count: DayCount = "act_365"

    def _years_to(self, end: date) -> float:
        start = self.valuation_date
        assert start
        if self.day_count != "30_360":
            return (end - start).days / self._days_a_year
        first = min(start.day, 30)  # the bond basis
        last = 30 if end.day == 31 and first == 30 else end.day
        return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360

    @property
    def _days_a_year(self) -> int:
        return 365 if self.day_count == "act_365" else 360

    def years(self, given: object, key: str) -> float:
        try:
            time = as_time(given)
            if not isinstance(time, CalendarTime):
                return time
            return CalendarTime(self._years_of(time.text), time.text)
        except (ValueError, OverflowError) as error:
            raise InputError(f"{key}: {error}") from None

    def _years_of(self, text: str) -> float:
        tenor = months_and_days(text)
        if self.valuation_date is None:
            if tenor is None:
                raise ValueError(f"the date {text} needs valuation_date")
            return tenor[0] / 12 + tenor[1] / self._days_a_year
        if tenor is None:
            return self._years_to(as_date(text))
        return self._years_to(self.valuation_date + relativedelta(months=tenor[0], days=tenor[1]))

    def date_of(self, years: float) -> date | None:
        """The first day that lies so far ahead, if one does."""
        if (start := self.valuation_date) is None:
            return None
        days = range(min(366 * MAX_YEARS, (date.max - start).days))
        ahead = bisect_left(days, years - 1e-9, key=lambda n: self._years_to(start + timedelta(n)))
        day = start + timedelta(ahead)
        return day if self._years_to(day) < years + 1e-9 else None

    def settled(self, value: Any, key: str = "") -> Any:
        """A part, or a field of one, with all its tenors and dates in years. It is the same object
        if they were so already."""
        if isinstance(value, CalendarTime):
            years = self.years(value, key)
            return value if years == value else years
        if isinstance(value, Checked):
            fields = {name: self.settled(each, f"{value.section}.{name}") for name, each in value}
            changes = {name: new for name, new in fields.items() if new is not getattr(value, name)}
            return value.model_copy(update=changes) if changes else value
        if type(value) not in (tuple, list):
            return value
        items = [each if type(each) is float else self.settled(each, key) for each in value]
        is_same = all(new is old for new, old in zip(items, value, strict=True))
        return value if is_same else type(value)(items)
