"""Volatilities or option prices from a file with a row for each, such as an exchange's chain."""

from collections.abc import Sequence
from statistics import median
from typing import Any, Literal, NamedTuple

from bsde_cli.inputs.cells import is_number
from bsde_cli.inputs.columns import Column, Measure
from bsde_cli.inputs.headings import NAME, TIME, Headings, header_place
from bsde_cli.inputs.labels import listed
from bsde_cli.inputs.option_symbols import DERIBIT, add_what_symbols_say
from bsde_cli.inputs.sheets import Sheet
from bsde_cli.inputs.source import Limits
from bsde_cli.inputs.strike_axes import Strikes, said_by
from bsde_cli.inputs.tables import Table
from bsde_cli.units.numbers import LIKELY_A_PERCENTAGE, Percentage, percentage, volatility_unit

Side = Literal["call", "put"] | None

_SIDES: dict[str, Side] = {
    **dict.fromkeys(("c", "call", "calls"), "call"),
    **dict.fromkeys(("p", "put", "puts"), "put"),
}
_VOLATILITY = (
    "((implied|impl|imp|local|black|atm) )?(volatility|volatilities|vols?|sigma|σ|iv|ivol)"
)
_FIGURES = {
    "bid": ("bid( price)?",),
    "ask": ("(ask|offer)( price)?",),
    "price": (
        *(f"{each}( price)?" for each in ("mid", "mark", "settle(ment)?", "close", "premium")),
        *("option price", "last( price| sale)?"),
    ),
    "bid_volatility": (f"bid {_VOLATILITY}|{_VOLATILITY} bid",),
    "ask_volatility": (f"ask {_VOLATILITY}|{_VOLATILITY} ask",),
    # Cboe heads the volume `Vol`, beside `IV`.
    "volatility": (f"(?!vol$)(mid |mark )?{_VOLATILITY}", "vol"),
}
LEVEL = (
    "strikes?( price)?|k",
    "(strike|k) (over |of )?(spot|s|atm)|moneyness|ratio|rel(ative)? strike|levels?|of spot",
    "(log|ln|forward|fwd) (moneyness|strike)|k f",
)
_SPOT = (
    "spot price|s",
    "index price",
    "estimated delivery price",
    "(underlying|stock) (price|last)",
)


class Entry(NamedTuple):
    line: int
    name: str  # of the asset, or empty
    time: float
    level: float | None  # None in a term structure
    value: float | None  # None for a gap
    side: Side = None
    spot: float | None = None
    root: str = ""  # of the option's symbol
    spread: float = 0.0  # from bid to ask
    volatility: float | None = None  # that the file states beside a price


class _Quote(NamedTuple):
    value: float | None
    spread: float = 0.0


class Listing(NamedTuple):
    """All that a file holds, before its levels are held against a spot."""

    entries: list[Entry]
    said: Strikes | None  # what the headings say of the levels
    price_headings: Sequence[str | int] = ()  # empty if the values are volatilities
    name_heading: str = ""
    spot_heading: str = ""


def _headings(is_surface: bool) -> Headings:
    """A surface's level may be headed as the spot or the price."""
    figures = {k: e for k, e in _FIGURES.items() if "volatility" in k or not is_surface}
    of_a_side = {
        f"{side}_{key}": [f"{side}s? ({e})|({e}) {side}" for e in (key.replace("_", ""), *patterns)]
        + [f"{side}s?"] * (key == "price")
        for side in ("call", "put")
        for key, patterns in figures.items()
    }
    level = (*LEVEL, "spots?|prices?|s") if is_surface else LEVEL
    spot = {} if is_surface else {"spot": _SPOT}
    others = {"time": TIME, "strike": level, "delta": (), "type": (), "name": NAME}
    return others | spot | figures | of_a_side


def _with_sides(header: Sequence[str]) -> list[str]:
    """Cboe repeats its headings on each side of the strike, beside Calls and beside Puts."""
    words = [each.lower() for each in header]
    if not {"calls", "strike", "puts"} <= {*words}:
        return list(header)
    middle = words.index("strike")
    sides = ("call", "put") if words.index("calls") < middle else ("put", "call")
    return [f"{sides[i > middle]} {e}" if header.count(e) > 1 else e for i, e in enumerate(header)]


def table_of_rows(sheet: Sheet, limits: Limits, is_surface: bool) -> Table | None:
    """None unless a header names a column of figures. A grid's has numbers or tenors instead."""
    headings = _headings(is_surface)
    if (place := header_place(sheet, headings)) is None:
        return None
    header = _with_sides(sheet.rows[place][1])
    if len(header) < 2 or any(map(is_number, header)):
        return None
    table = Table(sheet, limits, place + 1, headings, header=header)
    return table if any(key in table for key in headings if key.endswith((*_FIGURES,))) else None


