"""From a column of cells to numbers with units, to dates, or to times."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Self

from bsde_cli.inputs.cells import (
    Stored,
    counted,
    date_readings,
    has_two_readings,
    is_gap,
    is_number,
    number_parts,
    tenor_in,
)
from bsde_cli.inputs.sheets import Sheet
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import Written, as_fraction, bare_among, percentage, volatility_unit
from bsde_cli.units.times import MAX_YEARS, TIME_FORMS, as_time

# From the numbers without a unit to the one unit in which they are plausible, if there is one.
Measure = Callable[[Sequence[float]], str | None]

_UNITS = {
    "bp": re.compile(r"\b(bps?|basis points?)\b"),
    "percent": re.compile(r"%|\b(pct|per ?cent(age)?s?)\b"),
    "fraction": re.compile(r"\b(decimals?|fractions)\b"),
}
_SIGNS = {"bp": "bp", "percent": "%"}
_TIME_UNITS = {
    "business days": r"(business|trading) days",
    "days": r"days?|dte",
    "weeks": r"weeks?",
    "months": r"months?",
    "years": r"years?|yrs?|yearfrac",
}
_BUSINESS_DAYS = 252
_ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}


def words_of(text: str) -> str:
    """`impliedVol_(%)` has the words `implied vol %`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:300])
    return " ".join(re.findall(r"[^\W_]+|%", spaced.lower()))


def unit_in(text: str) -> str | None:
    """A unit that follows a number, as in `shifted by 1%`, is that number's alone."""
    words = re.sub(r"\d ?(%|bps?|percent)", "", words_of(text))
    return next((unit for unit, pattern in _UNITS.items() if pattern.search(words)), None)


