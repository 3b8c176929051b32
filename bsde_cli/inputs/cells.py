"""The cells of a CSV file or a workbook, and the numbers that they hold."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from bsde_cli.inputs.numbers import Percentage, Written
from bsde_cli.inputs.textfiles import read_bytes, read_text
from bsde_cli.inputs.workbooks import sheet_rows
from bsde_cli.support.errors import InputError

TITLE_LINES = 20

_NUMBER = re.compile(r"[+-]?((\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)? ?%?|nan|inf|infinity)", re.I)
_GROUPED = r"[+-]?[1-9]\d{{0,2}}([{0}]\d{{3}})+"
_QUOTED = re.compile(r'(?:^|(?<=[,;\t|])) *"(?:[^"]|"")*+"(?= *(?:[,;\t|]|$))', re.MULTILINE)
_TOTAL = re.compile(r"(grand |sub-? ?)?(totals?|totale|totaal|sum|summe|gesamt)\b.{0,20}", re.I)
_BREAK = "\x01"  # stands for a line break within a cell

Row = tuple[int, list[str]]  # its line in the file, and its cells
Cell = tuple[int, str]


class Sheet(NamedTuple):
    path: Path
    rows: list[Row]  # without empty ones and comments
    delimiter: str

    def numbers(self, cells: Sequence[Cell]) -> list[Written]:
        """With one decimal mark for them all, or else say which cell leaves it in doubt."""
        for line, cell in cells:
            if not is_number(cell):
                found = f"'{cell[:30]}' is not a number" if cell else "a number is missing"
                raise InputError(f"{self.path}, line {line}: {found}")
        decimal = _decimal_mark(self.path, cells, self.delimiter)
        return [_number(self.path, line, cell, decimal) for line, cell in cells]

    def without_totals(self, body: list[Row]) -> list[Row]:
        """A row is one if its label says so and it sums a column, since Total is a name too."""
        kept: list[Row] = []
        since = 0
        for row in body:
            is_labelled = kept and any(map(_TOTAL.fullmatch, row[1]))
            if is_labelled and (self._sums(row, kept) or self._sums(row, kept[since:])):
                since = len(kept)
            else:
                kept.append(row)
        return kept

    def _sums(self, total: Row, above: list[Row]) -> bool:
        for i in (i for i, cell in enumerate(total[1]) if is_number(cell)):
            column = [(line, "".join(cells[i : i + 1])) for line, cells in (*above, total)]
            *parts, whole = self.numbers([each for each in column if is_number(each[1])])
            if whole and abs(sum(parts) - whole) <= 1e-3 * abs(whole):
                return True
        return False


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def named(cells: Sequence[str], columns: re.Pattern[str] | None) -> list[int]:
    return [i for i, name in enumerate(cells) if columns and columns.fullmatch(name.lower())]


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-")


def read_sheet(path: Path, columns: re.Pattern[str] | None = None) -> Sheet:
    """`columns` matches the names that a header may have."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or protected workbook; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        rows = [
            (n, _trimmed(list(map(_plain, row)))) for n, row in enumerate(sheet_rows(path, data), 1)
        ]
        rows = [
            (number, cells) for number, cells in rows if cells and not re.match("#+( |$)", cells[0])
        ]
        margin = min(
            (next(i for i, cell in enumerate(cells) if cell) for _, cells in rows), default=0
        )
        return Sheet(path, [(number, cells[margin:]) for number, cells in rows], "\t")
    lines, number = {}, 1
    joined = _QUOTED.sub(lambda cell: cell[0].replace("\n", _BREAK), _plain(read_text(path)))
    for line in joined.split("\n"):
        if line.strip(' \t,;|"') and not re.match(r'\s*"?(#+( |$)|sep=.)', line, re.I):
            lines[number] = line.replace(_BREAK, " ")
        number += 1 + line.count(_BREAK)
    texts = list(lines.values())
    delimiter = _delimiter(texts)
    if delimiter == "," and named([line.strip() for line in texts[:TITLE_LINES]], columns):
        delimiter = ";"  # under a header of one cell, a comma can only be part of the number
    try:
        return Sheet(path, [(n, _cells(line, delimiter)) for n, line in lines.items()], delimiter)
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from None


def _delimiter(lines: list[str]) -> str:
    """Judged on the last lines, which no title can be; a comma may also be a decimal mark. The very
    last may be the tip of a triangle."""
    for line in reversed(lines[-2:] if len(lines) > 2 else lines[-1:]):
        bare = re.sub(r'"[^"]*"', "", line).strip(" ")
        if mark := next((mark for mark in ";\t|," if mark in bare), None):
            return mark
        if re.search(r"\d +[+-]?\d*\.\d", bare):
            return " "
    return ","


def _cells(line: str, delimiter: str) -> list[str]:
    return _trimmed(next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)))


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip(" \t\u200b\ufeff") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(path: Path, line: int, cell: str, decimal: str) -> Written:
    """Its text has a decimal point, and the digits that were given."""
    grouping = ",' " if decimal == "." else ".' "
    whole, _, fraction = cell.rstrip("% ").partition(decimal)
    if re.fullmatch(_GROUPED.format(grouping), whole):
        whole = re.sub(f"[{grouping}]", "", whole)
    text = f"{whole}.{fraction}" if fraction else whole
    try:
        number = float(Decimal(text).scaleb(-2 if cell.endswith("%") else 0))
    except ArithmeticError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"{path}, line {line}: '{cell}' is not a finite number with decimal mark '{decimal}'"
        )
    return Percentage(number, f"{text}%") if cell.endswith("%") else Written(number, text)


def _decimal_mark(path: Path, cells: Sequence[Cell], delimiter: str) -> str:
    doubtful = None
    for line, cell in cells:
        marks = re.findall(r"[.,]", cell)
        if not marks:
            continue
        if len(set(marks)) > 1 or not re.fullmatch(_GROUPED.format(".,"), cell):
            return str(marks[-1])
        if marks[0] == "," or delimiter == ";":
            doubtful = doubtful or (line, cell)
    if doubtful:
        raise InputError(
            f"{path}, line {doubtful[0]}: '{doubtful[1]}' may hold a decimal mark or a thousands "
            "separator; drop the separator, or add a trailing zero to the decimals"
        )
    return "."
