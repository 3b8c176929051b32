"""The rules by which release 0.3.0 made dates, so that its runs stay the contracts it priced."""

from collections.abc import Sequence
from datetime import date

from bsde_cli.units import business_days
from bsde_cli.units.business_days import Markets
from bsde_cli.units.calendar import Calendar
from bsde_cli.units.periods import Anchor
from bsde_cli.units.times import Period


class _CalendarOf030(Calendar):
    """It has QuantLib's holidays alone, adjusts by modified following throughout, rolls from
    adjusted dates, and accrues the difference of two times."""

    @property
    def markets(self) -> Markets | None:
        return business_days.by_quantlib(self.calendar) if self.calendar else None

    def _adjusted(self, day: date, tenor: str) -> date:
        return business_days.adjusted(self.markets, day, True)

    def _anchor(self, time: float) -> Anchor:
        return Anchor(self._as_day(time))

    def _last_anchor(self, period: Period) -> Anchor:
        return Anchor(self._span(period)[1])

    def _accruals(self, period: Period, times: Sequence[float]) -> None:
        return None


class DateOf030(date):
    """A valuation date that brings those rules to any problem that is copied from its own."""

    rules = _CalendarOf030
