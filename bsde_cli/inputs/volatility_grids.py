"""Volatilities by time and level, from a grid that runs either way."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsde_cli.inputs.cells import as_percentage, cell_at, is_number
from bsde_cli.inputs.columns import (
    NAME_WORDS,
    Columns,
    Words,
    figure_in,
    is_footnote,
    number_in,
    words_of,
)
from bsde_cli.inputs.limits import TITLE_LINES, Limits
from bsde_cli.inputs.numbers import Percentage
from bsde_cli.inputs.sheets import Sheet
from bsde_cli.inputs.strike_axes import LEVEL_WORDS, PRICE_WORDS, plausible_readings, said_by
from bsde_cli.inputs.time_axes import LONGEST_USUAL, TIME_WORDS, is_spelled_time, time_axis
from bsde_cli.inputs.volatility_rows import VOLATILITY_WORDS, Entry, Listing
from bsde_cli.support.errors import InputError

_LEVELS = LEVEL_WORDS | PRICE_WORDS


class _Axis(NamedTuple):
    cells: list[tuple[int, str]]  # each with its line
    numbers: list[float | None]  # None for a cell that is not a plain number

    def holds_times(self) -> bool:
        return any(is_spelled_time(cell) for _, cell in self.cells)

    def holds_percentages(self) -> bool:
        return any(isinstance(each, Percentage) for each in self.numbers)


def _is_label(cell: str) -> bool:
    return is_number(cell) or is_spelled_time(cell) or cell.upper() == "ATM"


def _header_row(sheet: Sheet) -> tuple[int, list[str]]:
    """Its place, and its cells with any missing corner."""
    rows = [cells for _, cells in sheet.rows]
    counts = [sum(map(_is_label, cells)) for cells in rows[: 2 * TITLE_LINES]]
    width = max(
        (len(c) for c, n in zip(rows, counts, strict=False) if n > 1 or _is_label(c[-1])), default=0
    )
    for place, (cells, count) in enumerate(zip(rows, counts[:TITLE_LINES], strict=False)):
        if count == len(cells) == width - 1 > 1:
            return place, ["", *cells]
        if len(cells) == width > 1 and (count > 1 or all(map(_is_label, cells[1:]))):
            is_under_words = place > 0 and not counts[place - 1] and len(rows[place - 1]) == width
            if count == width > 2 and is_under_words:
                break  # These are data, under a header that is not understood.
            return place, cells
    raise InputError(
        f"{sheet.path}: needs a grid of volatilities with times and levels along its edges, or "
        "columns headed time, strike and volatility"
    )


def _roles(header: Sequence[str]) -> tuple[int, int | None, list[int]]:
    """The column of the rows' own labels, any column of names, and those of the figures."""
    words = {i: words_of(cell) for i, cell in enumerate(header) if not _is_label(cell)}
    named = next((i for i, each in words.items() if each & NAME_WORDS), None)
    named = named if len(words) > 1 else None
    others = [i for i in words if i != named]
    lead = next((i for i in others if words[i] & {*TIME_WORDS, *_LEVELS}), min(others, default=0))
    return lead, named, [i for i in range(len(header)) if i != lead and i not in words]


def _plausibility(times: _Axis, levels: _Axis, spots: Sequence[float]) -> int:
    """It is 0 if these cannot be the times and the levels, and 1 if the times must be days."""
    if levels.holds_times() or times.holds_percentages():
        return 0
    if times.holds_times() or levels.holds_percentages():
        return 2
    years, prices = (np.array(each.numbers, float) for each in (times, levels))
    if not any(plausible_readings(prices, spot) for spot in spots):
        return 0
    return 2 if years.max() <= LONGEST_USUAL else int(np.all(years == years.round()))


def _has_times_down(
    down: _Axis, across: _Axis, corner: Words, spots: Sequence[float]
) -> tuple[bool, bool]:
    """The likelier reading, and whether it is in doubt. A corner's heading is for its column."""
    as_it_is, turned = _plausibility(down, across, spots), _plausibility(across, down, spots)
    if bool(corner & TIME_WORDS) != bool(corner & _LEVELS):
        said = bool(corner & TIME_WORDS)
        as_said, other = (as_it_is, turned) if said else (turned, as_it_is)
        if as_said or not other:
            return said, False
        return not said, not (down.holds_times() or across.holds_times())
    if as_it_is != turned or not as_it_is:
        return as_it_is >= turned, False
    # Expiries usually span a larger ratio than strikes do.
    spans = [np.ptp(np.log(np.array(e.numbers, float).clip(1e-9))) for e in (down, across)]
    return bool(spans[0] >= spans[1]), True


