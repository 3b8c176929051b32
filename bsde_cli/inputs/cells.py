"""What one cell holds: a number, a date, a tenor, or a mark for a missing figure."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

from bsde_cli.units.times import as_time

Row = tuple[int, list[str]]  # its line in the file, and its cells up to the last that is filled

SPREADSHEET_ERROR = re.compile(r"#N/A.*|#[A-Z/0]+[!?]")

_GAP = re.compile(r"|[-\u2013\u2014]+|\.|n/?a|nan|null|none|nd", re.I)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'", "\u200b": None, "\ufeff": None})
_CURRENCIES = re.compile(r" ?[$€£¥] ?")
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-|\u2013(.+)")
_NUMBER = re.compile(
    r"(?P<sign>[+-]?)(?=[.,]?\d)"
    r"(?P<whole>\d*|[1-9]\d{0,2}(?P<group>[.,' ])(\d{2,3}(?P=group))*\d{3})"
    r"((?!(?P=group))(?P<mark>[.,])(?P<decimals>\d*))?"
    r"(?P<exponent>e[+-]?\d{1,3})? ?(?P<unit>%|bps?)?",
    re.I | re.A,
)
_TENOR_IN_WORDS = re.compile(
    r"(\d+\.?\d*)[ -]?(y|m|w|d)(?:ears?|rs?|onths?|os?|eeks?|ks?|ays?)?", re.I
)
_OVERNIGHT = {"ON": "1D", "O/N": "1D", "TN": "2D", "T/N": "2D"}
_A_YEAR = {"Y": 1, "M": 12, "W": 365 / 7, "D": 365}
_DAY_AND_MONTH = re.compile(r"(?:[a-z]+\.?,? )?(\d\d?)([/. -])(\d\d?)\2(\d{4}|\d\d)\b", re.I)
_SERIAL_ZERO = date(1899, 12, 30)


class Stored(str):
    """A number that a workbook or YAML stores as one, so that its point is a decimal point.

    It is equal only to itself, since a text cell with the same digits may mean another number.
    """

    __slots__ = ()
    __eq__, __ne__, __hash__ = object.__eq__, object.__ne__, object.__hash__


def plain(text: str) -> str:
    """Replace typographic digits, spaces and signs by the ordinary ones."""
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)


def is_gap(cell: str) -> bool:
    return bool(_GAP.fullmatch(cell) or SPREADSHEET_ERROR.fullmatch(cell))


def number_parts(cell: str) -> re.Match[str] | None:
    """A currency's sign is passed over. Accountants write -2 as (2) or 2-."""
    text = _CURRENCIES.sub("", cell[:400])
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2] or negative[3]}"
    return _NUMBER.fullmatch(text)


def is_number(cell: str) -> bool:
    return number_parts(cell) is not None


def has_two_readings(number: re.Match[str]) -> bool:
    """Whether its one mark may be a decimal mark or a thousands separator, as in 1,250."""
    return re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", number[0]) is not None


def counted(number: float, unit: str) -> float:
    """Whole months, weeks or days make a tenor, which then follows the day count."""
    letter = unit[0].upper()
    is_a_tenor = letter != "Y" and number >= 0 and float(number).is_integer()
    return as_time(f"{number:.0f}{letter}") if is_a_tenor else float(number) / _A_YEAR[letter]


def tenor_in(cell: str) -> float | None:
    """From `6M`, `2 Yr`, `O/N` or `180/365`."""
    spelled = _TENOR_IN_WORDS.fullmatch(cell)
    text = f"{spelled[1]}{spelled[2].upper()}" if spelled else _OVERNIGHT.get(cell.upper(), cell)
    if not (is_number(cell) or re.match(r"\d{4}-", cell)):
        with suppress(ValueError):
            return as_time(text[:40])
    return counted(float(spelled[1]), spelled[2]) if spelled else None


def date_readings(cell: str) -> dict[str, date]:
    """The dates that a cell could be, by the order of their parts, such as `dmy`. The one key is
    `any` where the spelling leaves no choice. A weekday and a time of day are passed over."""
    if re.fullmatch(r"[3-7]\d{4}(\.\d*)?", cell):  # a spreadsheet's count of days, 1982 to 2119
        return {"any": _SERIAL_ZERO + timedelta(int(float(cell)))}
    if re.fullmatch(r"[12]\d{9}(\d{3})?", cell):  # Unix time, in seconds or milliseconds
        return {"any": datetime.fromtimestamp(int(cell[:10]), UTC).date()}
    if not (found := _DAY_AND_MONTH.match(cell)):
        has_parts = len(re.findall(r"\d+|[a-z]+", cell, re.I)) > 2 and not is_number(cell)
        day = _parsed(cell) if has_parts or re.fullmatch(r"(19|20|21)\d{6}", cell) else None
        return {"any": day} if day else {}
    first, mark, second, last = found.groups()
    places = {"dmy": (first, second), "mdy": (second, first), "ymd": (last, second)}
    orders = places if len(last) == 2 else ["dmy"] if mark == "." else ["dmy", "mdy"]
    days = {order: _parsed(cell, order) for order in orders}
    return {
        order: day
        for order, day in days.items()
        if day and (day.day, day.month) == tuple(map(int, places[order]))
    }


def _parsed(cell: str, order: str = "mdy") -> date | None:
    from dateutil.parser import parse

    if len(cell) > 60 or not re.search(r"\d\d", cell):
        return None
    with suppress(ValueError, OverflowError):
        is_first = {"dayfirst": order == "dmy", "yearfirst": order == "ymd"}
        day = parse(cell, default=datetime.min, ignoretz=True, **is_first).date()
        return day if 1900 <= day.year < 2200 else None
    return None


def is_spelled_time(cell: str) -> bool:
    """Whether the cell is a tenor or a date, and not a plain number."""
    return not is_number(cell) and (tenor_in(cell) is not None or bool(date_readings(cell)))


def is_figure(cell: str) -> bool:
    return is_number(cell) or is_spelled_time(cell)
