"""A sweep's summary, built from what its jobs returned, so it needs no shared disk."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsde_cli.report.references import reference_of
from bsde_cli.report.sweep_plot import plot_sweep
from bsde_cli.report.tables import decimals_for, print_table
from bsde_cli.report.text import as_csv
from bsde_cli.storage.files import write_atomically

_FIGURES = ("value", "stderr", "error", "reference", "low", "high", "reference_error")
_SOLVED = ("solved", "solved_error")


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
        | {"reference_of": _reference_of(results["y0"].get(side, {}))}
        | _solved(results.get("solved", {}).get(side))
        | {"reason": results.get("reason") or "; ".join(results["problems"])}
        | {"warnings": " ".join(results.get("warnings", []))}
        for number, (overrides, results) in enumerate(jobs)
        for side in results["y0"] or results["sides"]
    ]
    summary = pd.DataFrame(rows)
    figures = [name for name in (*_FIGURES, *_SOLVED) if name in summary]
    return summary.astype(dict.fromkeys(figures, float)), swept


def _reference_of(side: Mapping[str, Any]) -> str:
    return "" if side.get("reference") is None else reference_of(side)


def _solved(root: Mapping[str, Any] | None) -> dict[str, Any]:
    return dict(zip(_SOLVED, (root["value"], root["error"]), strict=True)) if root else {}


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
        reference_error=("reference_error", "first"),
        reference_of=("reference_of", "first"),
        **{name: (name, "mean") for name in _SOLVED if name in summary},
    ).reset_index()


def _as_text(table: pd.DataFrame, column: pd.Series) -> pd.Series:
    if column.dtype != float:
        return column.astype(str)
    errors = table["solved_error" if column.name in _SOLVED else "stderr"]
    digits = decimals_for(errors.fillna(table["reference_error"]).min())
    return column.map(lambda x: "" if np.isnan(x) else f"{x:.{digits}f}")


def report_sweep(summary: pd.DataFrame, swept: Sequence[str], directory: Path) -> None:
    """Printing comes first, so that a full disk loses nothing."""
    table = over_seeds(summary, swept)
    is_trained, is_of_the_price = table["mean"].notna().any(), table["reference_of"] == "price"
    if len(table):
        hidden = ["reference_error"] if is_trained else ["mean", "spread", "stderr", "error"]
        hidden += ["reference_of"] * bool((is_of_the_price | table["reference"].isna()).all())
        shown = table.apply(partial(_as_text, table)).drop(columns=hidden)
        header, title = list(shown.columns), "Mean and standard deviation over seeds"
        print_table(header, shown.to_numpy().tolist(), title, keys=header.index("side") + 1)
    for _, job in summary.drop_duplicates("job").iterrows():
        if note := job["reason"] or job["warnings"]:
            print(f"job {job['job']} {job['status']}: {note}")
    write_atomically(directory / "summary.csv", as_csv(summary))
    if is_trained:
        table["reference"] = table["reference"].where(is_of_the_price)
        plot_sweep(table, [key for key in swept if key != "seed"], directory / "comparison.png")
    print(f"\nFiles: {directory}")
