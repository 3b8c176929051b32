"""Results as tables, for the terminal and for notebooks."""

import html
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

_HEDGES = {"learned": "learned", "pde": "PDE delta", "none": "no hedge"}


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


def _price_rows(results: Mapping[str, Any]) -> list[dict[str, str]]:
    digits = decimals_for(min(side["stderr"] or 1 for side in results["y0"].values()))
    rows = []
    for name, side in results["y0"].items():
        reference = side["reference"]
        figures = {
            "price": side["value"],
            "std error": None if "low" in side else side["stderr"],
            "95% error": side.get("error"),
            "low": side.get("low"),
            "high": side.get("high"),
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
    return rows


def _bound_notes(sides: Mapping[str, Any]) -> Iterator[str]:
    for name, side in sides.items():
        if side["exercise_now"]:
            yield f"{name}: the contract is worth more exercised at once."
        for end, basis in side["rests_on"].items():
            yield f"{name}: {end} " + (
                f"rests on {' and '.join(basis)}." if basis else "is a true bound."
            )


def as_html(results: Mapping[str, Any]) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    rows = _price_rows(results)
    body = "".join(line("td", row.values()) for row in rows)
    warnings = "".join(f"<p>Warning: {html.escape(each)}</p>" for each in results["warnings"])
    return f"<table><thead>{line('th', rows[0])}</thead><tbody>{body}</tbody></table>{warnings}"


def print_results(results: Mapping[str, Any], directory: Path) -> None:
    rows = _price_rows(results)
    print_table(list(rows[0]), [list(row.values()) for row in rows])
    if "low" in rows[0]:
        print(*_bound_notes(results["y0"]), sep="\n")
    elif "95% error" in rows[0]:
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
        print_table(header, lines, "Back-test: profit when the contract ends")
    print(f"\nFiles: {directory}", flush=True)
