"""A file of past closes, as people download it."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import zip_longest

from bsde_cli.inputs.cells import date_readings, is_gap, is_number
from bsde_cli.inputs.columns import Column
from bsde_cli.inputs.headings import NAME, matches
from bsde_cli.inputs.sheets import TITLE_LINES, Sheet, reader
from bsde_cli.inputs.source import Limits
from bsde_cli.inputs.tables import Table, block_in

LIMITS = Limits("a file of fixings", rows=200_000, columns=10_000, cells=2_000_000)
_HEADINGS = {
    "date": ("(fixing|trade|observation) date|datum|day|(date )?time(stamp)?",),
    "close": ("close (last|price)|closing price", "fixing|px last|last", "price|level|value"),
    "adjusted": ("adj(usted)? close|close adj(usted)?",),
    "dividends": (),
    "name": NAME,
}
_ADJUSTED = "Contracts fix on the closes as they were. With yfinance, pass auto_adjust=False"

Closes = tuple[float | None, ...]  # one for each asset
_Owners = Sequence[int | None]


def _is_data(cells: Sequence[str]) -> bool:
    """A title may hold a date too, but no close beside it."""
    dated = [i for i, cell in enumerate(cells) if date_readings(cell)]
    others = [cell for i, cell in enumerate(cells) if dated and i != dated[0]]
    return any(is_number(cell) or (cell and is_gap(cell)) for cell in others)


def _with_one_header(sheet: Sheet, assets: int) -> None:
    """yfinance heads a column by its field in one row, and by its ticker in another."""
    top = {cells[0]: i for i, (_, cells) in enumerate(sheet.rows[:TITLE_LINES])}
    if not {"Price", "Ticker"} <= top.keys():
        return
    fields, tickers = (sheet.rows[top[each]][1][1:] for each in ("Price", "Ticker"))
    pairs = zip_longest(fields, tickers, fillvalue="")
    is_alone = assets == 1 == len(set(tickers))
    header = [ticker if field == "Close" and not is_alone else field for field, ticker in pairs]
    last = max(top["Price"], top["Ticker"], top.get("Date", 0))
    sheet.rows = [(sheet.rows[last][0], ["Date", *header]), *sheet.rows[last + 1 :]]


def _refuse_adjusted(table: Table) -> None:
    if "close" in table.chosen or "adjusted" in table:
        return
    for place in (i for i, each in enumerate(table.header) if matches("dividends", each)):
        if any(table.peek(place).numbers()):
            raise table.sheet.refusal(
                f"has dividends and no Adj Close, so its Close is adjusted. {_ADJUSTED}"
            )


def _by_asset(table: Table, assets: int, names: Sequence[str]) -> list[tuple[Column, _Owners]]:
    """The columns of closes, each with the asset that each of its rows is for."""
    if names and all(name in table for name in names):
        places = [table.require(name) for name in names]
    elif "close" in table and (owners := table.owners(names)):
        return [(table["close"], owners)]
    elif "close" in table and assets == 1:
        places = [table.require("close")]
    elif "adjusted" in table and "close" not in table:
        raise table.sheet.refusal(f"has adjusted closes alone. {_ADJUSTED}")
    elif names and any(table.header):
        places = [table.require(name) for name in names]
    elif len(places := table.numeric()) != assets:
        naming = ["Set dynamics.names to the headings of the right ones"]
        fixes = table.fixes("close", places) if assets == 1 else naming
        raise table.sheet.no_table(
            f"has {len(places)} columns of numbers for {assets} asset(s)", *fixes
        )
    keys = names or [f"asset {asset + 1}" for asset in range(assets)]
    return [(table.take(place, keys[i]), [i] * len(table.body)) for i, place in enumerate(places)]


@reader(LIMITS)
def read_closes(
    sheet: Sheet, assets: int, names: Sequence[str], today: date | None
) -> dict[date, Closes]:
    _with_one_header(sheet, assets)
    table = block_in(sheet, LIMITS, _is_data, _HEADINGS, names)
    if (place := table.place_of("date")) is None:
        # A close can look like a spreadsheet's count of days, so such a column comes last.
        dated = {i: cell for i, cell in enumerate(table.body[0][1]) if date_readings(cell)}
        place = min(dated, key=lambda i: is_number(dated[i]))
    table.keep(lambda row: re.match(r"[^:]*\d", "".join(row[1][place : place + 1])), "undated rows")
    days = table.take(place, "date").dates(today)
    _refuse_adjusted(table)
    found = {day: list[float | None]([None] * assets) for day in sorted(set(filter(None, days)))}
    for column, owners in _by_asset(table, assets, names):
        for line, day, asset, close in zip(
            column.lines, days, owners, column.numbers(), strict=True
        ):
            if day and asset is not None and close is not None:
                if found[day][asset] not in (None, close):
                    whose = names[asset] if names else f"asset {asset + 1}"
                    raise sheet.refusal(f"has two different closes of {whose} on {day}", line=line)
                found[day][asset] = float(close)
    sheet.notes.append(f"{len(found):,} days")
    return {day: tuple(closes) for day, closes in found.items()}
