"""The rows of a CSV file or a workbook, with cautions about those that are left out."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from bsde_cli.inputs.cells import SPREADSHEET_ERROR, NumberReader, Row, is_number
from bsde_cli.inputs.delimited import text_rows
from bsde_cli.inputs.labels import listed
from bsde_cli.inputs.limits import Limits
from bsde_cli.inputs.textfiles import decoded
from bsde_cli.inputs.workbooks import workbook_rows
from bsde_cli.support.errors import InputError

_YEAR = re.compile(r"(19|20)\d\d")


class Sheet(NamedTuple):
    path: Path
    rows: list[Row]  # without empty ones and comments
    delimiter: str
    cautions: tuple[str, ...]

    def reader(self, rows: Sequence[Row], gaps: bool = False) -> NumberReader:
        return NumberReader(self.path, rows, self.delimiter, gaps)

    def skipped(self, titles: Sequence[Row], width: int) -> list[str]:
        """Give a caution if any of the rows taken for titles looks like data with `width` cells."""
        lines = [line for line, cells in titles if _looks_like_data(cells, width)]
        if not lines:
            return []
        return [f"{self.path}: left out the numbers on {listed('line', lines)}, above the data."]


def _looks_like_data(cells: Sequence[str], width: int) -> bool:
    """A title may hold a year, or one other number."""
    count = sum(is_number(cell) and not _YEAR.fullmatch(cell) for cell in cells)
    return count > 1 or (count == 1 and (len(cells) == width or is_number(cells[0])))


def parse_sheet(
    path: Path,
    data: bytes,
    limits: Limits,
    is_heading: Callable[[str], bool] = lambda _: False,
    header_score: Callable[[list[str]], int] | None = None,
) -> Sheet:
    """`is_heading` tells whether a line is the header of a file with one column.

    Where cells may hold lists, the header must settle the delimiter: `header_score` counts the
    known headings in a row.
    """
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or protected workbook; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        (rows, cautions), delimiter = workbook_rows(path, data, limits), "\t"
        comments = [row for row in rows if _is_comment(row)]
        rows = _without_margin([row for row in rows if not _is_comment(row)])
    else:
        text = decoded(path, data)
        rows, comments, delimiter = text_rows(path, text, limits, is_heading, header_score)
        cautions = []
    if lines := [line for line, cells in comments if _holds_number(cells)]:
        cautions.append(f"{path}: left out the numbers on {listed('line', lines)}, marked by #.")
    if lines := [line for line, cells in rows if _is_nearly_comment(cells)]:
        cautions.append(
            f"{path}: did not take {listed('line', lines)} for a comment, which needs a space "
            "after the #."
        )
    return Sheet(path, rows, delimiter, tuple(cautions))


def _is_comment(row: Row) -> bool:
    return re.match("#+( |$)", row[1][0]) is not None


def _is_nearly_comment(cells: Sequence[str]) -> bool:
    """Whether this is a row of numbers that starts as `#AAA` does. `#1` is an ordinary label."""
    first = cells[0]
    is_marked = first.startswith("#") and not first[1:].isdecimal()
    is_error = SPREADSHEET_ERROR.fullmatch(first) and (first == "#N/A" or first[-1] in "!?")
    return is_marked and not is_error and _holds_number(cells)


def _holds_number(cells: Sequence[str]) -> bool:
    return any(is_number(cell.lstrip("# ")) for cell in cells)


def _without_margin(rows: list[Row]) -> list[Row]:
    """Drop the empty columns on the left."""
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(line, cells[margin:]) for line, cells in rows]
