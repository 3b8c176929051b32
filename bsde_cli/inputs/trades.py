"""A list of trades, from a CSV file, a workbook or YAML."""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import yaml

from bsde_cli.inputs.cells import Stored, is_figure, is_number, plain
from bsde_cli.inputs.columns import Column
from bsde_cli.inputs.headings import matches
from bsde_cli.inputs.labels import comparable
from bsde_cli.inputs.sheets import Sheet, read_file
from bsde_cli.inputs.source import Limits, Source
from bsde_cli.inputs.tables import Table, table_in
from bsde_cli.inputs.textfiles import read_text
from bsde_cli.inputs.trade_values import TIME_KEYS, TRUTH, as_typed, as_word, is_nested, values_of
from bsde_cli.inputs.unknown_columns import nearest_keys, refuse_unknown
from bsde_cli.inputs.yaml_text import Entry, Tree, not_valid, tree_of
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import rate_unit

LIMITS = Limits("a list of trades", rows=100_000, columns=500, cells=5_000_000)
_HEADINGS = {
    "name": ("(trade|deal) name", "(trade |deal )?(id|ref)|trade|deal"),
    "type": ("call put|put call|c p|(trade|product|option) type|product|payoff",),
    "quantity": ("qty|units|position",),
    "multiplier": ("(contract|lot) (size|multiplier)",),
    "side": ("direction|buy (or )?sell|sell buy|b s|bought sold|long (or )?short|short long|l s",),
    "asset": ("ticker|symbol|stock|asset name|underlier",),
    "assets": ("tickers|symbols|underlyings",),
    "maturity": ("(maturity|expiry|expiration)( date)?", "end date"),
    "start": ("(start|effective) date",),
    "strike": ("strike price|fixed rate",),
    "exercise": ("(exercise )?style|exercise type",),
    "pays": ("pay rec(eive)?|payer receiver|p r",),
    "barrier.kind": ("barrier type",),
}
_STATUS = "(trade |deal )?(status|state)"
_HARMLESS = (
    "(trade|deal|booking|entry|as of|valuation) (date|time)|date|(trade |deal )?(id|ref|no|number)"
    "|counterparty|cpty|premium( paid)?|(trade |entry )?price|cost|market value|mtm|n?pv|p(n|and)?l"
    "|book|desk|trader|account|comments?|notes?|description|isin|cusip|delta|gamma|vega|theta"
    f"|{_STATUS}"
)
_POOLINGS = ("max", "min", "mean", "geometric_mean", "sum")
_SIGNS = {
    **dict.fromkeys(("buy", "bought", "long", "b", "l", "1"), 1),
    **dict.fromkeys(("sell", "sold", "short", "s", "-1"), -1),
}
_PAYS = {
    **dict.fromkeys(("fixed", "pay", "payer", "pay_fixed", "p"), "fixed"),
    **dict.fromkeys(("floating", "rec", "receive", "receiver", "receive_fixed", "r"), "floating"),
}
_WORDS: dict[str, Collection[str]] = {
    "side": _SIGNS,
    "pays": _PAYS,
    "exercise": ("european", "american", "bermudan"),
    "underlying": _POOLINGS,
    "barrier.kind": [f"{e}_and_{way}" for e in ("up", "down") for way in ("in", "out")],
    "averaging.kind": ("arithmetic", "geometric"),
    "": (*TRUTH, "daily", "continuous"),
}
_LIVE = ("live", "active", "open", "new", "booked", "confirmed", "verified", "amended")
_LETTERS = {"c": "call", "p": "put"}

Trade = dict[str, Any]


def read_trades(
    source: Source, keys_by_type: Mapping[str, Collection[str]], assets: Sequence[str]
) -> list[Trade]:
    """The fields and the `line` of each trade. `assets` are the market's names or numbers."""
    reader = _Reader(keys_by_type, assets, source.path.suffix.lower() in (".yaml", ".yml"))
    if not reader.is_yaml:
        return read_file(LIMITS, reader.trades, source)
    trades = reader.trades(sheet := _yaml_sheet(source))
    source.remarks = [f"read {source.path}", *sheet.notes]
    return trades


