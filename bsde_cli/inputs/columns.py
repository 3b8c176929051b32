"""Files of market data, whose columns are found by the words of their headings."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from bsde_cli.inputs.cells import SPREADSHEET_ERROR, Row, as_percentage, cell_at, is_number
from bsde_cli.inputs.limits import TITLE_LINES
from bsde_cli.inputs.sheets import Sheet
from bsde_cli.inputs.tables import ignored_columns
from bsde_cli.support.errors import InputError

Words = frozenset[str]

NAME_WORDS = frozenset(
    ("name", "asset", "ticker", "symbol", "underlying", "index", "stock", "instrument")
)

_NO_FIGURE = re.compile(r"|-+|\.|n/?a|nan|null|none|nd|#N/A.*", re.I)
_CURRENCY = "$€£¥ "


def words_of(heading: str) -> Words:
    """`impliedVol (%)` has the words implied, vol and %. A tenor such as `2 Yr` has none."""
    if re.fullmatch(r"[\d.,]+ ?(y|m|w|d)[a-z]{0,5}", heading, re.I):
        return Words()
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    words = frozenset(re.findall(r"[^\W\d_]+|%", spaced.lower()))
    return words | {"%"} if words & {"pct", "percent", "percentage"} else words


def figure_in(cell: str) -> str:
    """The cell without a currency sign. It is empty if the cell says that there is no figure."""
    if _NO_FIGURE.fullmatch(cell) or SPREADSHEET_ERROR.fullmatch(cell):
        return ""
    return cell if cell == (bare := cell.strip(_CURRENCY)) else bare


@dataclass(frozen=True)
class Columns:
    """The rows under a header, and whatever stands above it."""

    sheet: Sheet
    titles: Sequence[Row]
    header: Sequence[str]
    body: Sequence[Row]

    @classmethod
    def under(cls, sheet: Sheet, is_header: Callable[[list[Words]], bool]) -> "Columns | None":
        """Of several rows in turn that could be the header, the earlier ones are titles."""
        fits = [is_header(list(map(words_of, cells))) for _, cells in sheet.rows[:TITLE_LINES]]
        if True not in fits:
            return None
        return cls.at(sheet, [*fits, False].index(False, fits.index(True)) - 1)

    @classmethod
    def at(cls, sheet: Sheet, first: int, header: Sequence[str] = ()) -> "Columns":
        """The header is the row with the index `first`. Give `header` if that row lacks a cell."""
        rows = sheet.rows
        header, body = header or rows[first][1], rows[first + 1 :]
        # A footnote has one cell, and pasted tables may repeat their header.
        body = [row for row in body if row[1] != header and not is_footnote(row[1])]
        if not body:
            raise InputError(f"{sheet.path}: found no row under the header")
        for line, cells in body:
            if len(cells) > len(header):
                raise InputError(
                    f"{sheet.path}, line {line}: more cells than the header has; with decimal "
                    "commas, separate the cells with semicolons"
                )
        return cls(sheet, rows[:first], header, body)

    @property
    def path(self) -> Path:
        return self.sheet.path

    @property
    def words(self) -> list[Words]:
        return list(map(words_of, self.header))

    def only(self, columns: Sequence[int], what: str) -> int | None:
        """The one column for `what`, if there is any."""
        if len(columns) > 1:
            headings = " and ".join(f"'{self.header[i][:30]}'" for i in columns[:2])
            raise InputError(f"{self.path}: has two columns for {what}, {headings}; keep one")
        return columns[0] if columns else None

    def name_column(self) -> int | None:
        """A column of text that is headed as the assets' names. An `index` may number the rows."""
        headed = [
            i for i, words in enumerate(self.words) if words and words - {"name"} <= NAME_WORDS
        ]
        is_label = [i for i in headed if not all(map(_is_plain_number, self.cells(i)))]
        return next(iter(is_label or [i for i in headed if self.words[i] <= _OF_CODES]), None)

    @property
    def lines(self) -> list[int]:
        return [line for line, _ in self.body]

    def cells(self, column: int) -> list[str]:
        return [cell_at(cells, column) for _, cells in self.body]

    def figures(self, columns: Sequence[int], times: int) -> list[list[float | None]]:
        """The numbers of each column, with None for a gap. A heading's % applies to its cells.

        Any numbers in the column `times` help to settle the decimal mark, and come last.
        """
        has_sign = ["%" in self.words[i] for i in columns]

        def picked(cells: Sequence[str]) -> list[str]:
            found = (figure_in(cell_at(cells, i)) for i in columns)
            signed = [as_percentage(e) if s else e for e, s in zip(found, has_sign, strict=True)]
            return [*signed, number_in(cell_at(cells, times))]

        rows = [(line, picked(cells)) for line, cells in self.body]
        number = self.sheet.reader(rows, gaps=True).number
        known = {cell: number(cell) for cell in {c for _, cells in rows for c in cells if c}}
        return [
            [known.get(cell) for cell in each] for each in zip(*(r for _, r in rows), strict=True)
        ]

    def cautions(self, used: Collection[int | None]) -> list[str]:
        """What the file holds beside the columns that are `used`."""
        unused = (i for i in range(len(self.header)) if i not in used)
        others = {i: self.cells(i) for i in unused}
        ignored = ignored_columns(self.header, others)
        return [
            *self.sheet.cautions,
            *self.sheet.skipped(self.titles, len(self.header)),
            *([f"{self.path}: ignored the {ignored}."] if ignored else []),
        ]


_OF_CODES = frozenset(("name", "asset", "ticker", "symbol"))  # Their labels may be all digits.


def _is_plain_number(cell: str) -> bool:
    return is_number(figure_in(cell) or "0")


def is_footnote(cells: Sequence[str]) -> bool:
    """Whether a row is one cell of words, such as `Source: our desk`."""
    return len(cells) == 1 and len(re.findall(r"[^\W\d_]", cells[0])) > len(cells[0]) / 2 > 2


def number_in(cell: str) -> str:
    """The cell if it is a number, and otherwise nothing. A date with points is no number."""
    return cell if is_number(cell) and cell.count(".") < 2 else ""