def _term_structure(sheet: Sheet, first: int) -> Listing:
    """Two columns, whose header may be missing or unknown."""
    (_, header), heading = sheet.rows[first], Words()
    if is_header := not _is_label(header[0]):
        heading = words_of(header[0])
    elif first:
        heading = words_of(sheet.rows[first - 1][1][0])
    if heading & LEVEL_WORDS and not heading & TIME_WORDS:
        raise InputError(f"{sheet.path}: needs a column headed time or expiry")
    body = [row for row in sheet.rows[first + is_header :] if not is_footnote(row[1])]
    is_known = is_header and (heading & TIME_WORDS or not header[0])
    cautions = sheet.skipped(sheet.rows[: first + (is_header and not is_known)], 2)
    for line, cells in body:
        if len(cells) > 2:
            raise InputError(f"{sheet.path}, line {line}: needs a time and a volatility")
    figures = [(n, [number_in(cells[0]), figure_in(cell_at(cells, 1))]) for n, cells in body]
    number = sheet.reader(figures, gaps=True).number
    times, values = ([number(c[i]) if c[i] else None for _, c in figures] for i in (0, 1))
    axis = time_axis(sheet.path, heading, [(line, cells[0]) for line, cells in body], times)
    entries = [
        Entry(n, "", t, None, v) for (n, _), t, v in zip(body, axis.times, values, strict=True)
    ]
    cautions = [*sheet.cautions, *cautions, *axis.cautions]
    return Listing(entries, False, None, f"times as {axis.reading}", cautions)


def _at_the_money(labels: list[str]) -> list[str]:
    """Among percentages, ATM is 100%."""
    has_signs = any(each.endswith("%") for each in labels)
    return ["100%" if has_signs and each.upper() == "ATM" else each for each in labels]


def read_grid(sheet: Sheet, limits: Limits, spots: Sequence[float]) -> Listing:
    """The `spots` help to tell the levels from the times, where the file does not."""
    path, (first, header) = sheet.path, _header_row(sheet)
    lead, named, columns = _roles(header)
    corner, top = words_of(header[lead]), sheet.rows[first][0]
    if len(header) == 2 and not corner & LEVEL_WORDS:
        limits.check(path, len(sheet.rows) - first - (not _is_label(header[0])), 1)
        return _term_structure(sheet, first)
    table = Columns.at(sheet, first, header)
    body = table.body
    limits.check(path, len(body), len(columns))
    is_percent = "%" in corner and bool(corner & VOLATILITY_WORDS)
    figures = []
    for line, cells in body:
        found = [figure_in(cell_at(cells, i)) for i in columns]
        figures.append((line, list(map(as_percentage, found)) if is_percent else found))
    labels = _at_the_money([cell_at(cells, lead) for _, cells in body])
    edges = (
        [(line, label) for (line, _), label in zip(body, labels, strict=True)],
        [(top, label) for label in _at_the_money([header[i] for i in columns])],
    )
    on_edges = [(line, [number_in(cell)]) for edge in edges for line, cell in edge]
    number = sheet.reader([*on_edges, *figures], gaps=True).number
    down, across = (
        _Axis(edge, [number(cell) if number_in(cell) else None for _, cell in edge])
        for edge in edges
    )
    is_down, in_doubt = _has_times_down(down, across, corner, spots)
    times, levels = (down, across) if is_down else (across, down)
    if None in levels.numbers:
        line, cell = levels.cells[levels.numbers.index(None)]
        raise InputError(f"{path}, line {line}: '{cell[:30]}' must be a strike or a percentage")
    axis = time_axis(path, corner, times.cells, times.numbers)
    entries = []
    for row, ((line, cells), (_, values)) in enumerate(zip(body, figures, strict=True)):
        name = "" if named is None else cell_at(cells, named)
        for column, cell in enumerate(values):
            t, k = (row, column) if is_down else (column, row)
            value = number(cell) if cell else None
            entries.append(Entry(line, name, axis.times[t], levels.numbers[k], value))
    layout = "times down and levels across" if is_down else "levels down and times across"
    cautions = [*table.cautions([lead, named, *columns]), *axis.cautions]
    if _is_label(header[lead]):
        cautions.append(f"{path}: took line {top} for the header of a grid.")
    if in_doubt:
        cautions.append(
            f"{path}: read it with {layout}, though it may be the other way round. Head its first "
            "column time or strike."
        )
    titles = words_of(" ".join(cell for _, cells in sheet.rows[:first] for cell in cells))
    heading = corner if corner & {*_LEVELS, "delta"} else Words()
    if "moneyness" in titles:
        heading |= titles & {"moneyness", "forward", "fwd", "log"}
    said = said_by(path, heading - {"%"} if is_percent else heading)
    said = "moneyness" if levels.holds_percentages() else said
    return Listing(entries, False, said, f"{layout}, times as {axis.reading}", cautions)
