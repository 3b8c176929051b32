"""Holidays, and the day counts that need more than a difference of days.

They come from QuantLib and from exchange_calendars, which no other module imports. Nothing here
uses QuantLib's evaluation date, which is global.
"""

from datetime import date
from functools import cache
from typing import Annotated, Any

from pydantic import PlainValidator

from bsde_cli.support.checked import suggestion

# Each market's class in QuantLib, and its variant there.
MARKETS = {
    "weekdays": ("WeekendsOnly", None),
    "brazil": ("Brazil", "Settlement"),
    "eurex": ("Germany", "Eurex"),
    "frankfurt": ("Germany", "Xetra"),
    "hong_kong": ("HongKong", "HKEx"),
    "london": ("UnitedKingdom", "Exchange"),
    "milan": ("Italy", "Exchange"),
    "nyse": ("UnitedStates", "NYSE"),
    "paris": ("France", "Exchange"),
    "seoul": ("SouthKorea", "KRX"),
    "singapore": ("Singapore", "SGX"),
    "stockholm": ("Sweden", None),
    "sydney": ("Australia", "ASX"),
    "target": ("TARGET", None),
    "tokyo": ("Japan", None),
    "toronto": ("Canada", "TSX"),
    "zurich": ("Switzerland", None),
}
# For these, QuantLib has the banks' holidays, or lacks lunar ones or a new rule. They take their
# exchange's sessions instead, by its code in exchange_calendars. The two agree on the others.
EXCHANGES = {
    "brazil": "BVMF",
    "frankfurt": "XETR",
    "hong_kong": "XHKG",
    "milan": "XMIL",
    "paris": "XPAR",
    "seoul": "XKRX",
    "singapore": "XSES",
    "zurich": "XSWX",
}
FIRST_DAY, LAST_DAY = date(1902, 1, 1), date(2198, 12, 31)  # QuantLib knows a year more each way.
_FIRST_SESSION, _LAST_SESSION = date(1990, 1, 1), date(2149, 12, 31)
_QUANTLIB = " by QuantLib"  # after a market's name


def _as_markets(given: object) -> str | tuple[str, ...]:
    items = given if isinstance(given, list | tuple) and given else [given]
    names = tuple(dict.fromkeys(str(each).strip().lower() for each in items))
    for name in names:
        if name not in MARKETS:
            raise ValueError(f"is not a market that is known; {suggestion(name, list(MARKETS))}")
    return names if len(names) > 1 else names[0]


Markets = Annotated[str | tuple[str, ...], PlainValidator(_as_markets)]


def _quantlib() -> Any:
    import QuantLib

    return QuantLib


def _each(markets: Markets) -> tuple[str, ...]:
    return markets if isinstance(markets, tuple) else (markets,)


def by_quantlib(markets: Markets, only: str | None = None) -> Markets:
    """The same markets, where all or `only` one take QuantLib's holidays."""
    return tuple(e + _QUANTLIB * (e in EXCHANGES and only in (None, e)) for e in _each(markets))


@cache
def _exchange(market: str) -> tuple[date, date, list[date]]:
    """The first and the last day that are known, and the weekdays on which it is closed."""
    import exchange_calendars
    import pandas as pd

    code, first = EXCHANGES[market], _FIRST_SESSION
    bound = exchange_calendars.get_calendar(code, first, first.replace(month=2)).bound_max()
    last = bound.date() if bound else _LAST_SESSION
    sessions = exchange_calendars.get_calendar(code, first, last).sessions
    return first, last, list(pd.bdate_range(first, last).difference(sessions).date)


def _in_quantlib(day: date, markets: Markets = "weekdays") -> Any:
    for market in _each(markets):
        first, last = _exchange(market)[:2] if market in EXCHANGES else (FIRST_DAY, LAST_DAY)
        if not first <= day <= last:
            raise ValueError(
                f"{day} is outside the calendar {market.removesuffix(_QUANTLIB)}, which knows "
                f"{first.year} to {last.year}"
            )
    return _quantlib().Date(day.day, day.month, day.year)


def _checked(moved: Any, markets: Markets) -> date:
    _in_quantlib(day := date(moved.year(), moved.month(), moved.dayOfMonth()), markets)
    return day


@cache
def _holidays(markets: Markets) -> Any:
    quantlib = _quantlib()
    if isinstance(markets, tuple):
        return quantlib.JointCalendar([_holidays(each) for each in markets])
    if markets not in EXCHANGES:
        name, variant = MARKETS[markets.removesuffix(_QUANTLIB)]
        kind = getattr(quantlib, name)
        return kind(getattr(kind, variant)) if variant else kind()
    own = quantlib.BespokeCalendar(markets)
    for weekend in (quantlib.Saturday, quantlib.Sunday):
        own.addWeekend(weekend)
    for day in _exchange(markets)[2]:
        own.addHoliday(_in_quantlib(day))
    return own


def is_business_day(markets: Markets | None, day: date) -> bool:
    """Whether all the markets are open. Without any, every day counts."""
    return markets is None or bool(_holidays(markets).isBusinessDay(_in_quantlib(day, markets)))


def adjusted(markets: Markets | None, day: date, within_the_month: bool = True) -> date:
    """The day itself or the next business day. Within the month, that is modified following, which
    takes the one before if the next is in another month."""
    if markets is None:
        return day
    rule = _quantlib().ModifiedFollowing if within_the_month else _quantlib().Following
    return _checked(_holidays(markets).adjust(_in_quantlib(day, markets), rule), markets)


def business_days_later(markets: Markets, day: date, count: int) -> date:
    moved = _holidays(markets).advance(_in_quantlib(day, markets), count, _quantlib().Days)
    return _checked(moved, markets)


def business_252(markets: Markets, start: date, end: date) -> float:
    """The business days from the earlier date up to but not including the later, over 252. In
    Brazil this convention counts the days of settlement, and not those of trading."""
    if end < start:
        return -business_252(markets, end, start)
    markets = by_quantlib(markets, only="brazil")
    ends = (_in_quantlib(each, markets) for each in (start, end))
    return int(_holidays(markets).businessDaysBetween(*ends)) / 252


def actual_actual(start: date, end: date) -> float:
    """By ISDA's rule, each day counts as a 365th or a 366th of its own year."""
    counter = _quantlib().ActualActual(_quantlib().ActualActual.ISDA)
    return float(counter.yearFraction(_in_quantlib(start), _in_quantlib(end)))


def thirty_360(start: date, end: date) -> float:
    """The bond basis."""
    first = min(start.day, 30)
    last = 30 if end.day == 31 and first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360
