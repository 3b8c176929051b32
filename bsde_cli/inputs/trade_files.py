"""The cells of a book of trades, from a table or from YAML, before they are given a meaning."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from bsde_cli.inputs.cells import Stored, is_number, plain
from bsde_cli.inputs.columns import Columns, figure_in, is_footnote
from bsde_cli.inputs.labels import listed
from bsde_cli.inputs.limits import TITLE_LINES, TRADES
from bsde_cli.inputs.sheets import parse_sheet
from bsde_cli.inputs.textfiles import read_bytes, read_text
from bsde_cli.inputs.totals import is_total_label
from bsde_cli.inputs.trade_keys import Headings
from bsde_cli.inputs.yaml_text import Entry, Tree, read_tree
from bsde_cli.support.errors import InputError

_NOTE = re.compile(r"\*|[^\W\d_][\w ]*:( |$)|(\w+ ){3}\w")  # as `Source: our desk` begins
_DECIMAL = re.compile(r"[+-]?\d*\.\d*(e[+-]?\d+)? ?%?", re.I)


class Column(NamedTuple):
    heading: str
    cells: dict[int, Tree]  # those that are filled, by the number of their row, counted from 0


@dataclass
class TradeFile:
    path: Path
    lines: list[int]
    columns: list[Column]
    delimiter: str | None  # None for YAML
    cautions: list[str]
    names: dict[int, str] = field(default_factory=dict)

    def place(self, row: int) -> str:
        trade = f", trade {self.names[row][:60]}" if row in self.names else ""
        return f"{self.path}, line {self.lines[row]}{trade}"

    def refusal(self, row: int, heading: str, fault: object) -> InputError:
        return InputError(f"{self.place(row)}: {heading[:30]}: {fault}")


def trade_file(path: Path, headings: Headings) -> TradeFile:
    is_yaml = path.suffix.lower() in (".yaml", ".yml")
    return _from_yaml(path) if is_yaml else _from_table(path, headings)


def _from_table(path: Path, headings: Headings) -> TradeFile:
    sheet = parse_sheet(path, read_bytes(path), TRADES, header_score=headings.count)
    counts = [headings.count(cells) for _, cells in sheet.rows[:TITLE_LINES]]
    if max(counts, default=0) < 2:
        raise InputError(f"{path}: needs a header, such as name,type,asset,strike,maturity")
    first = counts.index(max(counts))
    header = sheet.rows[first][1]
    kind = next((i for i, each in enumerate(header) if headings.key(each) == "type"), None)
    others = {
        line: what for line, cells in sheet.rows[first + 1 :] if (what := _not_a_trade(cells, kind))
    }
    trades = [row for row in sheet.rows if row[0] not in others]
    table = Columns.at(sheet._replace(rows=trades), first)
    TRADES.check(path, len(table.body), len(header))
    cautions = [*sheet.cautions, *sheet.skipped(table.titles, len(header))]
    for what in dict.fromkeys(others.values()):
        lines = [line for line in others if others[line] == what]
        cautions.append(f"{path}: left out {listed('line', lines)}, taken for {what}.")
    columns = [
        Column(heading, {row: cell for row, cell in enumerate(table.cells(i)) if cell})
        for i, heading in enumerate(header)
    ]
    return TradeFile(path, table.lines, columns, sheet.delimiter, cautions)


def _not_a_trade(cells: Sequence[str], kind: int | None) -> str | None:
    """Say what else a row is. `kind` is the column of types, since Total is also a company."""
    label, *rest = filter(None, cells)
    has_type = kind is not None and kind < len(cells) and cells[kind] not in ("", label)
    if is_total_label(label) and not has_type and all(map(_is_figure, rest)):
        return "a total"
    is_prose = len(cells) <= 3 and _NOTE.match(label) and all(" " in cell for cell in rest)
    is_rule = not any(char.isalnum() for cell in cells for char in cell)
    return "a footnote" if is_footnote(cells) or is_prose or is_rule else None


def _is_figure(cell: str) -> bool:
    return is_number(figure_in(cell.strip("()")) or "0")


def _from_yaml(path: Path) -> TradeFile:
    tree = read_tree(path, read_text(path), TRADES)
    if isinstance(tree, dict) and list(tree) == ["trades"]:
        tree = tree["trades"] or []
    if not isinstance(tree, list):
        raise InputError(f"{path}: must hold a list of trades, alone or under the one key `trades`")
    if not tree:
        raise InputError(f"{path}: has no trades")
    lines = []
    columns: dict[str, dict[int, Tree]] = {}
    for row, entry in enumerate(tree):
        if not isinstance(entry, Entry):
            raise InputError(f"{path}: item {row + 1} must be a trade, as lines of `key: value`")
        lines.append(entry.line)
        for heading, value in entry.items():
            if (cell := _as_cell(value)) != "":
                columns.setdefault(heading, {})[row] = cell
    TRADES.check(path, 1, len(columns))
    return TradeFile(path, lines, [Column(*each) for each in columns.items()], None, [])


def _as_cell(value: Tree) -> Tree:
    if not isinstance(value, str):
        return value
    text = plain(value).strip()
    return Stored(text) if _DECIMAL.fullmatch(text) else text