def _sides(table: Table) -> list[Side] | None:
    """From the column of calls and puts, whatever its heading."""
    chosen = [table.require("type")] if "type" in table.chosen else []
    for place in chosen or table.unused():
        if all(cell.lower() in _SIDES for cell in set(table.cells(place))):
            return [_SIDES[cell.lower()] for cell in table.take(place, "type").cells]
    return None


def _assets(table: Table, names: Sequence[str], levels: Column | None) -> Column | None:
    """Labels that each hold their strike name options, and not assets."""
    labels = table.labels(names)
    if labels and levels:
        pairs = zip(labels.cells, levels.cells, strict=True)
        labels = None if all(k.partition(".")[0] in label for label, k in pairs) else labels
    return labels and labels.filled(is_text=True)


def _quoted(table: Table, keys: Sequence[str], measure: Measure | None) -> list[_Quote]:
    """`keys` are those of a bid, an ask and a single figure. It is empty without such columns.

    A price is the mid if there is one, since the last trade may be old.
    """
    *market, single = keys
    has_market = all(key in table for key in market) and not (measure and single in table)
    if not (has_market or single in table):
        return []
    columns = [table[key] for key in (market if has_market else [single])]
    figures = [each.fractions(measure) if measure else each.numbers() for each in columns]
    if not has_market:
        return [_Quote(each) for each in figures[0]]
    quotes, dropped = [], []
    for line, bid, ask in zip(columns[0].lines, *figures, strict=True):
        if bid and ask and bid <= ask:
            mid = (bid + ask) / 2
            quotes.append(
                _Quote(percentage(mid) if isinstance(bid, Percentage) else mid, ask - bid)
            )
        else:
            quotes.append(_Quote(None))
            dropped += [line] * bool(bid or ask)
    if dropped:
        table.sheet.cautions.append(
            f"dropped the quotes on {listed('line', dropped)}, whose {market[0]} is missing, or "
            "has no ask above it"
        )
    return quotes


def _by_side(
    table: Table, sides: Sequence[Side], measure: Measure | None
) -> dict[Side, list[_Quote]]:
    """Prices, or with a `measure` volatilities."""
    keys = (
        ("bid_volatility", "ask_volatility", "volatility") if measure else ("bid", "ask", "price")
    )
    found = {e: _quoted(table, [f"{e}_{k}" if e else k for k in keys], measure) for e in sides}
    return {side: quotes for side, quotes in found.items() if quotes}


def _likeliest_unit(bare: Sequence[float]) -> str:
    """Volatilities that only check the prices are no reason to refuse them."""
    return "percent" if median(bare) >= LIKELY_A_PERCENTAGE else "fraction"


def read_rows(table: Table, names: Sequence[str]) -> Listing:
    """Option prices go before volatilities, since they also give the forwards. Deribit's prices
    are in coins, so its volatilities are used."""
    is_in_coins = add_what_symbols_say(table) is DERIBIT
    table.drop_totals(table.require("time"))
    when, sides, spots, roots = table["time"], _sides(table), table.get("spot"), table.get("root")
    levels = table.get("strike") or table.get("delta")
    labels, unused = _assets(table, names, levels), table.unused()
    priced: list[Side] = ["call", "put", *[None] * bool(sides)]
    prices = _by_side(table, priced if levels and not is_in_coins else [], None)
    price_headings = [table.reference(i) for i in sorted({*unused} - {*table.unused()})]
    stated = _by_side(table, ["call", "put", None], _likeliest_unit if prices else volatility_unit)
    if not (prices or stated):
        raise table.sheet.no_table(
            "needs volatilities, or strikes and the prices of calls or puts",
            *table.fixes("volatility", table.unknown()),
        )
    none, blank = [None] * len(table.body), [""] * len(table.body)
    shared: dict[str, Sequence[Any]] = {
        "line": when.lines,
        "name": labels.cells if labels else blank,
        "time": when.all_times(),
        "level": levels.filled().numbers() if levels else none,
        "side": sides or none,
        "spot": spots.numbers() if spots else none,
        "root": roots.cells if roots else blank,
    }
    entries = []
    for side, quotes in (prices or stated).items():
        for row, quote in enumerate(quotes):
            own = {key: values[row] for key, values in shared.items()} | quote._asdict()
            beside = stated[side][row].value if prices and side in stated else None
            own["side"] = side or own["side"]
            entries.append(Entry(**own, volatility=beside))
    said = said_by(table.sheet, levels.heading) if levels else None
    said = "moneyness" if isinstance(shared["level"][0], Percentage) else said
    return Listing(
        entries, said, price_headings, *(e.heading if e else "" for e in (labels, spots))
    )
