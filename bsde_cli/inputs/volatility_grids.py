"""Volatilities by time and level, from a grid that runs either way."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bsde_cli.inputs.cells import is_figure, is_spelled_time
from bsde_cli.inputs.columns import Column, unit_in, words_of
from bsde_cli.inputs.headings import NAME, TIME, matches
from bsde_cli.inputs.sheets import TITLE_LINES, Sheet
from bsde_cli.inputs.source import Limits
from bsde_cli.inputs.strike_axes import may_be_levels, said_by
from bsde_cli.inputs.tables import Table, block_in
from bsde_cli.inputs.unknown_columns import refuse_unknown
from bsde_cli.inputs.volatility_rows import LEVEL, Entry, Listing
from bsde_cli.units.numbers import volatility_unit

_HEADINGS = {"name": NAME}
_LONGEST_EXPIRY = 50  # years


def _is_label(cell: str) -> bool:
    return is_figure(cell) or cell.upper() == "ATM"


def _axis_of(heading: str) -> str | None:
    """A corner such as `time \\ strike` names its rows first."""
    first = re.split(r"\\|/(?![sSfF]\b)", heading)[0]
    if any(matches(each, first) for each in TIME):
        return "time"
    return "level" if any(matches(e, first) for e in (*LEVEL, "spots?|prices?|s|delta")) else None


def _table(sheet: Sheet, limits: Limits) -> Table:
    """The header is the first row of labels that is as wide as the figures below it."""
    rows = [cells for _, cells in sheet.rows[: TITLE_LINES + 1]]
    for place, (cells, below) in enumerate(pairwise(rows)):
        labels, figures = (sum(map(_is_label, each)) for each in (cells, below))
        if labels == len(cells) == len(below) - 1 > 1:
            return Table(sheet, limits, place + 1, _HEADINGS, header=["", *cells])
        is_headed = labels > 1 or (labels and any(map(_axis_of, cells)))
        if is_headed and labels < len(cells) >= len(below) and figures:
            return Table(sheet, limits, place + 1, _HEADINGS)
    table = block_in(sheet, limits, lambda e: len(e) > 1 and all(map(_is_label, e)), _HEADINGS)
    if len(table.header) != 2 or _axis_of(table.header[0]) == "level":
        raise sheet.no_table(
            "needs columns headed time, strike and volatility, or a grid with a heading in its "
            "corner and times and levels along its edges",
            *table.fixes("volatility", table.unknown()[::-1] if any(table.header) else []),
        )
    return table


def _has_times_down(down: Column, across: Column, spots: Sequence[float]) -> bool:
    """By the user, by tenors, dates or percent signs, by the corner, or by where the spot lies."""
    sheet = down.sheet
    if sheet.source.options.times:
        return sheet.source.options.times == "down"
    for is_down, times, levels in ((True, down, across), (False, across, down)):
        if any(map(is_spelled_time, times.cells)) or any("%" in each for each in levels.cells):
            return is_down

    def plausibility(times: Column, levels: Column) -> int:
        """It is 0 if these cannot be the times and the levels, and 1 if the times must be days."""
        years, prices = (np.array(replace(e, heading="").numbers(), float) for e in (times, levels))
        if not any(may_be_levels(prices, spot) for spot in spots):
            return 0
        return 2 if years.max() <= _LONGEST_EXPIRY else int(np.all(years == years.round()))

    as_it_is, turned = plausibility(down, across), plausibility(across, down)
    if said := _axis_of(down.heading):
        as_said, other = (as_it_is, turned) if said == "time" else (turned, as_it_is)
        if as_said or not other:
            return said == "time"
    elif as_it_is != turned:
        return as_it_is > turned
    fixes = (sheet.source.fix(f"If the times run {e}", times=e) for e in ("down", "across"))
    raise sheet.refusal("either edge of its grid may hold the times", *fixes)


def read_grid(
    sheet: Sheet, limits: Limits, names: Sequence[str], spots: Sequence[float]
) -> Listing:
    """Two columns without a label make a term structure."""
    table = _table(sheet, limits)
    places = [i for i, e in enumerate(table.header) if _is_label(e) and not table.is_ignored(i)]
    others = [i for i in range(len(table.header)) if i not in (*places, table.place_of("name"))]
    lead = min(others, key=lambda i: not _axis_of(table.header[i]), default=0)
    table.drop_totals(lead)
    down = table.take(lead, "time").filled()
    corner = down.heading
    # A percent sign in the corner is the volatilities' if the corner names them.
    unit = unit_in(corner) if re.search(r"\b(vol\w*|iv)\b", words_of(corner)) else None
    column = table.stacked(places or [1], "volatility", unit or "")
    values = column.fractions(volatility_unit)
    labels, count = table.labels(names) if places else None, len(down.lines)
    owners = labels.filled(is_text=True).cells if labels else [""] * count
    refuse_unknown(table, "forward|fwd|days?|date|years?")
    if not places:
        columns = down.lines, owners, down.all_times(), [None] * count, values
        return Listing([Entry(*row) for row in zip(*columns, strict=True)], None)
    top = [down.lines[0] - 1] * len(places)
    across = replace(down, lines=top, cells=[table.header[i] for i in places])
    is_down = _has_times_down(down, across, spots)
    when, levels = (down, across) if is_down else (across, down)
    if any("%" in each for each in levels.cells):
        levels = levels.with_cells(["100%" if e.upper() == "ATM" else e for e in levels.cells])
    times, strikes = when.all_times(), replace(levels, heading="").numbers()
    sheet.notes.append(f"times {'down' if is_down else 'across'}")
    entries = []
    for i, value in enumerate(values):
        column_, row = divmod(i, count)
        t, k = (row, column_) if is_down else (column_, row)
        entries.append(Entry(down.lines[row], owners[row], times[t], strikes[k], value))
    titles = [each for each in table.titles if "moneyness" in each.lower()]
    said = said_by(sheet, " ".join([corner.replace("%", "") if unit else corner, *titles]))
    said = "moneyness" if "%" in levels.cells[0] else said
    return Listing(entries, said, name_heading=labels.heading if labels else "")
