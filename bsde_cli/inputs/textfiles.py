"""Read text and tables of numbers as people and spreadsheets save them."""

import codecs
import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array

MAX_FILE_BYTES = 100 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?((\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)? ?%?|nan|inf|infinity)", re.I)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")
_TITLE_LINES = 20
_GROUPED = r"[+-]?[1-9]\d{{0,2}}([{0}]\d{{3}})+"


def read_text(path: Path) -> str:
    try:
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MB")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or an archive; save it as CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Legacy code pages agree on digits and keys; they differ only in labels and comments.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


@dataclass(frozen=True)
class Table:
    values: Array  # [row, column]
    header: list[str]  # lower case; empty where the file has none
    labels: list[str]  # the text that leads each row, likewise


def read_table(path: Path, columns: re.Pattern[str] | None = None) -> Table:
    """The block of numbers in a CSV file, less titles, header, row labels and empty cells.

    Where the header has names that match `columns`, those columns alone are read.
    """
    rows, delimiter = _rows(path, columns)
    first = _first_data_row([cells for _, cells in rows], columns)
    body = rows[first:]
    if not body:
        raise InputError(f"{path}: found no row of numbers")
    header = [cell.lower() for cell in rows[first - 1][1]] if first else []
    width = max(len(cells) for _, cells in body)
    grid = [cells + [""] * (max(width, len(header)) - len(cells)) for _, cells in body]
    if kept := _named(header, columns):
        if width > len(header):
            raise InputError(
                f"{path}: rows have more cells than the header; "
                "with decimal commas, separate the cells with semicolons"
            )
        names, labels = [header[i] for i in kept], []
    else:
        numbered = int(_counts_columns(header) and width == len(header))
        kept = [i for i in range(numbered, width) if any(_is_number(row[i]) for row in grid)]
        names = [name for name in header if name][-len(kept) :]
        labels = [row[kept[0] - 1].lower() for row in grid] if kept and kept[0] else []
    cells = [(line, row[i]) for (line, _), row in zip(body, grid, strict=True) for i in kept]
    values = np.reshape(_numbers(path, cells, delimiter), (len(grid), len(kept)))
    return Table(values, names, labels)


def _rows(path: Path, columns: re.Pattern[str] | None) -> tuple[list[tuple[int, list[str]]], str]:
    """Each line's number and cells, less empty lines and comments, and the delimiter."""
    text = unicodedata.normalize("NFKC", read_text(path)).replace("\u2212", "-")
    lines = {
        number: line
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;|"') and not re.match(r'\s*"?(#+( |$)|sep=.)', line, re.I)
    }
    texts = list(lines.values())
    delimiter = _delimiter(texts)
    if delimiter == "," and _named([line.strip() for line in texts[:_TITLE_LINES]], columns):
        delimiter = ";"  # under a header of one cell, a comma can only be part of the number
    try:
        return [(number, _cells(line, delimiter)) for number, line in lines.items()], delimiter
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from None


def _first_data_row(rows: list[list[str]], columns: re.Pattern[str] | None) -> int:
    # A title may hold a number, as in `Spots, 2026`, so a known header settles where data begin.
    for position, cells in enumerate(rows[:_TITLE_LINES]):
        if _named(cells, columns):
            return position + 1
    for position, cells in enumerate(rows):
        if any(_is_number(cell) or _SPREADSHEET_ERROR.fullmatch(cell) for cell in cells):
            if _is_title(rows[position : position + 2]):
                return position + 2
            return position + _counts_columns(cells)
    return len(rows)


def _delimiter(lines: list[str]) -> str:
    """Judged on the last line, which no title can be; a comma may also be a decimal mark."""
    last = re.sub(r'"[^"]*"', "", lines[-1]).strip(" ") if lines else ""
    for mark in ";\t|,":
        if mark in last:
            return mark
    return " " if re.search(r"\d +[+-]?\d*\.\d", last) else ","


def _cells(line: str, delimiter: str) -> list[str]:
    reader = csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
    cells = [cell.strip(" \t\u200b\ufeff") for cell in next(reader)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_title(rows: list[list[str]]) -> bool:
    """Whether a row of words and numbers is followed by a header."""
    if len(rows) < 2:
        return False
    title, header = rows
    return not _is_number(title[0]) and len(header) > 1 and not any(map(_is_number, header))


def _counts_columns(cells: list[str]) -> bool:
    """Whether this is a header like `,0,1,2`, which pandas writes above numbered rows."""
    return cells[:1] == [""] and cells[1:] in (
        [str(number) for number in range(start, start + len(cells) - 1)] for start in (0, 1)
    )


def _named(cells: list[str], columns: re.Pattern[str] | None) -> list[int]:
    return [i for i, name in enumerate(cells) if columns and columns.fullmatch(name.lower())]


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _numbers(path: Path, cells: list[tuple[int, str]], delimiter: str) -> list[float]:
    """Convert with one decimal mark for the whole file, or say which cell leaves it in doubt."""
    for line, cell in cells:
        if not _is_number(cell):
            found = f"'{cell[:30]}' is not a number" if cell else "a number is missing"
            raise InputError(f"{path}, line {line}: {found}")
    decimal = _decimal_mark(path, cells, delimiter)
    grouping = ",' " if decimal == "." else ".' "
    numbers = []
    for line, cell in cells:
        whole, _, fraction = cell.rstrip("% ").partition(decimal)
        if re.fullmatch(_GROUPED.format(grouping), whole):
            whole = re.sub(f"[{grouping}]", "", whole)
        try:
            number = float(f"{whole}.{fraction}" if fraction else whole)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(
                f"{path}, line {line}: '{cell}' is not a finite number with decimal mark "
                f"'{decimal}'"
            )
        numbers.append(number / 100 if cell.endswith("%") else number)
    return numbers


def _decimal_mark(path: Path, cells: list[tuple[int, str]], delimiter: str) -> str:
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
