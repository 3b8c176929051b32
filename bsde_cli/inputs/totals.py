"""Leave out the rows that sum or average the others, where Total may also be a company."""

from collections.abc import Sequence

import numpy as np

from bsde_cli.inputs.labels import comparable
from bsde_cli.inputs.source import assignment
from bsde_cli.inputs.tables import TOTAL, Table

_ROUNDING = 1e-3  # as a share of the total


def drop_sums(table: Table, places: Sequence[int], names: Sequence[str] = ()) -> None:
    """A row is a total if it is labelled so, and each figure that it has in the columns at
    `places` is the sum or the mean of the rows above or of all the others."""
    known = set(map(comparable, names))
    firsts = [next(filter(None, cells)) for _, cells in table.body]
    labels = {i: TOTAL.fullmatch(e) for i, e in enumerate(firsts) if comparable(e) not in known}
    if not (totals := {i: label for i, label in labels.items() if label}):
        return
    values = np.array([table.peek(place).numbers() for place in places], float).T
    parts = values.copy()
    parts[list(totals)] = np.nan
    sums, counts = (
        np.cumsum(np.pad(each, ((1, 0), (0, 0))), 0)
        for each in (np.nan_to_num(parts), ~np.isnan(parts))
    )
    lines, since = set(), 0
    for i, label in totals.items():
        agrees = np.zeros(len(places), bool)
        for start, end in ((since, i), (0, i), (0, len(values))):
            count = np.maximum(counts[end] - counts[start], 1) if label["mean"] else 1
            expected = (sums[end] - sums[start]) / count
            agrees |= np.abs(expected - values[i]) < _ROUNDING * np.abs(values[i])
        if label["sure"] or (agrees.any() and np.all(agrees | np.isnan(values[i]))):
            lines.add(table.body[i][0])
            since = i
        elif agrees.any() and not names:
            others = [each for j, each in enumerate(firsts) if j not in totals]
            raise table.sheet.refusal(
                f"'{label[0]}' may be an asset, or may sum up the others",
                f"To leave it out, write {assignment('dynamics.names', others[:50])}",
                "To keep it, add it to those names",
                line=table.body[i][0],
            )
    table.keep(lambda row: row[0] not in lines, "totals")
