"""The cells of a workbook, as the text that a CSV file would hold."""

import io
import warnings
import zipfile
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

from bsde_cli.inputs.textfiles import MAX_FILE_BYTES
from bsde_cli.support.errors import InputError


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        number = Decimal(f"{value:.15g}")  # the digits that a spreadsheet keeps
        return f"{number.scaleb(2):f}%" if "%" in cell.number_format else f"{number:f}"
    return "" if value is None else " ".join(str(value).split())


def sheet_rows(path: Path, data: bytes) -> list[list[str]]:
    """Of the first visible sheet that holds a number. Formulas give their saved results."""
    from openpyxl import load_workbook  # slow to import

    try:
        unpacked = sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_FILE_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_FILE_BYTES >> 20} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in (each for each in book.worksheets if each.sheet_state == "visible"):
                sheet.reset_dimensions()  # some programs misstate them
                rows = [[_text(cell) for cell in row] for row in sheet.iter_rows()]
                if any(cell.lstrip("-")[:1].isdigit() for row in rows for cell in row):
                    return rows
    except Exception as error:  # a damaged archive may fail in any way
        raise InputError(f"{path}: cannot be read as an .xlsx workbook: {error}") from None
    return []
