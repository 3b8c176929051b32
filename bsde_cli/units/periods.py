"""The days of a schedule that is given by its period, as `daily` and `{every: 3M}` are."""

from collections.abc import Callable, Iterator
from datetime import date
from itertools import count, islice, takewhile
from typing import NamedTuple

from dateutil.relativedelta import relativedelta

from bsde_cli.units.business_days import Markets, is_business_day
from bsde_cli.units.times import MAX_DATES, months_and_days


class Anchor(NamedTuple):
    """The unadjusted date from which periods are counted. Periods of months end on `roll_day`, or
    else on the date's own day of the month."""

    day: date
    roll_day: int | None = None


class Roll(NamedTuple):
    """A schedule's period, and what moves its dates to business days."""

    period: str
    markets: Markets | None
    adjusted: Callable[[date], date]

    def _stepped(self, anchor: Anchor, direction: int) -> Iterator[date]:
        """Each is counted from the anchor, so that a short month moves no later date."""
        months, days = months_and_days(self.period) or (0, 0)
        roll_day = None if days else anchor.roll_day
        for n in count(0, direction):
            yield anchor.day + relativedelta(months=n * months, days=n * days, day=roll_day)

    def _before(self, end: date, unadjusted: Iterator[date]) -> list[date]:
        if self.period == "1D":
            days: Iterator[date] = (day for day in unadjusted if is_business_day(self.markets, day))
        else:
            days = map(self.adjusted, unadjusted)
        if len(found := list(islice(days, MAX_DATES + 1))) > MAX_DATES:
            raise ValueError(f"makes more than {MAX_DATES:,} dates, which is the limit")
        return sorted({day for day in found if day < end})

    def forward(self, start: Anchor, end: date) -> list[date]:
        """From `start`, which is among them, up to `end`, which is not."""
        return self._before(end, takewhile(lambda day: day < end, self._stepped(start, 1)))

    def backward(self, start: date, end: Anchor, last: date) -> list[date]:
        """Those between `start` and the `last` date that are whole periods before `end`."""
        earlier = islice(self._stepped(end, -1), 1, None)
        days = self._before(last, takewhile(lambda day: day > start, earlier))
        return [day for day in days if day > start]

    def ends_a_period(self, start: Anchor, end: date) -> bool:
        """Whether `end` lies whole periods after `start`, moved to a business day or not."""
        for day in self._stepped(start, 1):
            if end in (day, self.adjusted(day)):
                return True
            if day > end:
                break
        return False
