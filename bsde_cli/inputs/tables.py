"""A block of numbers with its labels, as people and spreadsheets save it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bsde_cli.inputs.cells import TITLE_LINES, is_number, named, read_sheet
from bsde_cli.inputs.numbers import last_place
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array

_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")


@dataclass(frozen=True)
class Table:
    values: Array  # [row, column]
    header: list[str]  # lower case; empty where the file has none
    labels: list[str]  # the text that leads each row, likewise
    last_place: float  # one unit of the finest digit that is given


def read_table(path: Path, columns: re.Pattern[str] | None = None, gaps: bool = False) -> Table:
    """Less titles, header, row labels, totals and empty cells. Where the header has names that
    match `columns`, those columns alone are read. With `gaps`, a missing number is NaN."""
    sheet = read_sheet(path, columns)
    rows = [cells for _, cells in sheet.rows]
    first = _first_data_row(rows, columns)
    header = [cell.lower() for cell in rows[first - 1]] if first else []
    body = sheet.rows[first:] if gaps else sheet.without_totals(sheet.rows[first:])
    if not body:
        raise InputError(f"{path}: found no row of numbers")
    width = max(len(cells) for _, cells in body)
    grid = [cells + [""] * (max(width, len(header)) - len(cells)) for _, cells in body]
    if kept := named(header, columns):
        if width > len(header):
            raise InputError(
                f"{path}: rows have more cells than the header; "
                "with decimal commas, separate the cells with semicolons"
            )
        names = [header[i] for i in kept]
    else:
        numbered = int(first > 0 and _labels_columns(rows[first - 1 :]) and width == len(header))
        kept = [i for i in range(numbered, width) if any(is_number(row[i]) for row in grid)]
        names = [name for name in header if name][-len(kept) :]
    labels = [row[kept[0] - 1].lower() for row in grid] if kept and kept[0] else []
    cells = [(line, row[i]) for (line, _), row in zip(body, grid, strict=True) for i in kept]
    given = np.array([not gaps or cell not in ("", "-") for _, cell in cells], bool)
    numbers = sheet.numbers([cell for cell, is_given in zip(cells, given, strict=True) if is_given])
    values = np.full(len(cells), np.nan)
    values[given] = numbers
    return Table(values.reshape(len(grid), len(kept)), names, labels, last_place(numbers))


def places(names: Sequence[str], labels: Sequence[str], source: object) -> list[int]:
    """Where each name stands among a file's labels, whatever their case."""
    found: dict[str, list[int]] = {}
    for place, label in enumerate(labels):
        found.setdefault(label.lower(), []).append(place)
    for name in names:
        if len(found.get(name.lower(), [])) != 1:
            count = "more than once" if name.lower() in found else "nowhere"
            raise InputError(f"{source}: {name}, of dynamics.names, is {count} among its labels")
    return [found[name.lower()][0] for name in names]


def _first_data_row(rows: list[list[str]], columns: re.Pattern[str] | None) -> int:
    # A title may hold a number, as in `Spots, 2026`, so a known header settles where data begin.
    for position, cells in enumerate(rows[:TITLE_LINES]):
        if named(cells, columns):
            return position + 1
    for position, cells in enumerate(rows):
        if any(is_number(cell) or _SPREADSHEET_ERROR.fullmatch(cell) for cell in cells):
            if _is_title(rows[position : position + 2]):
                return position + 2
            return position + _labels_columns(rows[position:])
    return len(rows)


def _is_title(rows: list[list[str]]) -> bool:
    """Whether a row of words and numbers is followed by a header."""
    if len(rows) < 2:
        return False
    title, header = rows
    return not is_number(title[0]) and len(header) > 1 and not any(map(is_number, header))


def _labels_columns(rows: list[list[str]]) -> bool:
    """Whether the first row is a header of numbers: `,0,1,2`, which pandas writes above numbered
    rows, or tickers that lead the rows too."""
    corner, *cells = rows[0]
    counted = ([str(start + i) for i in range(len(cells))] for start in (0, 1))
    leading = sorted(row[0] for row in rows[1:])
    return not corner and (cells in counted or sorted(cells) == leading)
