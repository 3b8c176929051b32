"""A file with a row for each asset."""

import difflib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bsde_cli.inputs.cells import TITLE_LINES, is_number, read_sheet
from bsde_cli.support.errors import InputError

_OTHER_NAMES = {
    **dict.fromkeys(("asset", "ticker", "symbol", "underlying"), "name"),
    **dict.fromkeys(("price", "spot_price"), "spot"),
    **dict.fromkeys(("vol", "sigma"), "volatility"),
    **dict.fromkeys(("dividend_yield", "div", "div_yield"), "dividend"),
}


class Assets(NamedTuple):
    columns: dict[str, list[Any]]  # `name` and `surface` hold text
    unused: list[str]  # the headings of other columns of numbers


def _keys(header: Sequence[str], fields: Sequence[str]) -> list[str]:
    """A field's own name goes before another word for it."""
    keys = ["_".join(re.findall(r"[a-z]+", cell.lower())) for cell in header]
    keys = [key.removesuffix("s") if key.removesuffix("s") in fields else key for key in keys]
    for i, key in enumerate(keys):
        if (meant := _OTHER_NAMES.get(key)) and meant in fields and meant not in keys:
            keys[i] = meant
    return keys


def read_assets(path: Path, fields: Sequence[str]) -> Assets:
    sheet, fields = read_sheet(path), ["name", *fields]
    counts = [len({*_keys(cells, fields)} & {*fields}) for _, cells in sheet.rows[:TITLE_LINES]]
    if not any(counts):
        raise InputError(f"{path}: needs a header with some of {', '.join(fields)}")
    first = counts.index(max(counts))
    header, body = sheet.rows[first][1], sheet.without_totals(sheet.rows[first + 1 :])
    if not body:
        raise InputError(f"{path}: found no row under the header")
    for line, cells in body:
        if len(cells) > len(header):
            raise InputError(f"{path}, line {line}: more cells than the header has")
    keys, texts, numeric, unused = _keys(header, fields), {}, {}, []
    for i, key in enumerate(keys):
        column = [(line, "".join(cells[i : i + 1])) for line, cells in body]
        holds_numbers = all(is_number(cell) for _, cell in column)
        if key in fields and keys.count(key) > 1:
            raise InputError(f"{path}: has two columns for {key}")
        if key in ("name", "surface") or (i == 0 and not (key or holds_numbers or "name" in keys)):
            texts[key or "name"] = [cell for _, cell in column]
        elif key in fields:
            sign = "%" * ("%" in header[i])
            numeric[key] = [
                (line, cell and cell.removesuffix(sign) + sign) for line, cell in column
            ]
        elif close := difflib.get_close_matches(key, {*fields} - {*keys}, 1, cutoff=0.8):
            raise InputError(f"{path}: unknown column '{header[i]}'; did you mean {close[0]}?")
        elif key and holds_numbers:
            unused.append(header[i])
    numbers = iter(sheet.numbers([cell for column in numeric.values() for cell in column]))
    columns: dict[str, list[Any]] = {key: [next(numbers) for _ in body] for key in numeric}
    if "surface" in texts:
        texts["surface"] = [str(path.parent / each) for each in texts["surface"]]
    return Assets(columns | {key: each for key, each in texts.items() if key in fields}, unused)
