"""From a CSV file or a workbook to rows of cells."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from itertools import zip_longest
from typing import Any, Concatenate

from bsde_cli.inputs.cells import Row, Stored, has_two_readings, is_number, number_parts, plain
from bsde_cli.inputs.labels import places
from bsde_cli.inputs.source import Limits, NoTableError, Source
from bsde_cli.inputs.textfiles import decoded, read_bytes
from bsde_cli.inputs.workbooks import worksheets
from bsde_cli.support.errors import InputError

TITLE_LINES = 20  # A header is looked for among this many rows.
_MOST_LINES = 2**21  # twice the rows that a spreadsheet can export
_SAMPLE = 10_000  # characters, from which the separator is found
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
_COMMENT = re.compile(r'^[ \t]*"?(#+( .*)?|sep=.*|```\w*)$', re.MULTILINE)
_UNIT = re.compile(
    r"[(\[]?(|-+|%|percent|bps?|years|months|days|units|USD|EUR|GBP|JPY|CHF|[$€£¥])[)\]]?"
)


@dataclass
class Sheet:
    """Its rows are those that are not empty. Readers add to `notes` how they took them."""

    source: Source
    rows: list[Row]
    separator: str = ""
    name: str = ""
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @property
    def where(self) -> str:
        return f", sheet {self.name}" if self.name else ""

    def refusal(self, fault: str, *fixes: str, line: int | None = None) -> InputError:
        where = f"{self.where}, line {line}" if line else self.where
        return self.source.refusal(fault, *fixes, where=where)

    def places(self, names: Sequence[str], labels: Sequence[str], *fixes: str) -> list[int]:
        """Where each of the assets' names stands among the sheet's labels."""
        try:
            return places(names, labels)
        except LookupError as error:
            raise self.refusal(str(error), *fixes) from None

    def no_table(self, fault: str, *fixes: str) -> NoTableError:
        return NoTableError(*self.refusal(fault, *fixes).args)

    @cached_property
    def decimal_marks(self) -> set[str]:
        """Those that cells such as 0,25 show."""

        def shows(cell: str, mark: str) -> bool:
            number = None if isinstance(cell, Stored) else number_parts(cell)
            return bool(number and number["mark"] == mark and not has_two_readings(number))

        def cells_with(mark: str) -> Iterator[str]:
            return (cell for _, cells in self.rows for cell in cells if mark in cell)

        return {mark for mark in ".," if any(shows(cell, mark) for cell in cells_with(mark))}


def reader[**P, Result](
    limits: Limits,
) -> Callable[[Callable[Concatenate[Sheet, P], Result]], Callable[Concatenate[Source, P], Result]]:
    """Make a function of a sheet into one of the file that holds it."""
    return lambda parse: partial(read_file, limits, parse)


def read_file[Result](
    limits: Limits, parse: Callable[..., Result], source: Source, /, *arguments: Any
) -> Result:
    """Of a workbook's sheets, exactly one must hold the kind of table that `parse` reads. A sheet
    with a fault counts, so that no other sheet takes its place unseen."""
    outcomes: list[tuple[Sheet, Result | InputError]] = []
    for sheet in (each for each in _sheets(source, limits) if each.rows):
        try:
            outcomes.append((sheet, parse(sheet, *arguments)))
        except InputError as error:
            outcomes.append((sheet, error))
    if not outcomes:
        raise source.refusal("has no figures")
    fitting = [each for each in outcomes if not isinstance(each[1], NoTableError)] or outcomes
    if len(fitting) > 1:
        fixes = (source.fix(f"To read {e.name}", sheet=e.name) for e, _ in fitting[:10])
        raise source.refusal(f"{len(fitting)} of its sheets may hold {limits.kind}", *fixes)
    sheet, outcome = fitting[0]
    if isinstance(outcome, InputError):
        raise outcome
    sheet.notes.insert(0, f"read {source.path}{sheet.where}")
    source.remarks, source.cautions = sheet.notes, sheet.cautions
    return outcome


def _sheets(source: Source, limits: Limits) -> Iterator[Sheet]:
    try:
        data = read_bytes(source.path)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{source.path}: an old or protected workbook; save it as .xlsx")
        text = None if data.startswith(b"PK\x03\x04") else decoded(source.path, data)
    except InputError as error:
        raise InputError(f"{source.key}: {error}") from None
    if text is None:
        for name, rows in worksheets(source, data):
            kept = _tidied(source, limits, (e for e in rows if not _COMMENT.match(e[1][0])))
            if any(re.match(r"[-.]?\d", cell) for _, cells in kept for cell in cells):
                yield Sheet(source, kept, name=name)
        return
    if source.options.sheet:
        raise source.refusal("is no workbook, so it has no sheets")
    if text.count("\n") > _MOST_LINES:
        raise source.refusal(f"has more than the limit of {_MOST_LINES:,} lines")
    text = _COMMENT.sub("", plain(text))
    separator = _SEPARATORS.get(source.options.separator or "") or _separator(text[:_SAMPLE])
    yield Sheet(source, _tidied(source, limits, _split(source, text, separator)), separator)


@lru_cache(maxsize=16)
def _separator(sample: str) -> str:
    from clevercsv import Detector  # It is slow to import.

    marks = [mark for mark in ",;\t|" if mark in sample] or [" "]
    dialect = Detector().detect(sample.strip("\n"), delimiters=marks) if len(marks) > 1 else None
    return str(dialect.delimiter) if dialect and dialect.delimiter else marks[0]


def _split(source: Source, text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line, shared = 1, dict[str, str]()  # Equal cells share a string, so that a matrix stays small.
    try:
        for row in reader:
            cells = list(map(str.strip, row))
            yield line, list(map(shared.setdefault, cells, cells, strict=True))
            line = reader.line_num + 1
    except csv.Error as error:
        raise source.refusal(str(error), where=f", line {line}") from None


def _tidied(source: Source, limits: Limits, rows: Iterable[Row]) -> list[Row]:
    """Without empty rows and margins. A row of units joins the headings above it."""
    kept, width = list[Row](), 0
    for line, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
        if not cells:
            continue
        width = max(width, len(cells))
        source.refuse_beyond(limits, len(kept) - TITLE_LINES, max(width - TITLE_LINES, 0))
        is_at_the_top = 0 < len(kept) < TITLE_LINES and len(cells) > 1
        if is_at_the_top and all(map(_UNIT.fullmatch, cells)):
            pairs = zip_longest(kept[-1][1], (each.strip("-") for each in cells), fillvalue="")
            kept[-1][1][:] = (e if is_number(e) else f"{e} {unit}".strip() for e, unit in pairs)
        else:
            kept.append((line, cells))
    margin = min((next(i for i, e in enumerate(cells) if e) for _, cells in kept), default=0)
    return [(line, cells[margin:]) for line, cells in kept] if margin else kept
