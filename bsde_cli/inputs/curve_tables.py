"""One curve's rows, from a file that runs either way or holds a history of curves."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import zip_longest

from bsde_cli.inputs.cells import (
    date_readings,
    is_figure,
    is_gap,
    is_number,
    tenor_in,
)
from bsde_cli.inputs.columns import Column
from bsde_cli.inputs.headings import TIME, header_place, matches
from bsde_cli.inputs.sheets import TITLE_LINES, Sheet
from bsde_cli.inputs.source import Limits
from bsde_cli.inputs.tables import Table, block_in

LIMITS = Limits("a curve", rows=200_000, columns=5_000, cells=10_000_000)
_HEADINGS = {
    "time": (*TIME, "data type fm", "key"),
    "start": ("(start|from)( time| date)?",),
    "end": ("(end|until|to)( time| date)?",),
    "as_of": ("time period|(as of|valuation|curve|quote|reference)( date)?",),
    "compounding": (".*compounding.*",),
    "discount_factors": ("discount factor",),
    "zero_rates": ("zero rate",),
    "forward_rates": ("forward rate",),
}
_CORNERS = (*TIME, "as of|time period")


def curve_table(sheet: Sheet, today: date | None) -> tuple[Table, Column, date | None]:
    """The table with a row for each time, its times, and its day if the file has others too."""
    as_of = _with_times_down(sheet, today)
    table = _table(sheet)
    as_of = _one_day(table, today) or as_of
    return table, _time_column(table), as_of


def _series_tenor(label: str) -> str | None:
    """That of a zero rate's code at the ECB, the Federal Reserve or the Bank of Canada."""
    if not (found := re.search(r"\bSR_(\w+)|^SVENY(\d\d)$|^ZC(\d+)YR$", label)):
        return None
    return found[1] or (f"{int(found[2])}Y" if found[2] else f"{int(found[3]) * 12 // 100}M")


def _day_of(column: Column, today: date | None) -> tuple[set[int], date | None]:
    """The lines of the valuation date, and that date if the file has others too."""
    days = column.dates(today)
    known = set(filter(None, days))
    is_a_history = len(known) > 1
    if is_a_history and today not in known:
        span = f"has curves from {min(known)} to {max(known)}"
        raise column.sheet.refusal(
            f"{span}, but none for {today}" if today else f"{span}; set valuation_date"
        )
    day = today if is_a_history else known.pop()
    column.sheet.notes.append(f"the curve of {day}")
    lines = {line for line, each in zip(column.lines, days, strict=True) if each == day}
    return lines, day if is_a_history else None


def _corner(cells: Sequence[str]) -> int | None:
    """In a header with times across, the place of the heading above the rows' labels."""
    headed = (i for i, e in enumerate(cells) if any(matches(each, e) for each in _CORNERS))
    if (corner := next(headed, None if cells[0] else 0)) is None:
        return None
    labels = [*cells[:corner], *cells[corner + 1 :]]
    if sum(bool(_series_tenor(e)) or tenor_in(e) is not None for e in labels) > 1:
        return None if any(map(is_number, labels)) else corner
    return corner if cells[corner] and len(labels) > 1 and all(map(is_figure, labels)) else None


def _with_times_down(sheet: Sheet, today: date | None) -> date | None:
    """Turn a curve that runs across the page. Of a history, only one day's row is kept."""
    top = enumerate(sheet.rows[:TITLE_LINES])
    if not (across := [(i, lead) for i, (_, cells) in top if (lead := _corner(cells)) is not None]):
        return None
    (first, lead), as_of = across[-1], None
    (_, (corner, *labels)), *body = (
        (line, ["".join(e[lead : lead + 1]), *e[:lead], *e[lead + 1 :]])
        for line, e in sheet.rows[first:]
    )
    if codes := [_series_tenor(each) or "" for each in labels if any(map(_series_tenor, labels))]:
        labels = codes
    if dated := [row for row in body if date_readings(row[1][0])]:
        days = Column(sheet, "date", corner, [n for n, _ in dated], [e[0] for _, e in dated])
        lines, as_of = _day_of(days, today)
        heading = "zero rate" if codes else ""
        body = [(line, [heading, *cells[1:]]) for line, cells in dated if line in lines]
    body = [row for row in body if len(row[1]) > 1]
    if not body:
        raise sheet.no_table("has no figures under its times")
    rows = zip_longest([corner or "time", *labels], *(cells for _, cells in body), fillvalue="")
    header, *nodes = map(list, rows)
    nodes = [e for e in nodes if re.search(r"\d|^[OT]/?N$", e[0]) and not all(map(is_gap, e[1:]))]
    sheet.rows = [*sheet.rows[: across[0][0]], *((body[0][0], each) for each in (header, *nodes))]
    sheet.notes.append("times across")
    return as_of


def _table(sheet: Sheet) -> Table:
    def is_data(cells: Sequence[str]) -> bool:
        return sum(is_figure(each) for each in cells) > 1

    times = {key: _HEADINGS[key] for key in ("time", "start", "end")}
    place = header_place(sheet, times | {"figures": (".*(zero|discount|forward|rate|yield).*",)})
    if place is None or len(sheet.rows[place][1]) < 2:
        return block_in(sheet, LIMITS, is_data, _HEADINGS)
    return Table(sheet, LIMITS, place + 1, _HEADINGS)


def _time_column(table: Table) -> Column:
    key = next((each for each in ("start", "end", "time") if each in table), None)
    place = 0 if key is None and len(table.header) == 2 else table.require(key or "time")
    table.drop_totals(place)
    if not any(map(_series_tenor, table.cells(place))):
        return table.take(place, key or "time")
    table.keep(lambda row: _series_tenor(row[1][place]), "other series")
    table.titles = ["zero rates"]
    column = table.take(place, "time")
    return column.with_cells([_series_tenor(each) or "" for each in column.cells])


def _one_day(table: Table, today: date | None) -> date | None:
    """Of a history with a row for each day and time, keep the valuation date's rows."""
    times = _time_column(table).cells
    dated = [i for i in table.unused() if matches("dates?", table.header[i])]
    place = table.place_of("as_of") if "as_of" in table else next(iter(dated), None)
    if place is None or ("as_of" not in table and len(set(times)) == len(times)):
        return None
    lines, as_of = _day_of(table.take(place, "as_of").filled(), today)
    table.body = [row for row in table.body if row[0] in lines]
    return as_of
