"""A file of zero rates, discount factors or forward rates."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from math import log
from typing import Any

from bsde_cli.inputs.columns import Column, words_of
from bsde_cli.inputs.curve_tables import LIMITS, curve_table
from bsde_cli.inputs.sheets import Sheet, reader
from bsde_cli.inputs.tables import Table
from bsde_cli.units.numbers import LOWEST_BARE_RATE, rate_unit
from bsde_cli.units.times import as_date, identity, in_order, is_a_date

# What a heading or a title says of each kind. Discount factors, with no compounding, go first.
KINDS = {
    "discount_factors": r"discount factors?|^(discounts?|factors?|dfs?)$",
    "zero_rates": r"zeros?|zerorate|zr|zc|spot (rates?|curves?|yields?)",
    "forward_rates": r"forwards?|fwd",
}
_NOT_ZERO_RATES = r"par|swaps?|irs|cds|spreads?|ytm|constant maturity"
_COMPOUNDING = {
    "continuous": r"cont(inuous(ly)?)?",
    "semiannual": r"semi( ?annual(ly)?)?",
    "annual": r"(?<!semi )annual(ly)?",
    "quarterly": r"quarterly",
    "monthly": r"monthly",
    "simple": r"simple",
}
_ROUNDING = 1e-3  # of a discount factor


def _says(pattern: str, text: str) -> bool:
    return re.search(rf"\b({pattern})\b", words_of(text)) is not None


def _kinds_in(*texts: str) -> list[str]:
    return [kind for kind, pattern in KINDS.items() if any(_says(pattern, e) for e in texts)]


def _figure_column(table: Table, kind: str | None) -> Column:
    """Its key is the kind of its figures."""
    sheet, source = table.sheet, table.source
    for each in [kind] if kind else KINDS:
        if each in table.chosen:
            return table[each]
    numeric = table.numeric()
    said = {
        i: _kinds_in(table.header[i])[:1] for i in numeric if not _says("par|cds", table.header[i])
    }
    for each in [kind] if kind else KINDS:
        if len(headed := [i for i in numeric if said.get(i) == [each]]) > 1:
            raise sheet.refusal(f"{len(headed)} columns may be {each}", *table.fixes(each, headed))
        if headed:
            return table.take(headed[0], each)
    places = [i for i in numeric if _says("rates?|yields?|obs value", table.header[i])] or numeric
    headings, titles = [table.header[i] for i in places], [*table.titles, sheet.name]
    titled = _kinds_in(*headings, *titles)
    if others := [e for e in headings + titles * (not titled) if _says(_NOT_ZERO_RATES, e)]:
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


@reader(LIMITS)
def read_curve(sheet: Sheet, stated: dict[str, Any], today: date | None) -> dict[str, Any]:
    """The fields of a `QuotedCurve`. `stated` has any `kind` and `compounding` of the user's."""
    table, when, as_of = curve_table(sheet, today)
    column = _figure_column(table, stated.get("kind"))
    if column.key == "forward_rates" and as_of and not column.heading:
        raise sheet.no_table("a history of forward rates does not say for which periods they hold")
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
