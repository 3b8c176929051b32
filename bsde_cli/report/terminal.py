"""Progress on standard error, and result tables on standard output."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeRemainingColumn
from rich.table import Table

log = logging.getLogger(__name__)

_LOG_LINES = 5
_HEDGES = {"learned": "learned", "pde": "PDE delta", "none": "no hedge"}


class Display:
    """A progress bar on a terminal, and plain log lines elsewhere."""

    def __init__(self, bar: bool = True) -> None:
        console = Console(stderr=True)
        columns = (BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
        self._bar = Progress(
            "{task.description}",
            *columns,
            "{task.fields[note]}",
            console=console,
            transient=True,
            disable=not (bar and console.is_terminal),
        )
        self._level = logging.INFO if self._bar.disable else logging.DEBUG
        self._tasks: dict[str, TaskID] = {}
        self._logged: dict[str, int] = {}
        self._batches = 1

    def introduce(self, spec: Mapping[str, Any], assets: int) -> None:
        payoff, dynamics, generator = (
            spec[part]["_target_"].rpartition(".")[2]
            for part in ("payoff", "dynamics", "generator")
        )
        log.info(
            "%s, maturity %g, on %d %s asset(s), under %s: %s, %s network, %d time steps",
            *(payoff, spec["payoff"]["maturity"], assets, dynamics, generator),
            *(spec["method"]["name"], spec["network"]["kind"], spec["time_steps"]),
        )

    @contextmanager
    def progress(self, sides: Iterable[str], batches: int) -> Iterator[None]:
        self._batches, self._logged = batches, {}
        self._tasks = {s: self._bar.add_task(s, total=batches, note="compiling") for s in sides}
        if self._bar.disable:
            yield
        else:
            with self._bar:
                yield

    def trained(self, side: str, batches: int, loss: float) -> None:
        self._bar.update(self._tasks[side], completed=batches, note=f"loss {loss:.4g}")
        share = batches * _LOG_LINES // self._batches
        if share > self._logged.get(side, -1):
            self._logged[side] = share
            log.log(
                self._level, "%s: batch %d of %d, loss %.4g", side, batches, self._batches, loss
            )

    def evaluating(self, side: str) -> None:
        self._bar.update(self._tasks[side], completed=self._batches, note="pricing")
        log.log(self._level, "%s: pricing on fresh paths", side)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], title: str = "") -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, name in enumerate(header):
        table.add_column(name, justify="right" if position else "left")
    for row in rows:
        table.add_row(*row)
    # Wide, so that no digit is ever cut; without markup, so that users' text stays text.
    console = Console(width=400, markup=False, highlight=False, emoji=False)
    console.print(f"\n{title}" if title else "")
    console.print(table)


def decimals_for(stderr: float) -> int:
    """Four decimals, or as many as show two digits of the standard error."""
    return min(max(4, 1 - math.floor(math.log10(stderr))), 10) if stderr > 0 else 4


def _delta(values: Sequence[float]) -> str:
    return f"{values[0]:.4f}" if len(values) == 1 else f"{sum(values):.4f} (sum of {len(values)})"


def print_results(results: Mapping[str, Any], directory: Path) -> None:
    digits = decimals_for(min(side["stderr"] for side in results["y0"].values()))
    rows = []
    for name, side in results["y0"].items():
        reference = side["reference"]
        figures = {
            "price": side["value"],
            "std error": side["stderr"],
            "95% error": side.get("error"),
            "bound": side.get("bound"),
            "bound std error": side.get("bound_stderr"),
            "learned": side.get("learned"),
        }
        row = {"side": name} | {k: f"{v:.{digits}f}" for k, v in figures.items() if v is not None}
        row |= {"delta": _delta(side["delta"]), "reference": "none", "difference": ""}
        if reference is not None:
            row["reference"] = f"{reference:.{digits}f}"
            row["difference"] = f"{side['value'] - reference:+.{digits}f}"
        rows.append(row)
    print_table(list(rows[0]), [list(row.values()) for row in rows])
    if "95% error" in rows[0]:
        print(
            "The error covers sampling and time-step bias. It cannot cover a wrong model, events "
            "too rare to sample,\nor"
            + (
                " a strategy error that shifts price and bound alike."
                if "bound" in rows[0]
                else " the second-order bias of a poor strategy."
            )
        )
    elif rows[0]["reference"] == "none":
        print("The standard error leaves out the time step's bias, which precision=high covers.")
    if backtests := results.get("backtest"):
        lines = [
            [side, label]
            + [f"{x:.4g}" for x in (test["mean"], test["std"], *test["quantiles"].values())]
            for side, tests in backtests.items()
            for hedge, label in _HEDGES.items()
            if (test := tests.get(hedge))
        ]
        levels = next(iter(backtests.values()))["learned"]["quantiles"]
        header = ["side", "hedge", "mean", "deviation", *(f"{float(q):.0%}" for q in levels)]
        print_table(header, lines, "Back-test: profit at maturity")
    print(f"\nFiles: {directory}", flush=True)
