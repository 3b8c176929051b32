"""A file of zero rates, discount factors or forward rates: one curve, or a history of curves."""

import re
from collections.abc import Sequence
from datetime import date
from functools import partial
from itertools import pairwise, zip_longest
from math import log
from typing import Any

from bsde_cli.inputs.cells import (
    date_readings,
    is_figure,
    is_gap,
    is_number,
    tenor_in,
)
from bsde_cli.inputs.columns import Column, words_of
from bsde_cli.inputs.numbers import LOWEST_BARE_RATE, rate_unit
from bsde_cli.inputs.sheets import TITLE_LINES, Sheet, read_file
from bsde_cli.inputs.source import Limits, Source
from bsde_cli.inputs.tables import TIME, Table, block_in, header_place, matches
from bsde_cli.inputs.times import as_date, identity, in_order, is_a_date

_LIMITS = Limits("a curve", rows=200_000, columns=5_000, cells=10_000_000)
# What a heading or a title says of each kind. Discount factors, with no compounding, go first.
KINDS = {
    "discount_factors": r"discount factors?|^(discounts?|factors?|dfs?)$",
    "zero_rates": r"zeros?|zerorate|zr|zc|spot (rates?|curves?|yields?)",
    "forward_rates": r"forwards?|fwd",
}
_NOT_ZERO_RATES = r"par|swaps?|irs|cds|spreads?|ytm|constant maturity"
_HEADINGS = {
    "time": (*TIME, "data type fm", "key"),
    "start": ("(start|from)( time| date)?",),
    "end": ("(end|until|to)( time| date)?",),
    "as_of": ("time period|(as of|valuation|curve|quote|reference)( date)?",),
    "compounding": (".*compounding.*",),
    **dict.fromkeys(KINDS, ()),
}
_CORNERS = (*TIME, "as of|time period")
_COMPOUNDING = {
    "continuous": r"cont(inuous(ly)?)?",
    "semiannual": r"semi( ?annual(ly)?)?",
    "annual": r"(?<!semi )annual(ly)?",
    "quarterly": r"quarterly",
    "monthly": r"monthly",
    "simple": r"simple",
}
_ROUNDING = 1e-3  # of a discount factor


def read_curve(source: Source, stated: dict[str, Any], today: date | None) -> dict[str, Any]:
    """The fields of a `QuotedCurve`. `stated` has any `kind` and `compounding` of the user's."""
    fields, sheet = read_file(source, _LIMITS, partial(_curve, stated, today))
    return fields | {"file_notes": sheet.file_notes()}


def _says(pattern: str, text: str) -> bool:
    return re.search(rf"\b({pattern})\b", words_of(text)) is not None


def _kinds_in(*texts: str) -> list[str]:
    return [kind for kind, pattern in KINDS.items() if any(_says(pattern, e) for e in texts)]


def _series_tenor(label: str) -> str | None:
    """That of a zero rate's code at the ECB, the Federal Reserve or the Bank of Canada."""
    if not (found := re.search(r"\bSR_(\w+)|^SVENY(\d\d)$|^ZC(\d+)YR$", label)):
        return None
    return found[1] or (f"{int(found[2])}Y" if found[2] else f"{int(found[3]) * 12 // 100}M")


def _day_of(column: Column, today: date | None) -> tuple[set[int], date | None]:
    """The lines of the valuation date, and that date if the file has others too."""
    days = column.dates(today)
    if len(known := set(filter(None, days))) > 1 and today not in known:
        span = f"has curves from {min(known)} to {max(known)}"
        raise column.sheet.refusal(
            f"{span}, but none for {today}" if today else f"{span}; set valuation_date"
        )
    day = today if len(known) > 1 else known.pop()
    column.sheet.notes.append(f"the curve of {day}")
    lines = {line for line, each in zip(column.lines, days, strict=True) if each == day}
    return lines, day if known else None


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
    nodes = [e for e in nodes if is_figure(e[0]) and not all(map(is_gap, e[1:]))]
    sheet.rows = [*sheet.rows[: across[0][0]], *((body[0][0], each) for each in (header, *nodes))]
    sheet.notes.append("times across")
    return as_of


def _table(sheet: Sheet) -> Table:
    def is_data(cells: Sequence[str]) -> bool:
        return sum(is_figure(each) for each in cells) > 1

    times = {key: _HEADINGS[key] for key in ("time", "start", "end")}
    place = header_place(sheet, times | {"figures": (".*(zero|discount|forward|rate|yield).*",)})
    if place is None or len(sheet.rows[place][1]) < 2:
        return block_in(sheet, _LIMITS, is_data, _HEADINGS)
    return Table(sheet, _LIMITS, place + 1, _HEADINGS)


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


