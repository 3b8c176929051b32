"""The expiry, strike, kind and asset that a listed option's symbol spells out."""

import re

from bsde_cli.inputs.tables import Table

# The Options Clearing Corporation's symbols, as at Cboe and Yahoo, and Deribit's.
OCC = re.compile(r"(?P<root>[A-Z][A-Z\d.]*?) *(?P<day>\d{6})(?P<type>[CP])(?P<strike>\d{8})")
DERIBIT = re.compile(r"(?P<root>\w+)-(?P<day>\d\d?[A-Z]{3}\d\d)-(?P<strike>[\dd]+)-(?P<type>[CP])")


def add_what_symbols_say(table: Table) -> re.Pattern[str] | None:
    """Give the table those columns that it lacks, and `root`. Return the symbols' pattern."""
    for place in table.unused():
        cells = table.cells(place)
        for pattern in (OCC, DERIBIT):
            if 2 * sum(map(bool, map(pattern.fullmatch, cells))) > len(cells):
                _add(table, place, pattern)
                return pattern
    return None


def _add(table: Table, place: int, pattern: re.Pattern[str]) -> None:
    table.keep(lambda row: pattern.fullmatch("".join(row[1][place : place + 1])), "other contracts")
    symbols = list(filter(None, map(pattern.fullmatch, table.take(place, "symbol").cells)))
    roots = [each["root"] for each in symbols]
    # A root with W or P appended, as SPXW, is a series of weekly or evening expiries.
    known = set(roots)
    assets = [e[:-1] if e[-1] in "WP" and e[:-1] in known else e for e in roots]
    century, scale = ("20", "e-3") if pattern is OCC else ("", "e0")
    table.add("root", roots)
    table.add("time", [century + each["day"] for each in symbols])
    table.add("strike", [each["strike"].replace("d", ".") + scale for each in symbols])
    table.add("type", [each["type"] for each in symbols])
    if len(set(assets)) > 1:
        table.add("name", assets)