def _yaml_sheet(source: Source) -> Sheet:
    """A key that a trade lacks is an empty cell, and one without a value is a dash."""
    try:
        text = read_text(source.path)
        source.refuse_beyond(LIMITS, len(re.findall(r"^ {0,2}- ", text, re.MULTILINE)), 0)
        tree = tree_of(text)
    except yaml.YAMLError as error:
        raise InputError(f"{source.key}: {not_valid(source.path, error)}") from None
    items = tree["trades"] if isinstance(tree, dict) and list(tree) == ["trades"] else tree
    entries = [each for each in items if isinstance(each, Entry)]
    if not (isinstance(items, list) and len(entries) == len(items) > 0):
        raise source.refusal("must hold a list of trades, alone or under the one key `trades`")

    def cell(value: Tree) -> str:
        text = (
            plain(value).strip()
            if isinstance(value, str)
            else json.dumps(value, ensure_ascii=False)
        )
        return Stored(text) if re.fullmatch(r"[+-]?\d*\.\d+", text) else text or "-"

    header = list({key: None for each in entries for key in each})
    source.refuse_beyond(LIMITS, len(entries), len(header))
    rows = [(e.line, [cell(e[key]) if key in e else "" for key in header]) for e in entries]
    return Sheet(source, [(0, header), *rows])


class _Reader:
    def __init__(
        self, keys_by_type: Mapping[str, Collection[str]], assets: Sequence[str], is_yaml: bool
    ) -> None:
        self._keys_by_type, self.is_yaml = keys_by_type, is_yaml
        self._assets, self._has_several = set(map(comparable, assets)), len(assets) > 1
        own = (key for keys in keys_by_type.values() for key in keys)
        dated = {key: (f"{key.replace('.', '').replace('_', '')} date",) for key in TIME_KEYS}
        self._headings = dict.fromkeys(own, ()) | dated | _HEADINGS

    def trades(self, sheet: Sheet) -> list[Trade]:
        table = table_in(sheet, LIMITS, self._headings, "name,type,asset,strike,maturity")
        table.drop_totals(table.require("type"))
        columns = dict(self._columns(table))
        _refuse_dead_trades(table)
        self._refuse_unknown(table, columns)
        values = {k: values_of(e, "years" if self.is_yaml else None) for k, e in columns.items()}
        values["type"] = [_LETTERS.get(str(each), each) for each in values["type"]]
        self._with_units(columns, values)
        trades = []
        for row, (line, _) in enumerate(table.body):
            given = {key: each[row] for key, each in values.items() if each[row] is not None}
            gaps = {
                k
                for k, e in columns.items()
                if k not in given and (e.cells[row] or not self.is_yaml)
            }
            try:
                trades.append(self._trade(given, gaps, columns) | {"line": line})
            except InputError:
                raise
            except ValueError as error:
                raise sheet.refusal(str(error), line=line) from None
        sheet.notes.append(f"{len(trades):,} trades")
        return trades

    def _columns(self, table: Table) -> Iterator[tuple[str, Column]]:
        """A `position` may be long or short, and a `direction` may be pay or receive."""
        for key in filter(table.__contains__, self._headings):
            column = table[key]
            words = set(map(as_word, column.distinct()))
            if key in ("quantity", "side") and words and all(len(e) > 2 for e in words):
                other = next((e for e in ("side", "pays") if words <= {*_WORDS[e]}), key)
                column = table.take(table.require(key), other) if other not in table else column
            yield column.key, column

    def _refuse_unknown(self, table: Table, columns: Mapping[str, Column]) -> None:
        """Where no column names the assets of a market that has several, any text might."""
        lacks_assets = self._has_several and not {"asset", "assets", "underlying"} & {*columns}
        words = {**_WORDS, "type": self._keys_by_type}

        def keys_taking(cell: str) -> list[str]:
            found = [key for key, each in words.items() if as_word(cell) in each]
            is_an_asset = lacks_assets and (comparable(cell) in self._assets or not found)
            return ["asset"] if is_an_asset else found

        def wanted(place: int) -> list[str]:
            cell = table.peek(place).distinct()[0]
            if near := nearest_keys(table, place, self._headings):
                return near
            if not is_figure(cell):
                return list(filter(None, keys_taking(cell)))
            size = "notional" if "notional" in columns else "quantity"
            usual = ("strike", size) if is_number(cell) else ("maturity", "start")
            return [key for key in usual if key not in columns][:1]

        harmless = f"{_HARMLESS}|currency|ccy" if lacks_assets else _HARMLESS
        refuse_unknown(table, harmless, wanted, keys_taking)

    def _with_units(self, columns: Mapping[str, Column], values: dict[str, list[Any]]) -> None:
        """A coupon is a rate, and so is the strike of a trade that has periods."""
        on_rates = ["period" in self._keys_by_type.get(str(each), ()) for each in values["type"]]
        for key in columns.keys() & {"strike", "last_fixing", "coupon"}:
            rows = zip(columns[key].cells, on_rates, strict=True)
            kept = [not is_nested(cell) and (is_rate or key != "strike") for cell, is_rate in rows]
            rates = columns[key].where(kept).fractions(rate_unit)
            pairs = zip(rates, values[key], strict=True)
            values[key] = [other if rate is None else as_typed(rate) for rate, other in pairs]

    def _trade(self, given: Trade, gaps: set[str], columns: Mapping[str, Column]) -> Trade:
        """A fault is a `ValueError`."""
        keys = self._keys_by_type.get(str(given.get("type")), ())
        self._tell_assets_from_pooling(given)
        if empty := self._needed(given, keys, columns) & gaps:
            raise ValueError(f"the cell under '{columns[min(empty)].heading}' is empty")
        if "notional" in given and keys and "notional" not in keys:
            heading, sheet = columns["notional"].heading, columns["notional"].sheet
            fix = sheet.source.fix("If it counts units of the asset", columns={"quantity": heading})
            fixes = [] if "quantity" in columns else [fix]
            raise sheet.refusal(f"a {given['type']} has no notional", *fixes)
        if "pays" in given:
            given["pays"] = _PAYS.get(str(given["pays"]), given["pays"])
        if given.keys() & {"side", "multiplier"}:
            side, multiplier = given.pop("side", None), given.pop("multiplier", 1)
            given["quantity"] = _size(given.get("quantity", 1), side, multiplier)
        return _undotted(given)

    def _tell_assets_from_pooling(self, given: Trade) -> None:
        """An `underlying` may be an asset, and an `asset` may be a list of them."""
        if underlying := given.pop("underlying", None):
            word = as_word(str(underlying))
            is_pooling = word in _POOLINGS and comparable(underlying) not in self._assets
            if is_pooling or given.keys() & {"asset", "assets"}:
                given["underlying"] = word
            else:
                given["asset"] = underlying
        if isinstance(given.get("asset"), list):
            given["assets"] = given.pop("asset")

    def _needed(
        self, given: Trade, keys: Collection[str], columns: Mapping[str, Column]
    ) -> set[str]:
        """The keys for which an empty cell would let a default stand in. For the others, it says
        that the trade lacks that feature."""
        needed = {"side", "multiplier", *({"notional", "pays"} & {*keys})}
        if "notional" not in given:
            needed.add("quantity")
        if self._has_several and not given.keys() & {"asset", "assets"}:
            needed |= {"asset", "assets", "underlying"}
        if len(given.get("assets", ())) > 1:
            needed.add("underlying")
        is_spelled_out = "exercise" in columns and "european" in columns["exercise"].words
        if is_spelled_out and "dates" not in keys:
            needed.add("exercise")
        return needed


