"""bsde-price: value, delta and cash from a saved random-start run."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bsde_cli.cli import process
from bsde_cli.inputs.tables import Table, places, read_table
from bsde_cli.problem.dynamics.base import Dynamics
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array

_SPOT_COLUMN = re.compile(r"spots?[ _]?(\d*)")


def main() -> int:
    return process.exit_status(_main)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="bsde-price",
        description="Print value, delta and cash, as CSV, from a run with a random start.",
        epilog="Example: bsde-price RUN_DIR --spot 95 105 --time 0.5",
    )
    parser.add_argument("run", type=Path, metavar="RUN_DIR")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--spot", nargs="+", action="extend", help="spots; for several assets, each as 95,105,..."
    )
    source.add_argument(
        "--spots", type=Path, metavar="FILE", help="CSV or .xlsx, a column for each asset"
    )
    parser.add_argument("--time", default=0.0, help="years, a tenor or a date (default 0)")
    parser.add_argument("--config-dir", help="the folder with the run's own Python classes")
    return parser.parse_args()


def _typed_spots(words: list[str], assets: int) -> Array:
    try:
        rows = [[float(part) for part in word.strip("[]").split(",")] for word in words]
    except ValueError as error:
        raise InputError(f"--spot: {error}") from None
    if len(rows) == assets and all(len(row) == 1 for row in rows):
        return np.transpose(rows)
    if any(len(row) != assets for row in rows):
        raise InputError(
            f"--spot: this run has {assets} asset(s); commas separate assets, and decimals "
            "take a point"
        )
    return np.array(rows)


def _by_name(path: Path, table: Table, names: Sequence[str]) -> Array | None:
    """From a column for each name, or from one `spot` column with a row for each."""
    if table.header == ["spot"] and table.labels and len(names) > 1:
        return table.values[places(names, table.labels, path)].T
    header = [
        each if each in map(str.lower, names) else each.removeprefix("spot_")
        for each in table.header
    ]
    is_numbered = all(map(_SPOT_COLUMN.fullmatch, table.header))
    return None if is_numbered else table.values[:, places(names, header, path)]


def file_spots(path: Path, dynamics: Dynamics) -> Array:
    assets, labels = dynamics.assets, list(dynamics.file_notes.labels)
    if known := dynamics.asset_names():
        named = "|".join(f"(spot_)?{re.escape(name.lower())}" for name in known)
        table = read_table(path, re.compile(f"{named}|{_SPOT_COLUMN.pattern}"))
        if (spots := _by_name(path, table, known)) is not None:
            return spots
    else:
        table = read_table(path, _SPOT_COLUMN)
    if table.header != labels and sorted(table.header) == sorted(labels):
        raise InputError(
            f"{path} and the run's correlation file list the assets in different orders. Put the "
            f"columns as {', '.join(labels)}, or train with dynamics.names."
        )
    if table.values.shape[1] != assets:
        names = "spot" if assets == 1 else f"spot_1 to spot_{assets}"
        raise InputError(
            f"{path}: found {table.values.shape[1]} column(s) of numbers for {assets} asset(s). "
            f"Head the columns {names}; with decimal commas, quote or use semicolons."
        )
    numbers = [found[1] for name in table.header if (found := _SPOT_COLUMN.fullmatch(name))]
    if len(numbers) == assets and all(numbers):
        return table.values[:, np.argsort([int(number) for number in numbers])]
    return table.values


def _main() -> int:
    args = _arguments()
    if not args.run.is_dir():
        raise InputError(f"{args.run} is not a run directory")
    process.allow_imports_from([args.config_dir] if args.config_dir else [])
    from bsde_cli.api.solution import Solution

    solution = Solution.load(args.run)
    dynamics = solution.problem.dynamics
    spots = (
        file_spots(args.spots, dynamics) if args.spots else _typed_spots(args.spot, dynamics.assets)
    )
    quotes = solution.quote(spots, args.time)
    for warning in solution.warnings:
        process.log.warning("%s", warning)
    if outside := int(quotes["extrapolated"].sum()) // len(solution.sides):
        assert solution.problem.start is not None
        process.log.warning(
            "%d spot(s) lie outside the trained range, %s to %s; see the column `extrapolated`",
            *(outside, solution.problem.start.low, solution.problem.start.high),
        )
    else:
        quotes = quotes.drop(columns="extrapolated")
    quotes.to_csv(sys.stdout, index=False, float_format="%.10g", lineterminator="\n")
    return process.DONE
