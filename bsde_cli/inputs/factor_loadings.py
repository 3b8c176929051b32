"""A file of the volatilities of forward rates: the time to reset down, and the factors across."""

from pathlib import Path
from typing import Any

from bsde_cli.inputs.cells import is_number
from bsde_cli.inputs.columns import Columns, Words
from bsde_cli.inputs.limits import LOADINGS
from bsde_cli.inputs.sheets import parse_sheet
from bsde_cli.inputs.tables import is_numbering
from bsde_cli.inputs.textfiles import read_bytes
from bsde_cli.inputs.time_axes import time_columns, times_in
from bsde_cli.support.errors import InputError

_OF_FACTORS = {"factor", "f", "pc", "loading", "lambda", "sigma", "vol", "volatility"}
_OF_FACTORS |= {"level", "slope", "curvature", "twist", "shift"}


def _time_column(words: list[Words]) -> int | None:
    resets = [i for i, each in enumerate(words) if each & {"reset", "ttr"}]
    return next(iter([*resets, *time_columns(words)]), None)


def read_loadings(path: Path) -> tuple[dict[str, Any], list[str], list[str]]:
    """The `times` and the `loadings`, with cautions and remarks."""
    sheet = parse_sheet(path, read_bytes(path), LOADINGS)
    table = Columns.under(sheet, lambda words: len(words) > 1 and _time_column(words) is not None)
    if table is None:
        raise InputError(f"{path}: needs a header, such as time,factor_1,factor_2")
    LOADINGS.check(path, len(table.body), len(table.header) - 1)
    when = _time_column(table.words)
    assert when is not None
    # Any column would count as a factor, so each must say that it is one.
    factors = [
        i
        for i, (heading, words) in enumerate(zip(table.header, table.words, strict=True))
        if i != when and (words & _OF_FACTORS or is_number(heading))
        if not (words & {"total", "sum", "norm"} or (i == 0 and is_numbering(table.cells(i))))
    ]
    if not factors:
        raise InputError(f"{path}: needs a column for each factor, headed factor_1, factor_2, ...")
    *columns, numbers = table.figures(factors, when)
    axis, rows = times_in(table, when, numbers), {}
    for line, time, *row in zip(table.lines, axis.times, *columns, strict=True):
        if None in row or time != time or time in rows:
            fault = (
                "has a time twice" if time in rows else "needs years or a tenor, and each factor"
            )
            raise InputError(f"{path}, line {line}: {fault}")
        rows[time] = row
    cautions = [*table.cautions([when, *factors]), *axis.cautions]
    remark = f"{len(factors)} factor(s) from {path}, with times to reset as {axis.reading}"
    times = sorted(rows)
    return {"times": times, "loadings": [rows[time] for time in times]}, cautions, [remark]
