"""The upper and lower price tables: ours, the published figure, the PDE and a verdict."""

from pathlib import Path
from typing import Any

import pandas as pd

from bsde_cli.paper.trainings import STEPS, Runs, straddle, straddle_forward
from bsde_cli.reference import published
from bsde_cli.reference.pde import OneAsset, solve_pde
from bsde_cli.report.tables import print_table
from bsde_cli.report.text import as_csv, as_latex, as_markdown
from bsde_cli.storage.files import write_atomically

SIDES = ("upper", "lower")
FINAL_WINDOW = 1000

# The 1-batch mean has a standard error of 0.14, in the paper's run as in ours.
_TOLERANCES = {"y0_learned": 0.03, "y0_mean_100": 0.07, "y0_batch_mean": 0.7}
_STEP_TOLERANCE = 0.005
_NAMES = {
    "implicit": "Fully implicit PDE",
    "crank_nicolson": "Crank-Nicolson PDE",
    "policy_iteration": "policy iteration",
    "piecewise_constant": "piecewise-constant policy",
    "forward": "Forward",
    "exact": "Backward, exact",
    "taylor": "Backward, Taylor",
    "difference": "Exact minus Taylor",
    "y0_batch_mean": "1-batch mean",
    "y0_mean_100": "100-batch mean",
    "y0_learned": "learned Y0",
}


def _series(runs: Runs, side: str, method: str, estimator: str) -> pd.Series[float]:
    if method == "difference":
        exact, taylor = (_series(runs, side, step, estimator) for step in STEPS)
        return exact - taylor
    loss = "learned_y0" if estimator == "y0_learned" else "batch_variance"
    training = straddle_forward() if method == "forward" else straddle(loss, method)
    return runs[training][side].history.set_index("batch")[estimator]


def price_table(runs: Runs, market: OneAsset, side: str) -> pd.DataFrame:
    column = SIDES.index(side)
    converged = float(solve_pde(market, side).value(market.spot))
    rows: list[dict[str, Any]] = []
    for (stepping, control), figures in published.PDE_SCHEMES.items():
        surface = solve_pde(market, side, nodes=101, steps=100, stepping=stepping, control=control)
        ours = surface.value(market.spot)
        names = {"method": _NAMES[stepping], "estimator": _NAMES[control]}
        rows.append(names | {"ours": float(ours), "published": figures[column], "pde": converged})
    for (method, estimator), entries in published.DEEP_BSDE.items():
        series, (value, *ends) = _series(runs, side, method, estimator), entries[column]
        is_difference = method == "difference"
        window = series if is_difference else series.tail(FINAL_WINDOW)
        tolerance = _STEP_TOLERANCE if is_difference else _TOLERANCES[estimator]
        agrees = abs(series.iloc[-1] - (0 if is_difference else value)) <= tolerance
        rows.append(
            {"method": _NAMES[method], "estimator": _NAMES[estimator]}
            | {"ours": series.iloc[-1], "ours_low": window.min(), "ours_high": window.max()}
            | {"published": value, "published_low": min(ends), "published_high": max(ends)}
            | {"pde": None if is_difference else converged, "tolerance": tolerance}
            | {"verdict": "agrees" if agrees else "DISAGREES"}
        )
    return pd.DataFrame(rows)[list(rows[-1])]


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    def number(value: float) -> str:
        return "" if pd.isna(value) else f"{value:.4f}" if abs(value) > 1 else f"{value:.1e}"

    def with_range(row: Any, name: str) -> str:
        value, low, high = (number(row[name + end]) for end in ("", "_low", "_high"))
        return f"{value} ({low} to {high})" if low else value

    rows = [row for _, row in table.iterrows()]
    return pd.DataFrame(
        {
            "method": table["method"],
            "estimator": table["estimator"],
            "ours": [with_range(row, "ours") for row in rows],
            "published": [with_range(row, "published") for row in rows],
            "converged PDE": table["pde"].map(number),
            "verdict": table["verdict"].fillna(""),
        }
    )


def write_tables(runs: Runs, market: OneAsset, directory: Path, label: str) -> bool:
    """Whether every row with a verdict agrees. `label` marks a run of reduced size."""
    directory.mkdir(parents=True, exist_ok=True)
    agreed = True
    for side in SIDES:
        table = price_table(runs, market, side)
        title = f"{label}{side.capitalize()} price of the straddle."
        caption = (
            f"{title} Ours is the last batch, with its range over the last {FINAL_WINDOW} batches "
            "(over all batches for differences). Our PDE rows use 101 nodes and 100 steps; the "
            "published grid is not known, so they have no verdict."
        )
        readable = _readable(table)
        marked = table.assign(note=label.strip(": ")) if label else table
        for suffix, text in (
            ("csv", as_csv(marked)),
            ("md", as_markdown(readable, caption)),
            ("tex", as_latex(readable, caption)),
        ):
            write_atomically(directory / f"{side}_price.{suffix}", text)
        print_table(list(readable.columns), readable.to_numpy().tolist(), title, keys=2)
        agreed &= not (table["verdict"] == "DISAGREES").any()
    return agreed
