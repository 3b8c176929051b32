"""Split the text of a CSV file into rows of cells."""

import csv
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from bsde_cli.inputs.cells import PADDING, Row, plain
from bsde_cli.inputs.limits import TITLE_LINES, Limits
from bsde_cli.support.errors import InputError

_MOST_LINES = 2**21  # empty ones included; twice the rows that a spreadsheet can export
_LONGEST_LINE = 2**20  # characters; 10,000 numbers at full precision take a fifth of it

_QUOTED = re.compile(r'(?:^|(?<=[,;\t|])) *"(?:[^"]|"")*+"(?= *(?:[,;\t|]|$))', re.MULTILINE)
_COMMENT = re.compile(r'\s*"?#+( |$)')
_SEPARATOR_HINT = re.compile(r'\s*"?sep=.', re.I)
_BREAK = "\x01"  # stands for a line break within a cell


def text_rows(
    path: Path,
    text: str,
    limits: Limits,
    is_heading: Callable[[str], bool],
    header_score: Callable[[list[str]], int] | None,
) -> tuple[list[Row], list[Row], str]:
    """Give the rows that are not empty, the comments, and the delimiter."""
    lines: dict[int, str] = {}
    comments: dict[int, str] = {}
    for number, line in _filled_lines(path, plain(text)):
        (comments if _COMMENT.match(line) else lines)[number] = line
        if number > limits.rows:
            limits.check_while_reading(path, max(len(lines), len(comments)), 0)
    texts = list(lines.values())
    delimiter = _delimiter_of_header(texts, header_score) if header_score else _delimiter(texts)
    if delimiter == "," and any(is_heading(line.strip()) for line in texts[:TITLE_LINES]):
        delimiter = ";"  # under a header of one cell, a comma can only be part of the number
    rows, width = [], 0
    shared: dict[str, str] = {}  # equal cells share one string, which keeps a large matrix small
    try:
        for number, line in lines.items():
            cells = _cells(line, delimiter)
            if len(cells) > width:
                width = len(cells)
                limits.check_while_reading(path, len(lines), width)
            if cells:
                rows.append((number, list(map(shared.setdefault, cells, cells))))
        return rows, [(n, _cells(line, delimiter)) for n, line in comments.items()], delimiter
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from None


def _filled_lines(path: Path, text: str) -> Iterator[tuple[int, str]]:
    """Give each line with its number. A line break within quotes does not end a line."""
    if text.count("\n") > _MOST_LINES:
        raise InputError(f"{path}: has more than the limit of {_MOST_LINES:,} lines")
    lines = text.split("\n")
    if any(line.count('"') % 2 for line in lines):
        lines = _QUOTED.sub(lambda cell: cell[0].replace("\n", _BREAK), text).split("\n")
    number = 1
    for line in lines:
        if len(line) > _LONGEST_LINE:
            raise InputError(
                f"{path}, line {number}: longer than the limit of {_LONGEST_LINE:,} characters"
            )
        if line.strip(' \t,;|"') and not _SEPARATOR_HINT.match(line):
            yield number, line.replace(_BREAK, " ")
        number += 1 + line.count(_BREAK)


def _delimiter(lines: list[str]) -> str:
    """Judge by the last two lines: neither is a title, but the last may be the tip of a triangle.

    The comma is tried last, since it may also be a decimal mark.
    """
    for line in reversed(lines[-2:] if len(lines) > 2 else lines[-1:]):
        bare = re.sub(r'"[^"]*"', "", line).strip(" ")
        if mark := next((mark for mark in ";\t|," if mark in bare), None):
            return mark
        if re.search(r"\d +[+-]?\d*\.\d", bare):
            return " "
    return ","


def _delimiter_of_header(lines: list[str], score: Callable[[list[str]], int]) -> str:
    def best(mark: str) -> int:
        return max((score(line.split(mark)) for line in lines[:TITLE_LINES]), default=0)

    return max(",;\t| ", key=best)


def _cells(line: str, delimiter: str) -> list[str]:
    """Split a line, up to its last filled cell."""
    line = line.strip(" ").rstrip(delimiter)
    if '"' not in line and not any(map(line.__contains__, PADDING)):
        return line.split(delimiter)
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip(PADDING) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
