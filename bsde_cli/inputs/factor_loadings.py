"""A file of the volatilities of forward rates: the time to reset down, and the factors across."""

from typing import Any

from bsde_cli.inputs.headings import TIME, matches
from bsde_cli.inputs.sheets import Sheet, reader
from bsde_cli.inputs.source import Limits
from bsde_cli.inputs.tables import table_in
from bsde_cli.inputs.unknown_columns import refuse_unknown
from bsde_cli.units.numbers import volatility_unit

LIMITS = Limits("a file of factors", rows=5_000, columns=100, cells=500_000)
_HEADINGS = {"time": ("(time )?reset|ttr", *TIME)}
_FACTOR = (
    r"(factor|f|pc|loading|lambda|sigma|vol|volatility)? \d*|level|slope|curvature|twist|shift"
)


@reader(LIMITS)
def read_loadings(sheet: Sheet) -> dict[str, Any]:
    """The `times` and the `loadings`."""
    table = table_in(sheet, LIMITS, _HEADINGS, "time,factor_1,factor_2")
    table.drop_totals(table.require("time"))
    column = table["time"].filled()
    places = [i for i in table.unused() if table.header[i] and matches(_FACTOR, table.header[i])]
    if not places:
        raise sheet.no_table("needs a column for each factor, headed factor_1, factor_2, ...")
    figures = table.stacked(places, "loading").filled().fractions(volatility_unit)
    refuse_unknown(table, "total|sum|norm")
    rows: dict[Any, list[Any]] = {}
    for row, (line, time) in enumerate(zip(column.lines, column.times(), strict=True)):
        if time != time or time in rows:
            raise sheet.refusal("needs a time of its own, as years or a tenor", line=line)
        rows[time] = figures[row :: len(column.lines)]
    return {"times": sorted(rows), "loadings": [rows[time] for time in sorted(rows)]}
