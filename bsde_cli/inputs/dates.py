"""A column of dates, in any spelling that has one reading."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.I)
_CLOCK = re.compile(r"[ T]\d{1,2}:\d\d.*$")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b", re.I)
_PART = re.compile(r"\d+|[a-z]+", re.I)
_SHAPE = re.compile(r"[a-z\d][a-z\d ,./-]{4,30}", re.I)
_SERIAL = re.compile(r"[3-7]\d{4}(\.0*)?")  # A spreadsheet's count of days, from 1982 to 2119.
_SERIAL_ZERO = date(1899, 12, 30)
_CENTURY_PIVOT = 70

# By the order of its parts, such as `dmy`, the dates that a cell could be.
Readings = dict[str, date]


def _month(name: str) -> int:
    found = [n for n, month in enumerate(_MONTHS, 1) if month.startswith(name.lower())]
    return found[0] if found and len(name) >= 3 else 0


def _orders(parts: Sequence[str], text: str) -> tuple[str, ...]:
    if len(parts[0]) == 4 and parts[0].isdecimal():
        return ("ymd",)
    if parts[0].isalpha():
        return ("mdy",)
    if parts[1].isalpha() or ("." in text and len(parts[2]) == 4):
        return ("dmy",)
    return ("dmy", "mdy") if len(parts[2]) == 4 else ("dmy", "mdy", "ymd")


def readings(cell: str) -> Readings:
    """It is empty if the cell is no date. A weekday and a time of day are passed over."""
    text = _ORDINAL.sub("", _CLOCK.sub("", _WEEKDAY.sub("", cell[:80]))).strip()
    if _SERIAL.fullmatch(text):
        return {"serial": _SERIAL_ZERO + timedelta(int(float(text)))}
    parts = [text[:4], text[4:6], text[6:]] if re.fullmatch(r"\d{8}", text) else _PART.findall(text)
    if len(parts) != 3 or not _SHAPE.fullmatch(text):
        return {}
    found = {}
    for order in _orders(parts, text):
        part = dict(zip(order, parts, strict=True))
        with suppress(ValueError):
            year, month = int(part["y"]), part["m"]
            if len(part["y"]) == 2:
                year += 2000 if year < _CENTURY_PIVOT else 1900
            if 1900 <= year < 2200:
                number = _month(month) if month.isalpha() else int(month)
                found[order] = date(year, number, int(part["d"]))
    return found


def column_of_dates(cells: Sequence[str]) -> list[date]:
    """A cell such as 03/04/2027 takes the one order that fits all the cells which are like it."""
    found = {cell: readings(cell) for cell in dict.fromkeys(cells)}
    in_digits = [each for cell, each in found.items() if _could_be_open(cell)]
    orders = set.intersection(*map(set, in_digits)) if in_digits else set()
    dates = {}
    for cell, each in found.items():
        if not each:
            raise ValueError(f"'{cell[:30]}' is not a date")
        fitting = {each[order] for order in orders} if _could_be_open(cell) else set(each.values())
        if not fitting:
            raise ValueError("some dates have the day first, and others the month")
        if len(fitting) > 1:
            raise ValueError(
                f"'{cell[:30]}' may be {' or '.join(map(str, sorted(fitting)))}. Write the dates "
                "as year-month-day"
            )
        dates[cell] = fitting.pop()
    return [dates[cell] for cell in cells]


def first_in_doubt(cells: Sequence[str]) -> str:
    """The cell for which `column_of_dates` refuses these, which are all dates."""
    in_digits = {cell: readings(cell) for cell in cells if _could_be_open(cell)}
    orders = {"dmy", "mdy", "ymd"}
    for cell, each in in_digits.items():
        if not (orders := orders & each.keys()):
            return cell
    return next(cell for cell, each in in_digits.items() if len({each[o] for o in orders}) > 1)


def _could_be_open(cell: str) -> bool:
    """Whether its spelling alone leaves the order of day and month open."""
    return re.match(r"\d\d?[/. -]\d\d?[/. -]\d", _WEEKDAY.sub("", cell)) is not None