def _refuse_dead_trades(table: Table) -> None:
    for place in table.unused():
        if not matches(_STATUS, table.header[place]):
            continue
        column = table.peek(place)
        if dead := [cell for cell in column.distinct() if as_word(cell) not in _LIVE]:
            fix = table.source.fix("To price every trade", ignore=[table.reference(place)])
            raise column.refusal(
                dead[0], "may mean that the trade is void; if so, take it out", fix
            )


def _undotted(given: Trade) -> Trade:
    """A `barrier` that is one number is its level."""
    if "barrier" in given and not isinstance(given["barrier"], dict | list):
        given["barrier"] = {"level": given["barrier"]}
    for key in [key for key in given if "." in key]:
        part, _, name = key.partition(".")
        if not isinstance(held := given.setdefault(part, {}), dict) or name in held:
            raise ValueError(f"{key} is given twice")
        held[name] = given.pop(key)
    return given


def _size(quantity: Any, side: Any, multiplier: Any) -> float | str:
    if not all(isinstance(each, int | float) for each in (quantity, multiplier)):
        raise ValueError("a quantity and a multiplier must be plain numbers")
    if side is not None and str(side) not in _SIGNS:
        raise ValueError(f"the side '{str(side)[:30]}' must be buy, sell, long or short")
    if side is not None and quantity < 0:
        raise ValueError(f"has '{side}' and the quantity {quantity:g}; give the sign once")
    return as_typed(_SIGNS.get(str(side), 1) * quantity * multiplier)
