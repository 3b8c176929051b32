"""A file of spots to price at, with a row for each quote and a column for each asset."""

from collections.abc import Sequence

import numpy as np

from bsde_cli.inputs.cells import SPREADSHEET_ERROR, is_number
from bsde_cli.inputs.headings import NAME, header_place
from bsde_cli.inputs.labels import names_among
from bsde_cli.inputs.sheets import Sheet, reader
from bsde_cli.inputs.source import Limits
from bsde_cli.inputs.tables import Table, block_in
from bsde_cli.inputs.totals import drop_sums
from bsde_cli.support.tensors import Array

_LIMITS = Limits("a file of spots", rows=1_000_000, columns=10_000, cells=10_000_000)


def _table(sheet: Sheet, numbered: Sequence[str], names: Sequence[str]) -> Table:
    """Headings such as `spot_2` and `spot_AAA` count as the asset's name."""
    headings = {"spot": ("spots|spot price|spot 1",)}
    place = header_place(sheet, headings | {"asset": ("spot .+",)}, names)
    if place is None:
        return block_in(sheet, _LIMITS, _is_data, {}, names)
    header = sheet.rows[place][1]
    if len(header) == 1 and sheet.separator == ",":  # A comma can then only be a decimal mark.
        sheet.rows = [(line, [",".join(cells)]) for line, cells in sheet.rows]
    keys = names or numbered
    pairs = [*zip(numbered, keys, strict=True), *zip(keys, keys, strict=True)]
    own = {f"spot{mark}{label.lower()}": key for label, key in pairs for mark in ("", " ", "_")}
    header = [
        own.get(each.lower(), "" if each in numbered and not names else each) for each in header
    ]
    return Table(sheet, _LIMITS, place + 1, headings | {"name": NAME}, keys, header)


def _is_data(cells: Sequence[str]) -> bool:
    return any(is_number(each) or SPREADSHEET_ERROR.fullmatch(each) for each in cells)


def _places(table: Table, keys: Sequence[str], has_names: bool) -> list[int]:
    """The columns of spots: by the assets, or the one headed `spot`, or else all with numbers."""
    if "spot" in table and not all(key in table for key in keys):
        return [table.require("spot")]
    if any(key in table for key in keys) or (has_names and len(keys) > 1 and any(table.header)):
        return [table.require(key) for key in keys]
    return table.numeric()


@reader(_LIMITS)
def read_spots(sheet: Sheet, assets: int, names: Sequence[str], labels: Sequence[str]) -> Array:
    """Give `[quote, asset]`. `labels` are the correlation file's, for a run without `names`."""
    if labels and not names and header_place(sheet, {}, labels) is not None:
        names = labels
    numbered = [str(i + 1) for i in range(assets)]
    table = _table(sheet, numbered, names)
    wanted = _places(table, names or numbered, bool(names))
    drop_sums(table, wanted, names)
    values = np.array([table.take(place, "spot").filled().numbers() for place in wanted], float).T
    if (rows := table.labels(names)) and names_among(names, rows.cells):
        if len(wanted) > 1:
            raise sheet.refusal("the assets' names label its rows, so it needs one column of spots")
        if assets == 1:
            return np.asarray(values[[bool(names_among(names, [each])) for each in rows.cells]])
        return np.asarray(values[sheet.places(names, rows.cells)].T)
    if len(wanted) != assets:
        headings = "spot" if assets == 1 else f"spot_1 to spot_{assets}"
        raise sheet.no_table(
            f"has {len(wanted)} column(s) of numbers for {assets} asset(s). Head the columns "
            f"{headings}; with decimal commas, separate the cells with semicolons"
        )
    return values
