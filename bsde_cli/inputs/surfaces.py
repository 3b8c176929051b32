"""A file of volatilities, with times down and spots across."""

from pathlib import Path
from typing import Any

import numpy as np

from bsde_cli.inputs.cells import is_number, read_sheet
from bsde_cli.inputs.times import TIME_FORMS, as_time
from bsde_cli.support.errors import InputError


def _is_time(cell: str) -> bool:
    try:
        as_time(cell)
    except ValueError:
        return is_number(cell)
    return True


def read_surface(path: Path) -> dict[str, Any]:
    """`times`, `spots` and `volatilities`. One column needs no header."""
    sheet = read_sheet(path)
    rows = sheet.rows
    width = len(rows[-1][1]) if rows else 0
    filled = [i for i, (_, cells) in enumerate(rows) if len(cells) > 1 and is_number(cells[-1])]
    heads = [i for i in filled if len(rows[i][1]) >= max(width - 1, 2)]
    if width < 2 or not heads:
        raise InputError(
            f"{path}: needs a column of times, and then volatilities under their spots"
        )
    first = heads[0]
    header = rows[first][1]
    if width == 2 and len(header) == 2:
        spots, body = [], rows[first + (not _is_time(header[0])) :]
    else:
        has_corner = len(header) != width - 1 or not is_number(header[0])
        spots, body = header[has_corner:], rows[first + 1 :]
    count = max(len(spots), 1)
    for line, cells in body:
        if len(cells) != count + 1:
            raise InputError(f"{path}, line {line}: needs a time and {count} volatilities")
        if not _is_time(cells[0]):
            raise InputError(f"{path}, line {line}: '{cells[0][:30]}' must be {TIME_FORMS}")
    wanted = [(rows[first][0], cell) for cell in spots]
    wanted += [(line, cell) for line, row in body for cell in row[not is_number(row[0]) :]]
    numbers = iter(sheet.numbers(wanted))
    levels: list[float] = [next(numbers) for _ in spots] or [0.0]
    if any(getattr(level, "text", "").endswith("%") for level in levels):
        raise InputError(f"{path}, line {rows[first][0]}: the columns must be headed by prices")
    order, times, volatilities = np.argsort(levels), [], []
    for _, row in body:
        times.append(next(numbers) if is_number(row[0]) else row[0])
        found = [next(numbers) for _ in levels]
        volatilities.append([found[i] for i in order])
    return {"times": times, "spots": sorted(levels), "volatilities": volatilities}
