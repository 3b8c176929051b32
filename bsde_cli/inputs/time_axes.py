"""The times of a file of market data: years, months, days, tenors or dates."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bsde_cli.inputs.columns import Columns, Words, number_in
from bsde_cli.inputs.dates import column_of_dates, readings
from bsde_cli.inputs.times import MAX_YEARS, TIME_FORMS, CalendarTime, as_time
from bsde_cli.support.errors import InputError

_UNITS = {
    **dict.fromkeys(("year", "years", "yr", "yrs", "yearfrac"), "years"),
    **dict.fromkeys(("month", "months"), "months"),
    **dict.fromkeys(("week", "weeks"), "weeks"),
    **dict.fromkeys(("day", "days", "dte"), "days"),
}
UNIT_WORDS = frozenset(_UNITS)
_EXPIRY_WORDS = frozenset(
    (
        *("expiry", "expiries", "expiration", "expirations", "exp", "exdate", "ex"),
        *("maturity", "maturities", "tenor", "tenors", "term", "ttm", "tte", "pillar"),
    )
)
TIME_WORDS = frozenset((*_UNITS, *_EXPIRY_WORDS, "t", "time", "times", "date", "dates"))
# With one of these words, a date is not the one that the figure applies to.
_OTHER_DATES = frozenset(
    (
        *("quote", "trade", "valuation", "as", "asof", "last", "update", "updated"),
        *("declaration", "declared", "announcement", "announced", "record", "pay", "payment"),
    )
)
_IN_WORDS = re.compile(r"(\d+\.?\d*) ?(y|m|w|d)(?:ears?|rs?|onths?|os?|eeks?|ks?|ays?)?", re.I)
_OVERNIGHT = {"ON": "1D", "O/N": "1D", "TN": "2D", "T/N": "2D"}
_A_YEAR = {"months": 12, "weeks": 365 / 7, "days": 365, "business days": 252}
LONGEST_USUAL = 50  # years. Whole numbers beyond it are more likely days.


class TimeAxis(NamedTuple):
    times: list[float]  # tenors and dates among them are `CalendarTime`
    reading: str  # such as `days`
    cautions: list[str]


def time_columns(words: Sequence[Words]) -> list[int]:
    """The columns that may hold the time, the best first. An expiry goes before any other date."""
    found = [i for i, each in enumerate(words) if each & TIME_WORDS and not each & _OTHER_DATES]
    return sorted(found, key=lambda i: not words[i] & {*_EXPIRY_WORDS, *_UNITS})


def _tenor(cell: str) -> float | None:
    spelled = _IN_WORDS.fullmatch(cell)
    text = f"{spelled[1]}{spelled[2].upper()}" if spelled else _OVERNIGHT.get(cell.upper(), cell)
    try:
        return as_time(text)
    except ValueError:
        unit = next((each for each in _A_YEAR if spelled and each[0] == text[-1].lower()), None)
        return float(text[:-1]) / _A_YEAR.get(unit or "", 1) if spelled else None


def is_spelled_time(cell: str) -> bool:
    """Whether the cell is a tenor or a date, and not a plain number."""
    return not number_in(cell) and (_tenor(cell) is not None or bool(readings(cell)))


def _unit_of(heading: Words, numbers: Sequence[float]) -> tuple[str, str]:
    """The unit of plain numbers, and any doubt about it."""
    if units := sorted({_UNITS[word] for word in heading & _UNITS.keys()}):
        is_business = units[-1] == "days" and heading & {"business", "trading"}
        return "business days" if is_business else units[-1], ""
    longest = max(numbers, default=0)
    if not all(float(each).is_integer() for each in numbers) or longest < _A_YEAR["months"]:
        return "years", ""
    unit = "days" if longest > LONGEST_USUAL else "years"
    doubt = f"read the times, up to {longest:g}, as {unit}. Head them years, months or days."
    return unit, doubt if longest <= MAX_YEARS else ""


def _in_years(number: float, unit: str) -> float:
    """Whole days, weeks and months become tenors, which then follow the day count."""
    if unit in ("months", "weeks", "days") and number >= 0 and float(number).is_integer():
        return as_time(f"{number:.0f}{unit[0].upper()}")
    return number / _A_YEAR.get(unit, 1)


def time_axis(
    path: Path, heading: Words, cells: Sequence[tuple[int, str]], numbers: Sequence[float | None]
) -> TimeAxis:
    """`cells` come with their lines. `numbers` has the value of each that is a plain number."""
    texts = [cell for _, cell in cells]
    plain = [each for each in numbers if each is not None]
    # A spreadsheet's count of days, and 20270618, are dates that look like numbers.
    are_dates = not heading & _UNITS.keys() and all(
        readings(cell) for cell, number in zip(texts, numbers, strict=True) if number is not None
    )
    unit, doubt = _unit_of(heading, [] if are_dates else plain)
    found: dict[str, float] = {}
    kinds: dict[str, None] = {}
    dated: dict[str, None] = {}
    for (line, cell), number in zip(cells, numbers, strict=True):
        if cell in found or cell in dated:
            continue
        if number is not None and not are_dates:
            found[cell], kinds[unit] = _in_years(number, unit), None
        elif readings(cell):
            dated[cell] = kinds["dates"] = None
        elif (tenor := _tenor(cell)) is not None:
            found[cell], kinds["tenors" if isinstance(tenor, CalendarTime) else "years"] = (
                tenor,
                None,
            )
        else:
            raise InputError(f"{path}, line {line}: '{cell[:30]}' must be {TIME_FORMS}")
    try:
        found |= zip(dated, map(as_time, column_of_dates(list(dated))), strict=True)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    cautions = [f"{path}: {doubt}"] if doubt else []
    return TimeAxis([found[cell] for cell in texts], " and ".join(kinds), cautions)


def times_in(table: Columns, column: int, numbers: Sequence[float | None]) -> TimeAxis:
    """`numbers` are that column's, from `Columns.figures`."""
    cells = list(zip(table.lines, table.cells(column), strict=True))
    return time_axis(table.path, table.words[column], cells, numbers)


def identity(time: float) -> float | str:
    """Equal for equal times. A date is NaN until it is settled, so it goes by its text."""
    return time.text if isinstance(time, CalendarTime) and time != time else round(time, 12)


def in_order(times: Sequence[float]) -> list[float]:
    """The distinct times, sorted. A mix of dates and other times keeps the order of the file."""
    distinct = {identity(time): time for time in reversed(times)}
    if len(set(map(type, distinct))) > 1:
        return [distinct[key] for key in dict.fromkeys(map(identity, times))]
    return [distinct[key] for key in sorted(distinct)]
