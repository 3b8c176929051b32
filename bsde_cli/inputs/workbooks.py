"""The cells of a workbook, as the text that a CSV file would hold."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any

from bsde_cli.inputs.cells import Row, Stored, plain
from bsde_cli.inputs.labels import listed
from bsde_cli.inputs.source import Source
from bsde_cli.inputs.textfiles import MAX_FILE_BYTES
from bsde_cli.support.errors import InputError

_MOST_CELLS = 20_000_000  # of a sheet, with the empty ones up to each row's last formatted cell
# In a number format, text is quoted, escaped or given as a currency. Padding shows as a blank.
_LITERAL = re.compile(r'"[^"]*"|\\.|\[\$[^\]]*\]')
_BLANK = re.compile(r"[_*]%")


def worksheets(source: Source, data: bytes) -> list[tuple[str, list[Row]]]:
    """The name and the rows of the sheet that the user named, or else of each visible one."""
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            return _worksheets(source, data)
    except InputError:
        raise
    except Exception as error:  # A damaged archive may fail in any way.
        raise source.refusal(f"cannot be read as an .xlsx workbook: {error}") from None


def _worksheets(source: Source, data: bytes) -> list[tuple[str, list[Row]]]:
    from openpyxl import load_workbook  # It is slow to import.

    archive, wanted = zipfile.ZipFile(io.BytesIO(data)), (source.options.sheet or "").lower()
    if sum(each.file_size for each in archive.infolist()) > MAX_FILE_BYTES:
        raise source.refusal(f"unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MB")
    # A program that writes formulas but cannot work them out stores no result, or 0 and this flag.
    is_flagged = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    unsaved = (None, 0) if is_flagged else (None,)
    values = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    formulas = load_workbook(io.BytesIO(data), keep_links=False)
    sheets = [each for each in values.worksheets if each.sheet_state == "visible"]
    if wanted and not (sheets := [e for e in values.worksheets if e.title.lower() == wanted]):
        raise source.refusal(f"has no such sheet, but the {listed('sheet', values.sheetnames)}")
    return [(e.title, list(_rows(source, e, formulas[e.title], unsaved))) for e in sheets]


def _rows(source: Source, values: Any, formulas: Any, unsaved: tuple[Any, ...]) -> Iterator[Row]:
    from openpyxl.cell.read_only import EMPTY_CELL

    where, count = f", sheet {values.title}", 0
    hidden = {line for line, each in formulas.row_dimensions.items() if each.hidden}
    values.reset_dimensions()
    for line, row in enumerate(values.iter_rows(), 1):
        if (count := count + len(row)) > _MOST_CELLS:
            raise source.refusal(f"has more than the limit of {_MOST_CELLS:,} cells", where=where)
        cells = [""] * len(row)
        for cell in (each for each in row if each is not EMPTY_CELL):
            is_blank = cell.value in unsaved and cell.data_type == "n"
            if is_blank and formulas[cell.coordinate].data_type == "f":
                raise source.refusal(
                    f"the formula in cell {cell.coordinate} has no saved result; open the "
                    "workbook in a spreadsheet program and save it",
                    where=where,
                )
            cells[cell.column - 1] = _text(cell.value, cell.number_format or "")
        if any(cells) and line in hidden and not source.options.hidden_rows:
            fixes = (source.fix(f"To {e} hidden rows", hidden_rows=e) for e in ("read", "skip"))
            raise source.refusal(f"row {line} is hidden", *fixes, where=where)
        if any(cells) and not (line in hidden and source.options.hidden_rows == "skip"):
            yield line, cells


def _text(value: object, number_format: str) -> str:
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        text = _number_text(Decimal(f"{value:.15g}"), number_format)  # a spreadsheet's digits
        return Stored(text) if "." in text else text
    return "" if value is None else " ".join(plain(str(value)).split())


def _number_text(number: Decimal, number_format: str) -> str:
    """Write a number with the percent sign or the leading zeros that its format shows.

    The format `0%` shows 0.2 as 20%, but `0"%"` only appends the sign, and shows 20 as 20%.
    """
    if "%" in number_format:
        shown = _LITERAL.sub(lambda text: "!" * ("%" in text[0]), _BLANK.sub("", number_format))
        sections = shown.split(";")  # for positive numbers, and then for negative ones
        section = sections[number < 0 and len(sections) > 1]
        if "%" in section:
            return f"{number.scaleb(2):f}%"
        if "!" in section:
            return f"{number:f}%"
    digits = f"{number:f}"
    is_code = digits.isdecimal() and not number_format.strip("0")
    return digits.zfill(len(number_format)) if is_code else digits
