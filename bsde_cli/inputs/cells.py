"""The numbers that cells hold, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from itertools import chain
from pathlib import Path

import numpy as np

from bsde_cli.inputs.numbers import Percentage, Written, last_place
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array

PADDING = " \t\u200b\ufeff"
SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")

_NUMBER = re.compile(r"[+-]?((\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)? ?%?|nan|inf|infinity)", re.I)
_NUMBER_WITH_UNIT = re.compile(r"\D{0,5}\b\d[\d.,' ]*\D{0,8}")
_GROUPED = r"[+-]?[1-9]\d{{0,2}}([{0}]\d{{3}})+"
_EITHER_MARK = re.compile(_GROUPED.format(".,"))
_THOUSANDS = {".": re.compile(_GROUPED.format(",' ")), ",": re.compile(_GROUPED.format(".' "))}
_GAPS = ("", "-")

Row = tuple[int, list[str]]  # its line in the file, and its cells


class Stored(str):
    """A fraction that a workbook stores as a number, so that its point is a decimal point.

    It is equal only to itself, since a text cell with the same digits may mean another number.
    """

    __slots__ = ()
    __eq__, __ne__, __hash__ = object.__eq__, object.__ne__, object.__hash__


def plain(text: str) -> str:
    """Replace typographic digits, spaces and minus signs by the ordinary ones."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def may_be_number(cell: str) -> bool:
    """Whether a person may have meant a number, as in `$4`, `35 bp` or `#N/A`."""
    return any(each.fullmatch(cell) for each in (_NUMBER, _NUMBER_WITH_UNIT, SPREADSHEET_ERROR))


def as_percentage(cell: str) -> str:
    """Add the percent sign that a column's heading gives for all its cells."""
    return type(cell)(f"{cell}%") if cell and not cell.endswith("%") else cell


def cell_at(cells: Sequence[str], column: int) -> str:
    """A row ends at its last filled cell, and is empty beyond it."""
    return cells[column] if column < len(cells) else ""


class NumberReader:
    """Reads the cells of some rows with one decimal mark, which the cells themselves settle.

    With `gaps`, a cell may be empty or a dash. `place` says where a row is, for a message.
    """

    def __init__(
        self,
        path: Path,
        rows: Sequence[Row],
        delimiter: str,
        gaps: bool = False,
        place: Callable[[int], str] | None = None,
    ) -> None:
        self._rows, self._place = rows, place or (lambda line: f"{path}, line {line}")
        distinct = dict.fromkeys(chain.from_iterable(cells for _, cells in rows))
        self._cells = [cell for cell in distinct if not (gaps and cell in _GAPS)]
        for cell in self._cells:
            if not is_number(cell):
                fault = f"'{cell[:30]}' is not a number" if cell else "a number is missing"
                raise self._refusal(cell, fault)
        texts = (cell for cell in self._cells if not isinstance(cell, Stored))
        self.mark = self._decimal_mark(texts, delimiter)

    def number(self, cell: str) -> Written:
        """The result's text has a decimal point, and the digits that were given."""
        mark = "." if isinstance(cell, Stored) else self.mark
        whole, _, fraction = cell.rstrip("% ").partition(mark)
        if _THOUSANDS[mark].fullmatch(whole):
            whole = re.sub("[.,' ]", "", whole)
        text = f"{whole}.{fraction}" if fraction else whole
        try:
            number = float(Decimal(text).scaleb(-2) if cell.endswith("%") else text)
        except (ArithmeticError, ValueError):
            number = math.nan
        if not math.isfinite(number):
            fault = f"'{cell[:30]}' is not a finite number with decimal mark '{mark}'"
            raise self._refusal(cell, fault)
        return Percentage(number, f"{text}%") if cell.endswith("%") else Written(number, text)

    def array(self, width: int) -> tuple[Array, float]:
        """Give the rows with NaN for their gaps, and one unit of the finest digit in them.

        A large matrix repeats few values, so each distinct cell is converted once.
        """
        known, finest = dict.fromkeys(_GAPS, math.nan), 1.0
        for cell in self._cells:
            number = self.number(cell)
            known[cell], finest = float(number), min(finest, last_place([number]))
        values = np.full((len(self._rows), width), np.nan)
        for row, (_, cells) in zip(values, self._rows, strict=True):
            row[: len(cells)] = np.fromiter(map(known.__getitem__, cells), float, len(cells))
        return values, finest

    def _decimal_mark(self, cells: Iterable[str], delimiter: str) -> str:
        """A cell such as 0,25 shows the mark. A cell such as 1,250 relies on the others for it."""
        shown: dict[str, None] = {}
        ambiguous = []
        for cell in cells:
            if (last := max(cell.rfind("."), cell.rfind(","))) < 0:
                continue
            if "." in cell and "," in cell:  # as in 1.400,5, which shows the separator too
                return cell[last]
            if _EITHER_MARK.fullmatch(cell):
                ambiguous.append(cell)
            else:
                shown[cell[last]] = None
        if not shown and delimiter != ";":  # only files with semicolons group digits by points
            ambiguous = [cell for cell in ambiguous if "," in cell]
        if ambiguous and len(shown) != 1:
            raise self._refusal(
                ambiguous[0],
                f"'{ambiguous[0][:30]}' may hold a decimal mark or a thousands separator; "
                "drop the separator, or add a trailing zero to the decimals",
            )
        return next(iter(shown), ".")

    def _refusal(self, cell: str, fault: str) -> InputError:
        line = next(line for line, cells in self._rows if cell in cells)
        return InputError(f"{self._place(line)}: {fault}")
