"""A file with a row for each asset."""

from collections.abc import Mapping, Sequence
from typing import Any

from bsde_cli.inputs.cells import is_figure
from bsde_cli.inputs.columns import Column, Measure
from bsde_cli.inputs.headings import NAME, matches
from bsde_cli.inputs.labels import listed
from bsde_cli.inputs.sheets import Sheet, reader
from bsde_cli.inputs.source import Limits, assignment
from bsde_cli.inputs.tables import Table, table_in
from bsde_cli.inputs.totals import drop_sums
from bsde_cli.inputs.unknown_columns import nearest_keys, refuse_unknown

_LIMITS = Limits("a table of assets", rows=50_000, columns=1_000, cells=2_000_000)
_HEADINGS = {
    "spot": ("spots|spot price", "prices?|last( price)?|px last|close"),
    "volatility": ("(implied |atm )?(vols?|volatility|volatilities)|iv|sigma",),
    "volatility_low": ("(vol|volatility) (low|min)|(low|min) (vol|volatility)",),
    "volatility_high": ("(vol|volatility) (high|max)|(high|max) (vol|volatility)",),
    "dividend": ("dividends|div(idend)? (yield|yld)|div",),
    "drift": ("drifts",),
    "surface": ("surfaces",),
}
# The parameters of our other models cannot stand for those of the one that is used.
_HARMLESS = (
    "(as of |trade |valuation )?date|as of|id|isin|cusip|sedol|volume|market cap|open|high|low"
    "|(price )?change|sector|description|comments?|notes?|vol|volatility|(mean )?variance"
    "|reversion|vol of vol|variance correlation"
)


@reader(_LIMITS)
def read_assets(
    sheet: Sheet, fields: Mapping[str, Measure | None], names: Sequence[str]
) -> dict[str, list[Any]]:
    """The columns for `fields`, and any `name`. A field with a measure is a rate or a volatility.
    Given `names` pick and order the rows."""
    headings = {"name": NAME} | {key: _HEADINGS.get(key, ()) for key in fields}
    table = table_in(sheet, _LIMITS, headings, f"name,{','.join(fields)}")
    keys = [key for key in fields if key in table]
    drop_sums(table, [table.require(key) for key in keys if key != "surface"], names)
    labels = table.labels(names) or _other_labels(table)
    picked = _picked(table, labels, names) if labels and names else range(len(table.body))
    columns = {key: table[key] for key in keys}
    missing = [key for key in fields if key not in table and key != "drift"]
    refuse_unknown(table, _HARMLESS, lambda place: nearest_keys(table, place, fields) or missing)
    if not keys:
        raise sheet.no_table(f"has no column for any of {', '.join(fields)}")
    _refuse_mixed_units([(columns[key], fields[key]) for key in keys])
    found: dict[str, list[Any]] = {}
    if labels:
        found["name"] = list(labels.only(picked).filled(is_text=True).cells)
    for key, column in columns.items():
        cells = column.only(picked).filled().cells
        if key == "surface":
            found[key] = [str(sheet.source.path.parent / each) for each in cells]
            continue
        # All rows help to settle the unit.
        measure = fields[key]
        values = column.fractions(measure, is_alone=False) if measure else column.numbers()
        found[key] = [values[row] for row in picked]
    return found


def _other_labels(table: Table) -> Column | None:
    """A column of text that tells the rows apart, as a currency does not."""
    for place in table.unknown():
        cells = table.cells(place)
        is_text = not any(is_figure(each) for each in cells)
        is_described = matches(f"{_HARMLESS}|currency|ccy", table.header[place])
        if is_text and all(cells) and len(set(cells)) == len(cells) and not is_described:
            return table.take(place, "name")
    return None


def _picked(table: Table, labels: Column, names: Sequence[str]) -> list[int]:
    own = f"To use the file's names, write {assignment('dynamics.names', labels.cells)}"
    picked = table.sheet.places(names, labels.cells, *([own] if len(labels.cells) <= 20 else []))
    if others := [labels.cells[row] for row in sorted({*range(len(labels.cells))} - {*picked})]:
        table.sheet.notes.append(f"left out the {listed('asset', others)}")
    return picked


def _refuse_mixed_units(columns: Sequence[tuple[Column, Measure | None]]) -> None:
    """Beside volatilities such as 24, a yield of 0.2 may be in percent too."""
    units = [
        (measure(bare), column)
        for column, measure in columns
        if measure and not column.stated_unit() and (bare := column.bare_numbers())
    ]
    if {"percent", "fraction"} <= (by_unit := dict(reversed(units))).keys():
        raise by_unit["fraction"].unit_refusal(is_alone=False)
