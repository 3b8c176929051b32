"""Find the rows that sum or average the others. Total is also the name of a company."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsde_cli.inputs.cells import Row, cell_at, is_number
from bsde_cli.inputs.sheets import Sheet
from bsde_cli.support.tensors import Array

_LABEL = re.compile(
    r"(?P<prefix>grand |sub-? ?)?"
    r"(totals?|totale|totaal|sum|summe|gesamt|(?P<mean>average|avg|mean))\b(?P<rest>.{0,20})",
    re.I,
)
_ROUNDING = 1e-3  # as a share of the total


class Total(NamedTuple):
    label: str
    is_certain: bool  # or else the row could also be an asset


def find_totals(
    sheet: Sheet, body: Sequence[Row], figures: Sequence[int], name: int | None
) -> dict[int, Total]:
    """Give, by line, the rows that are labelled as a total and match the others in some column.

    `figures` are the columns in which an asset needs a number, and `name` holds its name. A total
    is certain if it lacks a name or a figure, if no asset could bear its label, or if it matches
    in all of several figures.
    """
    labels = {
        i: label for i, (_, cells) in enumerate(body) if (label := _label(cells, figures, name))
    }
    if not labels:
        return {}
    values = _values(sheet, body)
    parts = values.copy()
    parts[list(labels)] = np.nan
    # Sums and counts of the rows before each one, so that no total needs a pass of its own.
    sums, counts = (
        np.cumsum(np.pad(each, ((1, 0), (0, 0))), 0)
        for each in (np.nan_to_num(parts), ~np.isnan(parts))
    )
    totals, since = {}, 0
    for i, label in labels.items():
        matches = np.zeros(values.shape[1], bool)
        for start, end in ((since, i), (0, i), (0, len(body))):
            expected = sums[end] - sums[start]
            if label["mean"]:
                expected /= np.maximum(counts[end] - counts[start], 1)
            matches |= np.abs(expected - values[i]) < _ROUNDING * np.abs(values[i])
        if matches.any():
            line, cells = body[i]
            matches_all = len(figures) > 1 and all(j < len(cells) and matches[j] for j in figures)
            is_certain = label["prefix"] or matches_all or _has_gap(cells, figures, name)
            totals[line], since = Total(label[0], bool(is_certain)), i
    return totals


def is_total_label(cell: str) -> bool:
    return _LABEL.fullmatch(cell) is not None


def left_out(sheet: Sheet, line: int, total: Total) -> str:
    return f"{sheet.path}: left out line {line}, '{total.label}', which summarises other rows."


def _has_gap(cells: Sequence[str], figures: Sequence[int], name: int | None) -> bool:
    has_name = name is None or cell_at(cells, name)
    return not (has_name and all(is_number(cell_at(cells, j)) for j in figures))


def _label(cells: Sequence[str], figures: Sequence[int], name: int | None) -> re.Match[str] | None:
    """Beside a name and all its figures, words such as `Total return` only describe the asset."""
    for j, found in enumerate(map(_LABEL.fullmatch, cells)):
        if found and (j == name or not found["rest"].strip(": ") or _has_gap(cells, figures, name)):
            return found
    return None


def _values(sheet: Sheet, body: Sequence[Row]) -> Array:
    """Give every cell as a number, or NaN. The columns that are used are checked elsewhere."""
    rows = [(line, [cell if is_number(cell) else "" for cell in cells]) for line, cells in body]
    width = max(len(cells) for _, cells in rows)
    try:
        return sheet.reader(rows, gaps=True).array(width)[0]
    except ValueError:  # one column, such as dates written 21.12.2026, must not spoil the others
        return np.hstack([_column(sheet, rows, j) for j in range(width)])


def _column(sheet: Sheet, rows: Sequence[Row], column: int) -> Array:
    try:
        alone = [(line, cells[column : column + 1]) for line, cells in rows]
        return sheet.reader(alone, gaps=True).array(1)[0]
    except ValueError:
        return np.full((len(rows), 1), np.nan)
