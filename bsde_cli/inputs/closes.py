"""A file of past closes, as people download it."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from itertools import zip_longest

from bsde_cli.inputs.cells import date_readings, is_gap, is_number
from bsde_cli.inputs.columns import Column
from bsde_cli.inputs.labels import comparable, names_among
from bsde_cli.inputs.notes import FileNotes
from bsde_cli.inputs.sheets import TITLE_LINES, Sheet, read_file
from bsde_cli.inputs.source import Limits, Source
from bsde_cli.inputs.tables import NAME, Table, block_in, matches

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


def read_closes(
    source: Source, assets: int, names: Sequence[str], today: date | None
) -> tuple[dict[date, Closes], FileNotes]:
    found, sheet = read_file(source, LIMITS, partial(_closes, assets, names, today))
    return found, sheet.file_notes()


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
    if "close" in table.source.options.columns or "adjusted" in table:
        return
    for place in (i for i, each in enumerate(table.header) if matches("dividends", each)):
        if any(table.peek(place).numbers()):
            raise table.sheet.refusal(
                f"has dividends and no Adj Close, so its Close is adjusted. {_ADJUSTED}"
            )


def _by_asset(table: Table, assets: int, names: Sequence[str]) -> list[Column]:
    """A column for each asset, with gaps in the rows of the others."""
    if names and all(name in table for name in names):
        return [table[name] for name in names]
    if "close" in table:
        closes, labels = table["close"], table.labels(names)
        if labels and names and names_among(names, labels.cells):
            own = list(map(comparable, labels.cells))
            return [closes.where([each == comparable(name) for each in own]) for name in names]
        if labels and names:
            fix = table.source.fix("If it is that asset's", ignore=[labels.heading])
            raise table.sheet.refusal(
                f"is for {labels.cells[0]}, and not for {names[0]}", *[fix] * (assets == 1)
            )
        if assets == 1:
            return [closes]
    if "adjusted" in table and "close" not in table:
        raise table.sheet.refusal(f"has adjusted closes alone. {_ADJUSTED}")
    numeric = [i for i in table.unused() if any(map(is_number, table.cells(i)))]
    if names and any(table.header):
        return [table[name] for name in names]
    if len(numeric) != assets:
        raise table.sheet.no_table(
            f"has {len(numeric)} columns of numbers for {assets} asset(s)",
            *(
                table.fixes("close", numeric)
                if assets == 1
                else ["Set dynamics.names to their headings"]
            ),
        )
    return [table.take(place, f"asset {i}") for i, place in enumerate(numeric, 1)]


def _closes(
    assets: int, names: Sequence[str], today: date | None, sheet: Sheet
) -> dict[date, Closes]:
    _with_one_header(sheet, assets)
    table = block_in(sheet, LIMITS, _is_data, _HEADINGS, names)
    if (place := table.place_of("date")) is None:
        # A close can look like a spreadsheet's count of days, so such a column comes last.
        first = table.body[0][1]
        place = min(
            (i for i, e in enumerate(first) if date_readings(e)), key=lambda i: is_number(first[i])
        )
    table.drop_totals(place)
    days = table.take(place, "date").filled().dates(today)
    _refuse_adjusted(table)
    columns = _by_asset(table, assets, names)
    found: dict[date, list[float | None]] = {}
    for asset, column in enumerate(columns):
        for line, day, close in zip(column.lines, days, column.numbers(), strict=True):
            assert day
            row = found.get(day) or found.setdefault(day, [None] * assets)
            if close is not None and row[asset] not in (None, close):
                whose = names[asset] if names else f"asset {asset + 1}"
                raise sheet.refusal(f"has two different closes of {whose} on {day}", line=line)
            row[asset] = row[asset] if close is None else float(close)
    sheet.notes.append(f"{len(found):,} days")
    return {day: tuple(found[day]) for day in sorted(found)}
