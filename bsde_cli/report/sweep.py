"""A sweep's summary, built from what its jobs returned, so it needs no shared disk."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsde_cli.report.figure import SIDE_COLOURS, figure
from bsde_cli.report.results import decimals_for, print_table
from bsde_cli.report.text import as_csv
from bsde_cli.storage.files import write_atomically

_FIGURES = ("value", "stderr", "error", "reference", "low", "high")


def summarise(
    jobs: Sequence[tuple[Mapping[str, str], Mapping[str, Any]]],
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each job and side, and the swept keys, from each job's overrides and results."""
    keys = {key: None for overrides, _ in jobs for key in overrides}
    swept = [k for k in keys if k != "side" and len({given.get(k) for given, _ in jobs}) > 1]
    rows = [
        {"job": number}
        | {key: overrides.get(key, "") for key in swept}
        | {"side": side, "status": results["status"]}
        | {name: results["y0"].get(side, {}).get(name) for name in _FIGURES}
        | {"reason": results.get("reason") or "; ".join(results["problems"])}
        | {"warnings": " ".join(results.get("warnings", []))}
        for number, (overrides, results) in enumerate(jobs)
        for side in results["y0"] or results["sides"]
    ]
    return pd.DataFrame(rows).astype(dict.fromkeys(_FIGURES, float)), swept


def over_seeds(summary: pd.DataFrame, swept: Sequence[str]) -> pd.DataFrame:
    keys = [key for key in swept if key != "seed"]
    groups = summary[summary["status"] == "finished"].groupby([*keys, "side"], sort=False)
    return groups.agg(
        runs=("value", "size"),
        mean=("value", "mean"),
        spread=("value", "std"),
        stderr=("stderr", "mean"),
        error=("error", "mean"),
        reference=("reference", "first"),
    ).reset_index()


def report_sweep(summary: pd.DataFrame, swept: Sequence[str], directory: Path) -> None:
    """Printing comes first, so that a full disk loses nothing."""
    table = over_seeds(summary, swept)
    if len(table):
        digits = decimals_for(table["stderr"].min())
        shown = table.map(
            lambda x: ("" if np.isnan(x) else f"{x:.{digits}f}") if isinstance(x, float) else str(x)
        )
        header, title = list(shown.columns), "Mean and standard deviation over seeds"
        print_table(header, shown.to_numpy().tolist(), title, keys=header.index("side") + 1)
    for _, job in summary.drop_duplicates("job").iterrows():
        if note := job["reason"] or job["warnings"]:
            print(f"job {job['job']} {job['status']}: {note}")
    write_atomically(directory / "summary.csv", as_csv(summary))
    if len(table):
        _plot(table, [key for key in swept if key != "seed"], directory / "comparison.png")
    print(f"\nFiles: {directory}")


def _plot(table: pd.DataFrame, keys: list[str], path: Path) -> None:
    sides = list(table["side"].unique())
    title = "Price by " + (", ".join(keys) or "side")
    with figure(path, title, len(sides), 1, width=12) as grid:
        for axes, side in zip(grid, sides, strict=True):
            rows = table[table["side"] == side]
            places = np.arange(len(rows))
            axes.errorbar(
                places,
                rows["mean"],
                rows["spread"].fillna(rows["stderr"]),
                fmt="o",
                capsize=4,
                color=SIDE_COLOURS[side],
                label="mean ± deviation over seeds (standard error for one seed)",
            )
            if rows["reference"].notna().any():
                axes.plot(places, rows["reference"], "k_", ms=24, label="reference")
            labels = [
                "\n".join(textwrap.fill(row[key][:72], 24) for key in keys)
                for _, row in rows.iterrows()
            ]
            axes.set_xticks(places, labels, rotation=90 if len(rows) > 8 else 0, fontsize="small")
            axes.set(xlabel=", ".join(keys), ylabel=f"{side} price", xlim=(-0.5, len(rows) - 0.5))
            axes.legend()