def _figure_column(table: Table, kind: str | None) -> Column:
    """Its key is the kind of its figures."""
    sheet, source = table.sheet, table.source
    for each in [kind] if kind else KINDS:
        if each in source.options.columns:
            return table[each]
    numeric = [i for i in table.unused() if any(map(is_number, table.cells(i)))]
    said = {i: _kinds_in(table.header[i])[:1] for i in numeric}
    for each in [kind] if kind else KINDS:
        if len(headed := [i for i in numeric if said[i] == [each]]) > 1:
            raise sheet.refusal(f"{len(headed)} columns may be {each}", *table.fixes(each, headed))
        if headed:
            return table.take(headed[0], each)
    places = [i for i in numeric if _says("rates?|yields?|obs value", table.header[i])] or numeric
    texts = [table.header[i] for i in places] + table.titles + [sheet.name]
    titled = _kinds_in(*texts)
    if not titled and (others := [each for each in texts if _says(_NOT_ZERO_RATES, each)]):
        raise sheet.no_table(
            f"'{others[0][:40]}' speaks of par rates or spreads, which are not zero rates. "
            "Bootstrap them to zero rates or discount factors first"
        )
    if not places or (kind and titled and kind not in titled):
        raise sheet.no_table(f"has {titled[0]}, and not {kind}" if places else "has no figures")
    if not (kind := kind or (titled[0] if len(titled) == 1 else None)):
        raise sheet.no_table(
            "does not say what its figures are. Par yields, such as the US Treasury's, and swap "
            "rates cannot be used",
            source.fix("If they are zero rates", zero_rates=str(source.options.file), file=None),
        )
    if len(places) > 1:
        raise sheet.refusal(f"{len(places)} columns may be {kind}", *table.fixes(kind, places))
    if kind == "forward_rates" and any(each.startswith("the curve of") for each in sheet.notes):
        raise sheet.no_table("a history of forward rates does not say for which periods they hold")
    return table.take(places[0], kind)


def _compounding(table: Table, figures: Column) -> str:
    """As a heading, a column or a title states it. `Monthly data` is no such statement."""
    column = table.get("compounding")
    titles = (e for e in table.titles if _says(r"compound\w*|annual (zero|spot|rate)\w*", e))
    texts = [figures.heading, *titles, *(column.distinct() if column else ())]
    found = [name for name, word in _COMPOUNDING.items() if any(_says(word, e) for e in texts)]
    if len(found) > 1 or (column and not found):
        fixes = (table.source.fix(f"If it is {e}", compounding=e) for e in found or _COMPOUNDING)
        raise table.sheet.refusal("does not state one compounding", *fixes)
    return found[0] if found else "continuous"


def _curve(stated: dict[str, Any], today: date | None, sheet: Sheet) -> dict[str, Any]:
    as_of = _with_times_down(sheet, today)
    table = _table(sheet)
    as_of = _one_day(table, today) or as_of
    when = _time_column(table)
    column = _figure_column(table, stated.get("kind"))
    kind, found = column.key, dict[float | str, float]()
    times = when.all_times()
    figures = column.numbers() if kind == "discount_factors" else column.fractions(rate_unit)
    for line, time, figure in zip(when.lines, times, figures, strict=True):
        if figure is None:
            sheet.cautions.append(f"left out line {line}, which has no figure")
        elif found.setdefault(identity(time), figure) != figure:
            raise sheet.refusal("has a second figure for its time", line=line)
    nodes = [(time, found[identity(time)]) for time in in_order(times) if identity(time) in found]
    if kind == "discount_factors":
        _refuse_absurd_rates(sheet, nodes, today)
        return {kind: nodes, "as_of": as_of}
    if kind == "forward_rates" and _hold_up_to_their_times(when, _years(nodes[0][0], today)):
        nodes = list(zip([0.0, *(e for e, _ in nodes)], (e for _, e in nodes), strict=False))
    compounding = stated.get("compounding") or _compounding(table, column)
    sheet.notes.append(f"{compounding} compounding")
    return {kind: nodes, "compounding": compounding, "as_of": as_of}


def _years(time: Any, today: date | None) -> float:
    """Near enough for a check. A date is NaN without a valuation date."""
    return (as_date(time.text) - today).days / 365 if today and is_a_date(time) else float(time)


def _hold_up_to_their_times(times: Column, first: float) -> bool:
    if times.key == "end" or _says("maturity", times.heading):
        return first != 0
    if times.key == "start" or not first > 0:
        return False
    ending = times.sheet.source.fix(
        "If each holds up to its time", columns={"end": times.heading or 1}
    )
    raise times.sheet.refusal(
        "its forward rates do not start today, if each holds from its time", ending
    )


def _refuse_absurd_rates(sheet: Sheet, nodes: Sequence[Any], today: date | None) -> None:
    points = [(_years(time, today), factor) for time, factor in nodes if factor > 0]
    points = [(0.0, 1.0)] * bool(points and points[0][0] > 0) + points
    for (start, before), (end, after) in pairwise(points):
        interest, years = log(before / after), end - start
        if years > 0 and not LOWEST_BARE_RATE * years - _ROUNDING <= interest <= years + _ROUNDING:
            raise sheet.refusal(
                f"the discount factor {after:g} cannot be right: it implies a rate of "
                f"{interest / years:,.0%} for the {365 * years:,.0f} day(s) before it"
            )
