"""How large each kind of file may be."""

from pathlib import Path
from typing import NamedTuple

from bsde_cli.support.errors import InputError

TITLE_LINES = 20  # a header is looked for among this many rows


class Limits(NamedTuple):
    """Cells are counted as the rows times the columns of the widest row."""

    kind: str
    rows: int
    columns: int
    cells: int

    def check(self, path: Path, rows: int, columns: int) -> None:
        """Refuse a block of data that is too large."""
        sizes = {"rows": rows, "columns": columns, "cells": rows * columns}
        for what, size in sizes.items():
            if size > (limit := getattr(self, what)):
                raise InputError(
                    f"{path}: has more than {limit:,} {what}, which is the limit for {self.kind}"
                )

    def check_while_reading(self, path: Path, rows: int, columns: int) -> None:
        """The same for a whole file, which needs some room for titles and labels as well."""
        self.check(path, max(rows - TITLE_LINES, 0), max(columns - TITLE_LINES, 0))


# A job has at most 5,000 assets. At these limits a CSV file takes 2 to 20 seconds to read.
ASSET_TABLE = Limits("a table of assets", rows=50_000, columns=1_000, cells=2_000_000)
CORRELATION = Limits("a correlation matrix", rows=5_000, columns=5_000, cells=25_000_000)
SURFACE = Limits("a surface", rows=10_000, columns=2_000, cells=500_000)
QUOTES = Limits("a file of quotes", rows=200_000, columns=2_000, cells=2_000_000)
CURVE = Limits("a curve", rows=200_000, columns=5_000, cells=2_000_000)
DIVIDENDS = Limits("a file of dividends", rows=50_000, columns=5_000, cells=500_000)
LOADINGS = Limits("a file of factors", rows=5_000, columns=100, cells=500_000)
FIXINGS = Limits("a file of fixings", rows=200_000, columns=10_000, cells=2_000_000)
TRADES = Limits("a book of trades", rows=100_000, columns=500, cells=5_000_000)
SPOTS = Limits("a file of spots", rows=1_000_000, columns=10_000, cells=10_000_000)
