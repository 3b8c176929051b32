"""A file with a correlation matrix, or one of its triangles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsde_cli.inputs.cells import is_number, number_parts
from bsde_cli.inputs.columns import Column
from bsde_cli.inputs.labels import comparable, names_among, places
from bsde_cli.inputs.sheets import Sheet, reader
from bsde_cli.inputs.source import Limits
from bsde_cli.inputs.tables import TOTAL, Table, block_in, is_numbering
from bsde_cli.support.tensors import Array
from bsde_cli.units.numbers import last_place

_LIMITS = Limits("a correlation matrix", rows=5_000, columns=5_000, cells=25_000_000)


class Correlations(NamedTuple):
    values: Array
    last_place: float  # one unit of the finest digit that is given
    labels: Sequence[str]


def whole(values: Array) -> Array:
    """From either triangle, with gaps or zeros for the other, or with its rows pushed left."""
    upper = np.triu(np.ones(values.shape, bool), 1)
    if np.array_equal(np.isnan(values), upper[::-1]) and np.all(values[:, 0] == values[0, 0]):
        values = np.array([np.roll(row, i) for i, row in enumerate(values)])
    for empty in (upper, upper.T):
        if np.isnan(values[empty]).all() or not values[empty].any():
            values = np.where(empty & ~np.isnan(values.T), values.T, values)
    return values


def _is_data(cells: Sequence[str]) -> bool:
    """A header holds a number under 2 only if it numbers the columns."""
    labels = [cell for cell in cells if is_number(cell)]
    is_small = any(
        (e := number_parts(cell)) and e["whole"] in ("", "0", "1", "100") for cell in labels
    )
    return is_small and not (len(labels) > 1 and is_numbering(labels))


def _figure_columns(table: Table) -> list[int]:
    """One more than there are rows means that the first holds codes, such as 0700."""
    longest = max((cells for _, cells in table.body), key=len)  # It settles most columns at once.
    found = [
        place
        for place in table.unused()
        if any(map(is_number, longest[place : place + 1]))
        or any(map(is_number, table.cells(place)))
    ]
    if len(table.body) > len(found):
        table.keep(lambda row: not TOTAL.fullmatch(row[1][0]), "totals")
    return found[1:] if len(found) == len(table.body) + 1 and any(table.header) else found


@reader(_LIMITS)
def read_correlations(sheet: Sheet, names: Sequence[str]) -> Correlations:
    """Given `names` pick and order the rows and columns, if those have labels."""
    table = block_in(sheet, _LIMITS, _is_data, {}, names)
    if len(figures := _figure_columns(table)) != len(table.body):
        raise sheet.no_table(f"must be square, but is {len(table.body)} by {len(figures)}")
    values, finest = _values(table, figures)
    columns = [table.header[i] for i in figures]
    texts = (table.cells(i) for i in sorted({*table.unused()} - {*figures}))
    distinct = (each for each in texts if len(set(each)) == len(each))
    rows = max(distinct, key=lambda each: names_among([*names, *columns], each), default=[])
    if all(columns) and names_among(rows, columns):
        if sorted(map(comparable, rows)) != sorted(map(comparable, columns)):
            raise sheet.refusal("its rows and its columns have different labels")
        if (order := places(rows, columns)) != sorted(order):
            values = np.where(np.isnan(values[:, order]), values[:, order].T, values[:, order])
    values, labels = whole(values), rows or (columns if all(columns) else [])
    if is_numbering(labels) and names_among(names, labels) < max(len(names), 1):
        labels = []
    if names and labels:
        picked = _picked(table, names, labels)
        values = values[np.ix_(picked, picked)]
    if len(gaps := np.argwhere(np.isnan(values)) + 1):
        raise sheet.refusal(f"a number is missing in row {gaps[0, 0]}, column {gaps[0, 1]}")
    return Correlations(values, finest, [comparable(each) for each in labels])


def _picked(table: Table, names: Sequence[str], labels: Sequence[str]) -> list[int]:
    sheet, renamed = table.sheet, {name: table.header[table.require(name)] for name in table.chosen}
    sheet.notes.append("matched by the assets' names")
    is_headed = names_among(labels, table.header) == len(labels) == len(names) <= 20
    pairs, fixes = dict(zip(names, labels, strict=False)), []
    if is_headed and not names_among(names, labels):
        fixes = [sheet.source.fix("If they are the same assets in that order", columns=pairs)]
    return sheet.places([renamed.get(name, name) for name in names], labels, *fixes)


def _values(table: Table, figures: Sequence[int]) -> tuple[Array, float]:
    """A large matrix repeats few numbers, so each distinct cell is converted once."""
    count, rows, lines = len(figures), list[list[str]](), dict[str, int]()
    for line, cells in table.body:
        rows.append([cells[i] for i in figures if i < len(cells)])
        lines |= dict.fromkeys(rows[-1], line)
    column = Column(table.sheet, "correlation", "", list(lines.values()), list(lines), table.titles)
    numbers = column.numbers(column.stated_unit())
    known = dict(zip(lines, np.array(numbers, float).tolist(), strict=True))
    values = np.full((count, count), np.nan)
    for row, cells in zip(values, rows, strict=True):
        row[: len(cells)] = list(map(known.__getitem__, cells))
    if np.all(np.diag(whole(values)) == 100):
        return values / 100, last_place(filter(None, numbers)) / 100
    return values, last_place(filter(None, numbers))