@dataclass(frozen=True)
class Column:
    """`key` is our name for it, and `titles` is the text above and below its table."""

    sheet: Sheet
    key: str
    heading: str
    lines: Sequence[int]
    cells: Sequence[str]
    titles: Sequence[str] = ()

    def with_cells(self, cells: Sequence[str]) -> Self:
        return replace(self, cells=cells)

    def only(self, rows: Sequence[int]) -> Self:
        lines, cells = [self.lines[row] for row in rows], [self.cells[row] for row in rows]
        return replace(self, lines=lines, cells=cells)

    def where(self, kept: Sequence[object]) -> Self:
        """With the other cells emptied."""
        return self.with_cells([e if k else "" for e, k in zip(self.cells, kept, strict=True)])

    def refusal(self, cell: str, fault: str, *fixes: str) -> InputError:
        under = f" under '{self.heading[:30]}'" if self.heading else ""
        what = f"'{cell[:30]}'{under} {fault}" if cell else f"the cell{under} is empty"
        return self.sheet.refusal(what, *fixes, line=self.lines[self.cells.index(cell)])

    def refuse_any(self, cells: Iterable[str], fault: str) -> None:
        if (cell := next(iter(cells), None)) is not None:
            raise self.refusal(cell, fault)

    def filled(self, is_text: bool = False) -> Self:
        """Refuse a gap. As a name, `NA` is none."""
        gaps = (e for e in dict.fromkeys(self.cells) if not e or (is_gap(e) and not is_text))
        self.refuse_any(gaps, "is no figure")
        return self

    def distinct(self) -> list[str]:
        return [cell for cell in dict.fromkeys(self.cells) if not is_gap(cell)]

    @cached_property
    def words(self) -> set[str]:
        return {cell.lower() for cell in self.distinct()}

    def numbers(self, unit: str | None = None) -> list[float | None]:
        """None stands for a gap. `unit` is for cells that have none, if the heading has none."""
        sign = _SIGNS.get(unit_in(self.heading) or unit or "", "")
        known = {cell: self._number(cell, sign) for cell in self.distinct()}
        return list(map(known.get, self.cells))

    def _number(self, cell: str, sign: str) -> float:
        if not (parts := number_parts(cell)):
            raise self.refusal(cell, "is not a number")
        whole, decimals = re.sub(r"\D", "", parts["whole"]) or "0", parts["decimals"]
        is_open = has_two_readings(parts) and not isinstance(cell, Stored)
        if is_open and not self._is_decimal_mark(cell, parts["mark"]):
            whole, decimals = whole + decimals, ""
        text = f"{parts['sign']}{whole}{'.' * bool(decimals)}{decimals or ''}"
        text += parts["exponent"] or ""
        if not math.isfinite(float(text)):
            raise self.refusal(cell, "is not a finite number")
        if sign := parts["unit"] or sign:
            return as_fraction(f"{Decimal(text):f}{sign}")
        return Written(float(text), text)

    def _is_decimal_mark(self, cell: str, mark: str) -> bool:
        """For a cell such as 1,250. Semicolons separate the cells where commas mark decimals."""
        sheet, source = self.sheet, self.sheet.source
        if source.options.decimal:
            return mark == {"point": ".", "comma": ","}[source.options.decimal]
        if len(sheet.decimal_marks) == 1:
            return mark in sheet.decimal_marks
        if mark == ("," if sheet.separator == ";" else "."):
            return True
        fixes = (source.fix(f"For a decimal {each}", decimal=each) for each in ("point", "comma"))
        raise self.refusal(cell, "may hold a decimal mark or a thousands separator", *fixes)

    def _own_unit(self) -> str | None:
        given = self.sheet.source.options.unit
        return unit_in(self.heading) or (given.get(self.key) if isinstance(given, dict) else given)

    def stated_unit(self) -> str | None:
        """By the heading, the user or a title, in that order."""
        titled = {unit for title in self.titles if (unit := unit_in(title))}
        return self._own_unit() or (titled.pop() if len(titled) == 1 else None)

    def bare_numbers(self) -> list[float]:
        return bare_among(self.numbers())

    def fractions(self, measure: Measure, is_alone: bool = True) -> list[float | None]:
        """Rates or volatilities. `is_alone` says that the file has no other column of those."""
        amounts = (each for each in self.distinct() if re.search("[$€£¥]", each))
        self.refuse_any(amounts, "is an amount of money, where a rate is needed")
        if not (bare := bare_among(numbers := self.numbers())):
            return numbers
        unit = (stated := self.stated_unit()) or measure(bare)
        # A title's percent sign may be the strikes', and no market's volatility is under 1%.
        is_too_low = measure is volatility_unit and unit != measure(bare) == "fraction"
        if not unit or (is_too_low and not self._own_unit()):
            raise self.unit_refusal(is_alone)
        self.sheet.notes.append(f"{self.key} in {unit.replace('fraction', 'fractions')}")
        found = self.numbers(unit)
        return [each and percentage(each) for each in found] if stated == "fraction" else found

    def unit_refusal(self, is_alone: bool = True) -> InputError:
        size = max(self.bare_numbers(), key=abs)
        units = {"percent": f"{size:g}%", "fraction": f"{100 * size:g}%", "bp": f"{size:g}bp"}
        del units["fraction" if abs(size) >= 10 else "bp"]
        fixes = (
            self.sheet.source.fix(f"If it is {text}", unit=unit if is_alone else {self.key: unit})
            for unit, text in units.items()
        )
        line = self.lines[self.numbers().index(size)]
        what = self.key.replace("_", " ").removesuffix("s")
        return self.sheet.refusal(f"the {what} {size:g} has no unit", *fixes, line=line)

    def dates(self, latest: date | None = None) -> list[date | None]:
        """A date such as 03/04/27 takes the one order of day, month and year that fits all the
        file's dates. A history that should end near `latest` rules out orders that do not."""
        found = {cell: date_readings(cell) for cell in self.distinct()}
        self.refuse_any((cell for cell, each in found.items() if not each), "is not a date")
        order = self._order({c: e for c, e in found.items() if "any" not in e}, latest)
        known = {cell: each.get("any") or each[order] for cell, each in found.items()}
        return list(map(known.get, self.cells))

    def _order(self, open_: dict[str, dict[str, date]], latest: date | None) -> str:
        source = self.sheet.source
        orders = [source.options.date_order] if source.options.date_order else list(_ORDERS)
        for cell, each in open_.items():
            if not (orders := [order for order in orders if order in each]):
                raise self.refusal(cell, "has another order of day and month than the other dates")

        def in_doubt() -> list[str]:
            return [cell for cell, each in open_.items() if len({each[o] for o in orders}) > 1]

        if in_doubt():
            cells = {
                c for _, row in self.sheet.rows for c in row if re.match(r"\d\d?\D\d\d?\D\d", c)
            }
            others = [each for each in map(date_readings, cells) if each and "any" not in each]
            orders = [o for o in orders if all(o in each for each in others)] or orders
        if in_doubt() and latest:
            ends = {order: max(each[order] for each in open_.values()) for order in orders}
            orders = [o for o in orders if abs(ends[o] - latest).days < 366] or orders
        if doubted := in_doubt():
            fixes = (source.fix(f"If it is {open_[doubted[0]][o]}", date_order=o) for o in orders)
            raise self.refusal(doubted[0], "may be more than one date", *fixes)
        if open_:
            self.sheet.notes.append(f"dates with the {_ORDERS[orders[0]]} first")
        return orders[0]

    def times(self, unit: str | None = None) -> list[float | None]:
        """Tenors and dates among them are `CalendarTime`. `unit` is a default for plain numbers."""
        words = words_of(self.heading)
        stated = (e for e, pattern in _TIME_UNITS.items() if re.search(rf"\b({pattern})\b", words))
        unit = next(stated, self.sheet.source.options.time_unit or unit)
        known = {cell: tenor_in(cell) for cell in self.distinct()}
        others = [cell for cell, tenor in known.items() if tenor is None]
        dated = {e for e in others if not (unit and is_number(e)) and date_readings(e)}
        plain = set(others) - dated
        unfit = (e for e in others if e in plain and not (is_number(e) and "%" not in e))
        self.refuse_any(unfit, f"must be {TIME_FORMS}")
        days = self.where([cell in dated for cell in self.cells]).dates()
        known |= {cell: as_time(day) for cell, day in zip(self.cells, days, strict=True) if day}
        bare = replace(self, heading="").where([cell in plain for cell in self.cells]).numbers()
        numbers = {c: e for c, e in zip(self.cells, bare, strict=True) if e is not None}
        if numbers:
            unit = unit or self._years_unless_in_doubt(numbers)
            self.sheet.notes.append(f"{self.key} in {unit}")
            is_business = unit == "business days"
            for cell, number in numbers.items():
                known[cell] = number / _BUSINESS_DAYS if is_business else counted(number, unit)
        return list(map(known.get, self.cells))

    def all_times(self) -> list[float]:
        return [each for each in self.filled().times() if each is not None]

    def _years_unless_in_doubt(self, numbers: dict[str, float]) -> str:
        """Twelve may be months or days, unless it stands beside a part of a year."""
        cell = max(numbers, key=numbers.__getitem__)
        has_a_part = any(0 < each < 1 for each in numbers.values())
        if numbers[cell] < 12 or (has_a_part and numbers[cell] <= MAX_YEARS):
            return "years"
        units = ("days", "months", "years")[: 2 + (numbers[cell] <= MAX_YEARS)]
        fixes = (self.sheet.source.fix(f"For {each}", time_unit=each) for each in units)
        raise self.refusal(cell, f"may be {' or '.join(units)}", *fixes)
