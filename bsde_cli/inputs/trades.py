"""A book of trades, from a CSV file, a workbook or YAML."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from bsde_cli.inputs.labels import listed
from bsde_cli.inputs.trade_files import Column, TradeFile, trade_file
from bsde_cli.inputs.trade_keys import SIDE, Headings
from bsde_cli.inputs.trade_values import Keyed, Values, as_word, is_nested, without_gaps
from bsde_cli.support.errors import InputError

_POOLINGS = frozenset(("max", "min", "mean", "geometric_mean", "sum"))
_SIDE_WORDS = {
    **dict.fromkeys(("buy", "bought", "long"), 1),
    **dict.fromkeys(("sell", "sold", "short"), -1),
}
_SIGNS = {**_SIDE_WORDS, "b": 1, "l": 1, "1": 1, "+1": 1, "s": -1, "-1": -1}


def read_trades(
    path: Path, known: Collection[str]
) -> tuple[list[dict[str, Any]], list[str], list[str]]:
    """The fields and the `line` of each trade, with cautions and remarks.

    `known` holds the dotted keys that any trade may have.
    """
    headings = Headings(known)
    file = trade_file(path, headings)
    columns, ignored = _keyed(file, headings)
    values = Values(file, columns)
    trades: list[dict[str, Any]] = [{} for _ in file.lines]
    for key, column in columns:
        for row, value in values.of(key, column).items():
            if not _put(trades[row], key, value):
                raise file.refusal(row, column.heading, f"{key} is given twice; keep one")
    for row, trade in enumerate(trades):
        if SIDE in trade:
            trade["quantity"] = _signed(file, row, trade.pop(SIDE), trade.get("quantity", 1))
        trade["line"] = file.lines[row]
    cautions = list(dict.fromkeys(file.cautions))
    if ignored:
        noun = "column" if file.delimiter else "key"
        cautions.append(f"{path}: ignored the {listed(noun, ignored, most=len(ignored))}.")
    remark = f"{len(trades):,} from {path}"
    if values.times:
        remark += f", with times as {' and '.join(values.times)}"
    if sides := [column.heading for key, column in columns if key == SIDE]:
        remark += f", bought or sold as '{sides[0]}' says"
    return trades, cautions, [remark]


def _keyed(file: TradeFile, headings: Headings) -> tuple[Keyed, list[str]]:
    """Give each column its key, and the file its trades' names. List the columns left over."""
    found = [(_key(column, headings), column) for column in file.columns]
    ignored = []
    names = [column for key, column in found if key == "name"]
    for column in sorted(names, key=lambda column: headings.is_synonym(column.heading)):
        if column.cells.keys() & file.names.keys():
            ignored.append(f"'{column.heading[:30]}'")
            found = [each for each in found if each[1] is not column]
        else:
            file.names |= {row: cell for row, cell in column.cells.items() if isinstance(cell, str)}
    keys = {key for key, _ in found}
    with_assets = {row for key, c in found if key in ("asset", "assets") for row in c.cells}
    keyed: list[tuple[str, Column]] = []
    for key, column in found:
        if key:
            keyed += _by_cell(key, without_gaps(file, key, column), with_assets)
        elif column.cells:
            _refuse_if_meant(file, column, headings, SIDE in keys)
            ignored.append(f"'{column.heading[:30]}'" if column.heading else "without a heading")
    return keyed, ignored


def _key(column: Column, headings: Headings) -> str | None:
    """A column headed `position` may hold quantities, or long and short."""
    key = headings.key(column.heading)
    is_side = key == "quantity" and headings.is_synonym(column.heading) and _holds_sides(column)
    return SIDE if is_side else key


def _holds_sides(column: Column) -> bool:
    cells = column.cells.values()
    return all(isinstance(cell, str) and cell.lower() in _SIDE_WORDS for cell in cells)


def _refuse_if_meant(file: TradeFile, column: Column, headings: Headings, has_side: bool) -> None:
    """An unknown column of buy and sell may be from either party's view, so it is not guessed."""
    heading = f"{file.path}: '{column.heading[:30]}'"
    if key := headings.near_miss(column.heading):
        raise InputError(
            f"{heading} is not a key of a trade; did you mean {key}? If not, rename or delete it"
        )
    if not has_side and _holds_sides(column):
        raise InputError(
            f"{heading} says which trades are sold; head it side if it is our side, or delete it"
        )


def _by_cell(key: str, column: Column, with_assets: set[int]) -> Iterator[tuple[str, Column]]:
    """Split a column in which the cell decides the key.

    An `underlying` may be an asset, an `asset` a list of them, and a `barrier` its level alone.
    """
    keys = dict.fromkeys(column.cells, key)
    if key == "underlying":
        open_ = {row: cell for row, cell in column.cells.items() if row not in with_assets}
        words = {row: cell for row, cell in open_.items() if isinstance(cell, str)}
        pooled = {row for row, cell in words.items() if as_word(cell) in _POOLINGS}
        if len(pooled) < len(open_):  # Among tickers, MAX is one too.
            pooled = {row for row in pooled if not words[row].isupper()}
        keys |= dict.fromkeys(open_.keys() - pooled, "asset")
    parts: dict[str, Column] = {}
    for row, cell in column.cells.items():
        own = keys[row]
        if own == "asset" and is_nested(cell):
            own = "assets"
        elif own == "barrier" and not is_nested(cell):
            own = "barrier.level"
        if own not in parts:
            parts[own] = Column(column.heading, {})
        parts[own].cells[row] = cell
    yield from parts.items()


def _put(fields: dict[str, Any], key: str, value: Any) -> bool:
    """Set a dotted key. Return False if it already has another value."""
    first, _, rest = key.partition(".")
    if rest:
        value = {rest: value}
    held = fields.setdefault(first, value)
    if held is not value and isinstance(held, dict) and isinstance(value, dict):
        return all(_put(held, name, each) for name, each in value.items())
    return bool(held == value)


def _signed(file: TradeFile, row: int, side: str, quantity: float | str) -> float:
    if (sign := _SIGNS.get(side)) is None:
        raise file.refusal(row, SIDE, f"'{side[:30]}' must be buy, sell, long or short")
    if isinstance(quantity, str):
        raise file.refusal(row, "quantity", f"'{quantity}' must be a plain number")
    if quantity < 0:
        raise file.refusal(
            row, SIDE, f"'{side}' with the quantity {quantity:g}; give the sign in one place only"
        )
    return sign * quantity
