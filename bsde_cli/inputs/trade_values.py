"""What the cells of a book of trades mean: names, words, flags, numbers, times and lists."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from bsde_cli.inputs.cells import SPREADSHEET_ERROR, NumberReader, Stored, as_percentage, is_number
from bsde_cli.inputs.columns import Words, figure_in, number_in, words_of
from bsde_cli.inputs.dates import column_of_dates, first_in_doubt, readings
from bsde_cli.inputs.labels import listed
from bsde_cli.inputs.limits import TRADES
from bsde_cli.inputs.numbers import Percentage
from bsde_cli.inputs.time_axes import UNIT_WORDS, is_spelled_time, time_axis
from bsde_cli.inputs.times import TIME_FORMS, CalendarTime
from bsde_cli.inputs.trade_files import Column, TradeFile
from bsde_cli.inputs.trade_keys import SIDE, TIME_KEYS
from bsde_cli.inputs.yaml_text import Tree, flow_tree
from bsde_cli.support.errors import InputError

# These go by the last part of a key, so that they hold within a barrier or a leg as well.
_NAMES = frozenset(("name", "asset", "assets"))
_WORDS = frozenset(("type", "kind", "of", "pays", "underlying", SIDE))
_FLAGS = frozenset(("memory", "issuer_call", "knocked_in"))
_NUMBERS = frozenset(
    (
        *("quantity", "strike", "notional", "weights", "level", "rebate", "coupon"),
        *("coupon_level", "autocall_level", "knock_in_level", "call_premium"),
        *("put_strike", "put_gearing", "coupons_owed"),
    )
)
_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "1"), True),
    **dict.fromkeys(("false", "no", "n", "0"), False),
}
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-|[\u2013-](.+)")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.I)
_COMMA_IN_NUMBER = re.compile(r"(?<![\w./-])-?\d+,\d+(?![\w./-])")

Keyed = Sequence[tuple[str, Column]]


def as_word(text: str) -> str:
    return re.sub(r"[\s_-]+", "_", text.lower())


def is_nested(cell: Tree) -> bool:
    return not isinstance(cell, str) or cell.startswith(("[", "{"))


def without_gaps(file: TradeFile, key: str, column: Column) -> Column:
    """Drop cells such as `n/a`. Each gets a caution, unless it is a dash.

    A name may look so, and a trade's size must not fall to a default, so these stay. So does a
    spreadsheet's error, to be refused.
    """
    if key in (*_NAMES, "quantity", "notional", SIDE):
        return column
    cells = {
        row: cell
        for row, cell in column.cells.items()
        if not isinstance(cell, str) or cell.startswith("#") or figure_in(cell)
    }
    gaps = {row: cell for row, cell in column.cells.items() if row not in cells}
    if rows := [row for row, cell in gaps.items() if str(cell).strip("-")]:
        lines = listed("line", [file.lines[row] for row in rows])
        file.cautions.append(f"{file.path}: took '{gaps[rows[0]]}' for no {key}, on {lines}.")
    return column._replace(cells=cells)


class Values:
    """Reads columns with the one decimal mark and the one order of day and month of their file."""

    def __init__(self, file: TradeFile, columns: Keyed) -> None:
        self._file = file
        self.times: dict[str, None] = {}  # how they were written, such as `tenors`
        figures = [
            (row, [figure])
            for key, column in columns
            for row, cell in _distinct(column)
            if (figure := _figure(key, column.heading, cell))
        ]
        self._numbers = NumberReader(file.path, figures, file.delimiter or ",", place=file.place)
        self._dates = self._dates_in(columns)

    def _dates_in(self, columns: Keyed) -> dict[str, str]:
        found = {
            cell: (row, column.heading)
            for key, column in columns
            if _last(key) not in _NAMES | _WORDS | _NUMBERS
            for row, cell in _distinct(column)
            if not number_in(cell) and readings(cell)
        }
        cells = list(found)
        try:
            return dict(zip(cells, map(str, column_of_dates(cells)), strict=True))
        except ValueError as error:
            raise self._file.refusal(*found[first_in_doubt(cells)], error) from None

    def of(self, key: str, column: Column) -> dict[int, Any]:
        """The value of each filled cell. No two rows share a list or a mapping."""
        known: dict[str, Any] = self._times(key, column) if key in TIME_KEYS else {}
        values = {}
        for row, cell in column.cells.items():
            try:
                if isinstance(cell, str) and (key == "name" or not is_nested(cell)):
                    if cell not in known:
                        known[cell] = self._scalar(key, column.heading, cell)
                    values[row] = _names_in(known[cell]) if key == "assets" else known[cell]
                elif key in (*TIME_KEYS, "name", "type", "quantity", SIDE):
                    raise ValueError("must be one value, not a list or a mapping")
                else:
                    values[row] = _nested(_last(key), self._tree(key, cell))
            except InputError:
                raise
            except ValueError as error:
                raise self._file.refusal(row, column.heading, error) from None
        return values

    def _tree(self, key: str, cell: Tree) -> Tree:
        if not isinstance(cell, str):
            return cell
        has_decimal_commas = self._numbers.mark == "," or self._file.delimiter == ";"
        if has_decimal_commas and key not in _NAMES and (found := _COMMA_IN_NUMBER.search(cell)):
            raise ValueError(
                f"'{found[0][:30]}' may be one number or two; within a list, write decimal "
                "points, and a space after each comma"
            )
        return flow_tree(cell, TRADES)

    def _scalar(self, key: str, heading: str, cell: str) -> Any:
        if figure := _figure(key, heading, cell):
            return _as_typed(self._numbers.number(figure))
        return self._dates.get(cell) or _from_text(_last(key), cell)

    def _times(self, key: str, column: Column) -> dict[str, Any]:
        """YAML's plain numbers are years, as they are in a configuration file."""
        words = words_of(column.heading)
        if self._file.delimiter is None and not words & UNIT_WORDS:
            words = Words(["years"])
        cells = list(_distinct(column))
        numbers: list[float | None] = []
        for row, cell in cells:
            is_date = bool(readings(cell)) and not (number_in(cell) and words & UNIT_WORDS)
            figure = "" if is_date else _figure(key, column.heading, cell)
            if figure.endswith("%") or not (figure or is_date or is_spelled_time(cell)):
                fault = f"'{cell[:30]}' must be {TIME_FORMS}"
                raise self._file.refusal(row, column.heading, fault)
            numbers.append(self._numbers.number(figure) if figure else None)
        texts = [(self._file.lines[row], self._dates.get(cell, cell)) for row, cell in cells]
        axis = time_axis(self._file.path, words, texts, numbers)
        self._file.cautions += axis.cautions
        if "days" in axis.reading and not (axis.cautions or words & UNIT_WORDS):
            self._file.cautions.append(
                f"{self._file.path}: read the numbers under '{column.heading[:30]}' as days. Head "
                "them years, months or days."
            )
        self.times |= dict.fromkeys(filter(None, axis.reading.split(" and ")))
        return {cell: _as_typed(time) for (_, cell), time in zip(cells, axis.times, strict=True)}


