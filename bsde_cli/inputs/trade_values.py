"""What the cells of a list of trades mean: names, words, flags, numbers, times and lists."""

import re
from typing import Any

import yaml

from bsde_cli.inputs.cells import SPREADSHEET_ERROR, date_readings, is_gap, is_number
from bsde_cli.inputs.columns import Column
from bsde_cli.inputs.yaml_text import Tree, flow_tree
from bsde_cli.units.numbers import Percentage
from bsde_cli.units.times import CalendarTime

TIME_KEYS = ("maturity", "start", "call_from", "barrier.start", "barrier.end")
# These go by the last part of a key, so that they hold within a barrier or a leg as well.
_NAMES = ("name", "asset", "assets", "underlying")
_FLAGS = ("memory", "issuer_call", "knocked_in", "alive")
_NUMBERS = (
    *("quantity", "multiplier", "strike", "notional", "weights", "level", "rebate", "coupon"),
    *("coupon_level", "autocall_level", "knock_in_level", "call_premium", "put_strike"),
    *("put_gearing", "coupons_owed", "unpaid", "last_fixing", "barrier"),
)
TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "1"), True),
    **dict.fromkeys(("false", "no", "n", "0"), False),
}
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.I)
_COMMA_IN_NUMBER = re.compile(r"(?<![\w./-])-?\d+,\d+(?![\w./-])")


def as_word(text: str) -> str:
    return re.sub(r"[\s_-]+", "_", text.lower())


def is_nested(cell: str) -> bool:
    return cell.startswith(("[", "{"))


def values_of(column: Column, time_unit: str | None) -> list[Any]:
    """As the command line would give them, with None for a gap."""
    key = column.key.rpartition(".")[2]
    column.refuse_any(filter(SPREADSHEET_ERROR.fullmatch, column.cells), "is a spreadsheet's error")
    if column.key in TIME_KEYS:
        return [each if each is None else as_typed(each) for each in column.times(time_unit)]
    if key == "name":
        return [str(cell) or None for cell in column.cells]
    scalars = [] if key in _NAMES + _FLAGS else [e for e in column.distinct() if not is_nested(e)]
    numeric = {each for each in scalars if key in _NUMBERS or is_number(each)}
    dated = {each for each in scalars if each not in numeric and date_readings(each)}
    numbers = column.where([cell in numeric for cell in column.cells]).numbers()
    days = column.where([cell in dated for cell in column.cells]).dates()
    values = []
    for cell, number, day in zip(column.cells, numbers, days, strict=True):
        try:
            if number is not None:
                values.append(as_typed(number))
            else:
                values.append(str(day) if day else _other(column, key, cell))
        except yaml.YAMLError:
            fault = "is not a whole list or mapping; in a CSV file, put it in double quotes"
            raise column.refusal(cell, fault) from None
        except ValueError as error:
            raise column.refusal(cell, str(error)) from None
    return values


def as_typed(number: float) -> int | float | str:
    if isinstance(number, Percentage | CalendarTime):
        return number.text
    return int(number) if float(number).is_integer() and abs(number) < 2**53 else float(number)


def _other(column: Column, key: str, cell: str) -> Any:
    if not cell or (is_gap(cell) and (key not in _NAMES or cell == "-")):
        return None
    if not is_nested(cell):
        # Spaces separate names only where nothing else does, since a name may hold one.
        names = re.split("[;|,]", cell) if re.search("[;|,]", cell) else cell.split()
        return [e.strip() for e in names if e.strip()] if key == "assets" else _from_text(key, cell)
    if column.sheet.separator == ";" and key not in _NAMES and _COMMA_IN_NUMBER.search(cell):
        raise ValueError("may hold a decimal comma; write points, and a space after each comma")
    return _nested(key, flow_tree(cell))


def _from_text(key: str, text: str) -> str | bool:
    """A tenor, a date or a lag such as 3BD stays as it is."""
    if key in _FLAGS:
        if (truth := TRUTH.get(text.lower().removesuffix(".0"))) is None:
            raise ValueError("must be true, false, yes or no")
        return truth
    return as_word(text) if text[0].isalpha() and key not in _NAMES else str(text)


def _nested(key: str, tree: Tree) -> Any:
    """Numbers within a list or a mapping have a decimal point and no separators."""
    if isinstance(tree, list):
        return [_nested("dates" if key in _FLAGS else key, item) for item in tree]
    if isinstance(tree, dict):
        inner = {as_word(name): value for name, value in tree.items()}
        if len(inner) < len(tree):
            raise ValueError("has a key twice")
        return {name: _nested(name, value) for name, value in inner.items() if value != ""}
    if not (text := tree.strip()):
        return "" if key in _NAMES else None
    digits = text.removesuffix("%").rstrip()
    if key in _NAMES + _FLAGS or not _PLAIN_NUMBER.fullmatch(digits):
        return _from_text(key, text)
    if re.match(r"[+-]?0\d", digits):
        raise ValueError("has a number with a leading zero; write it without, and no separators")
    return f"{digits}%" if text.endswith("%") else as_typed(float(digits))
