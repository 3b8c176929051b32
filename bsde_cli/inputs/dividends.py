"""A file of dividends on dates."""

from collections.abc import Iterator, Sequence
from typing import Any

from bsde_cli.inputs.headings import NAME, TIME
from bsde_cli.inputs.labels import listed
from bsde_cli.inputs.sheets import Sheet, reader
from bsde_cli.inputs.source import Limits
from bsde_cli.inputs.tables import Table, table_in
from bsde_cli.units.numbers import Percentage, rate_unit
from bsde_cli.units.times import identity, in_order

_LIMITS = Limits("a file of dividends", rows=50_000, columns=5_000, cells=500_000)
_HEADINGS = {
    "time": ("ex( div| dividend| eff)?( date)?", *TIME),
    "cash": ("(cash |gross )?(amount|dividends?|div|dps|payout)( amount| per share)?",),
    "fraction": ("proportion(al)?|%",),
    "name": NAME,
}
_OF_ALL = -1


def _amounts(table: Table, names: Sequence[str]) -> Iterator[tuple[int, str, int, float]]:
    """Each dividend's row, kind, asset and amount. One with a percent sign is a fraction."""
    owners: dict[str, Sequence[int | None]]
    if not (owners := {e: [i] * len(table.body) for i, e in enumerate(names) if e in table}):
        own = table.owners(names) or [_OF_ALL] * len(table.body)
        owners = {key: own for key in ("cash", "fraction") if key in table} or {"cash": own}
    for key, assets in owners.items():
        column = table[key].filled() if len(owners) == 1 and key not in names else table[key]
        amounts = column.fractions(rate_unit) if key == "fraction" else column.numbers()
        for row, (asset, amount) in enumerate(zip(assets, amounts, strict=True)):
            is_a_fraction = key == "fraction" or isinstance(amount, Percentage)
            if amount and asset is not None:
                yield row, "fraction" if is_a_fraction else "cash", asset, amount
    present = {asset for assets in owners.values() for asset in assets}
    has_others = None in present or (
        owners.keys() & {*names} and {*table.numeric()} & {*table.unknown()}
    )
    if has_others and (lacking := [name for i, name in enumerate(names) if i not in present]):
        table.sheet.cautions.append(
            f"has other assets' dividends, but none of the {listed('asset', lacking)}"
        )


@reader(_LIMITS)
def read_dividends(sheet: Sheet, names: Sequence[str]) -> list[dict[str, Any]]:
    """The fields of each `Payout`."""
    table = table_in(sheet, _LIMITS, _HEADINGS, "ex_date,cash", names)
    table.drop_totals(table.require("time"))
    amounts = list(_amounts(table, names))
    times = table["time"].all_times()
    found: dict[float | str, dict[str, dict[int, float]]] = {}
    for row, kind, asset, amount in amounts:
        paid = found.setdefault(identity(times[row]), {}).setdefault(kind, {})
        if paid.get(asset) == amount:
            raise sheet.refusal("repeats a dividend of the same day", line=table.body[row][0])
        paid[asset] = paid.get(asset, 0.0) + amount

    def by_asset(paid: dict[int, float]) -> float | list[float]:
        return paid.get(_OF_ALL) or [paid.get(asset, 0.0) for asset in range(len(names))]

    return [
        {"time": time} | {kind: by_asset(paid) for kind, paid in found[identity(time)].items()}
        for time in in_order(times)
        if identity(time) in found
    ]