def _last(key: str) -> str:
    return key.rpartition(".")[2]


def _distinct(column: Column) -> Iterator[tuple[int, str]]:
    """Each cell that holds one value, with the first row that has it."""
    seen = set()
    for row, cell in column.cells.items():
        if isinstance(cell, str) and cell not in seen and not is_nested(cell):
            seen.add(cell)
            yield row, cell


def _figure(key: str, heading: str, cell: str) -> str:
    """The cell as `NumberReader` takes it, or nothing if it is no number. (2) and 2- are -2."""
    if _last(key) in _NAMES | _WORDS | _FLAGS:
        return ""
    figure = figure_in(cell)
    if not isinstance(cell, Stored) and (negative := _NEGATIVE.fullmatch(figure)):
        figure = f"-{figure_in(negative[1] or negative[2] or negative[3])}"
    if not (is_number(figure) if _last(key) in _NUMBERS else number_in(figure)):
        return ""
    return as_percentage(figure) if "%" in words_of(heading) else figure


def _as_typed(number: float) -> int | float | str:
    if isinstance(number, Percentage | CalendarTime):
        return number.text
    return int(number) if float(number).is_integer() and abs(number) < 2**53 else float(number)


def _names_in(cell: str) -> list[str]:
    """Spaces separate the names only where nothing else does, since a name may hold one."""
    parts = re.split("[;|,]", cell) if re.search("[;|,]", cell) else cell.split()
    return [name for part in parts if (name := part.strip())]


def _from_text(key: str, text: str) -> str | bool:
    """Read what is not a number. A tenor, a date or a lag such as 3BD stays as it is."""
    if SPREADSHEET_ERROR.fullmatch(text) and (text == "#N/A" or text[-1] in "!?"):
        raise ValueError(f"holds the spreadsheet's error {text}")
    if key in _NAMES:
        return str(text)
    if key in _NUMBERS:
        raise ValueError(f"'{text[:30]}' is not a number")
    if key in _FLAGS:
        if (truth := _TRUTH.get(text.lower().removesuffix(".0"))) is None:
            raise ValueError(f"'{text[:30]}' must be true, false, yes or no")
        return truth
    return as_word(text) if text[0].isalpha() else str(text)


def _nested(key: str, tree: Tree) -> Any:
    """Numbers within a list or a mapping have a decimal point and no separators."""
    if isinstance(tree, list):
        return [_nested("dates" if key in _FLAGS else key, item) for item in tree]
    if isinstance(tree, dict):
        if key in _NAMES:
            raise ValueError("must hold names, not a mapping")
        inner = {as_word(name): value for name, value in tree.items()}
        if len(inner) < len(tree):
            raise ValueError("has a key that is given twice")
        return {name: _nested(name, value) for name, value in inner.items() if value != ""}
    if not (text := tree.strip()):
        return "" if key in _NAMES else None
    digits = text.removesuffix("%").rstrip()
    if key in _NAMES | _FLAGS or not _PLAIN_NUMBER.fullmatch(digits):
        return _from_text(key, text)
    if re.match(r"[+-]?0\d", digits):
        raise ValueError(f"'{text[:30]}' has a leading zero; write it without, and no separators")
    return f"{digits}%" if text.endswith("%") else _as_typed(float(digits))
