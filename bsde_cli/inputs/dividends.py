"""A file of dividends on dates."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from bsde_cli.inputs.labels import comparable, listed, names_among
from bsde_cli.inputs.notes import FileNotes
from bsde_cli.inputs.numbers import Percentage, rate_unit
from bsde_cli.inputs.sheets import Sheet, read_file
from bsde_cli.inputs.source import Limits, Source
from bsde_cli.inputs.tables import NAME, TIME, Table, table_in
from bsde_cli.inputs.times import identity, in_order

_LIMITS = Limits("a file of dividends", rows=50_000, columns=5_000, cells=500_000)
_HEADINGS = {
    "time": ("ex( div| dividend| eff)?( date)?", *TIME),
    "cash": ("(cash |gross )?(amount|dividends?|div|dps|payout)( amount| per share)?",),
    "fraction": ("proportion(al)?|%",),
    "name": NAME,
}
_OF_ALL = -1


def read_dividends(source: Source, names: Sequence[str]) -> tuple[list[dict[str, Any]], FileNotes]:
    """The fields of each `Payout`."""
    found, sheet = read_file(source, _LIMITS, partial(_payouts, names))
    return found, sheet.file_notes()


def _owners(table: Table, names: Sequence[str]) -> list[int]:
    """Each row's asset. The rows of assets that are not in the job are left out."""
    labels, known = table.labels(names), {comparable(name): i for i, name in enumerate(names)}
    if labels and not names and len(set(map(comparable, labels.cells))) > 1:
        raise table.sheet.refusal("has several assets; set dynamics.names")
    if not (labels and names):
        return [_OF_ALL] * len(table.body)
    if not names_among(names, labels.filled(is_text=True).cells):
        raise table.sheet.refusal("has none of dynamics.names")
    owners = dict(zip(labels.lines, (known.get(comparable(e)) for e in labels.cells), strict=True))
    if others := sorted({each for each in labels.cells if comparable(each) not in known}):
        table.sheet.cautions.append(
            f"left out the {listed('asset', others)}, not in dynamics.names"
        )
    table.keep(lambda row: owners[row[0]] is not None, "other assets")
    return [each for each in owners.values() if each is not None]


def _amounts(table: Table, names: Sequence[str]) -> Iterator[tuple[int, str, int, float]]:
    """Each dividend's row, kind, asset and amount. One with a percent sign is a fraction."""
    paying = {name: [asset] * len(table.body) for asset, name in enumerate(names) if name in table}
    if not paying:
        owners = _owners(table, names)
        paying = {key: owners for key in ("cash", "fraction") if key in table} or {"cash": owners}
    for key, owners in paying.items():
        column = table[key].filled() if len(paying) == 1 and key not in names else table[key]
        amounts = column.fractions(rate_unit) if key == "fraction" else column.numbers()
        for row, (asset, amount) in enumerate(zip(owners, amounts, strict=True)):
            is_a_fraction = key == "fraction" or isinstance(amount, Percentage)
            if amount:
                yield row, "fraction" if is_a_fraction else "cash", asset, amount


def _payouts(names: Sequence[str], sheet: Sheet) -> list[dict[str, Any]]:
    table = table_in(sheet, _LIMITS, _HEADINGS, "ex_date,cash", names)
    table.drop_totals(table.require("time"))
    amounts = list(_amounts(table, names))
    times = table["time"].all_times()
    found: dict[float | str, dict[tuple[str, int], list[float]]] = {}
    for row, kind, asset, amount in amounts:
        that_day = found.setdefault(identity(times[row]), {}).setdefault((kind, asset), [])
        if amount in that_day:
            raise sheet.refusal("repeats a dividend of the same day", line=table.body[row][0])
        that_day.append(amount)

    def by_asset(paid: dict[tuple[str, int], list[float]]) -> dict[str, Any]:
        return {
            kind: sum(paid[kind, asset])
            if asset == _OF_ALL
            else [sum(paid.get((kind, i), [0.0])) for i in range(len(names))]
            for kind, asset in dict(iter(paid)).items()
        }

    paid_on = [time for time in in_order(times) if identity(time) in found]
    return [{"time": time, **by_asset(found[identity(time)])} for time in paid_on]
