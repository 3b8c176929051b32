"""Results as tables, for the terminal and for notebooks."""

import html
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from bsde_cli.analysis.comparison import difference
from bsde_cli.job.plan import JobPlan
from bsde_cli.report.counterparty import netting_rows, profile_rows, xva_rows
from bsde_cli.report.greeks import greeks_table
from bsde_cli.report.job import print_job
from bsde_cli.report.references import print_reference_notes
from bsde_cli.report.risk import cash_rows
from bsde_cli.report.tables import WIDTH, Rows, decimals_for, print_rows, print_table
from bsde_cli.report.wording import worded
from bsde_cli.resolve.problem import Problem
from bsde_cli.solver.pricing.estimate import BY_ASSET
from bsde_cli.solver.pricing.trajectories import SCENARIOS
from bsde_cli.support.tensors import Array
from bsde_cli.units.calendar import Calendar

_DETAILS = {
    "stderr": "std error",
    "time_step_error": "time step",
    "strategy_error": "strategy",
    "bound": "bound",
    "bound_stderr": "its std error",
}
_INTERVAL = {"low": "low", "high": "high"}
_LEARNED = {"learned": "at the spot", "learned_error": "largest miss over the range"}
_PATH_ERRORS = {"y_error": "of Y", "z_error": "of Z"}
_FUNDING = {"funding_cost": "cost", "funding_cost_error": "95% error"}
_FUNDING_TITLE = "Funding: the price, less that at the lending rate alone"
_MOST_NAMES, _FEW_ASSETS = 20, 10
_HEDGES = {"learned": "learned", "pde": "PDE delta", "none": "no hedge"}
_HEDGES |= {f"learned_{name}": f"learned, σ {name}" for name in SCENARIOS}


def _digits(sides: Mapping[str, Any]) -> int:
    return decimals_for(min(side.get("error") or side["stderr"] or 1 for side in sides.values()))


def _rows(sides: Mapping[str, Any], figures: Mapping[str, str]) -> Rows:
    """Those of the `figures` that the sides have, under their headings."""
    digits = _digits(sides)
    keys = [key for key in figures if any(side.get(key) is not None for side in sides.values())]
    return [
        {"side": name}
        | {
            figures[key]: "" if side.get(key) is None else f"{side[key]:z.{digits}f}"
            for key in keys
        }
        for name, side in sides.items()
    ]


def _delta_key(results: Mapping[str, Any]) -> str:
    """Deltas of assets of unlike size can be compared and added only in cash."""
    if all("delta_per_bp" in side for side in results["y0"].values()):
        return "delta_per_bp"
    has_cash = all("cash_delta" in side for side in results["y0"].values())
    return "cash_delta" if results.get("unlike_spots") and has_cash else "delta"


def _price_rows(results: Mapping[str, Any]) -> Rows:
    sides, delta = results["y0"], _delta_key(results)
    rows, digits = [], _digits(sides)
    for name, side in sides.items():
        known = side["reference"]
        error = ("95% error", side["error"]) if "error" in side else ("std error", side["stderr"])
        row = {
            "side": name,
            "price": f"{side['value']:z.{digits}f}",
            error[0]: f"{error[1]:.{digits}f}",
        }
        if "fit_error" in side:
            row["fit error"] = f"{side['fit_error']:.{digits}f}"
        title = "delta" if len(side["delta"]) == 1 else "delta sum"
        title, places = ("cash delta", 2) if delta == "cash_delta" else (title, 4)
        sum_error = side.get(f"{delta}_sum_error")
        if delta == "delta_per_bp":
            sum_error = side["delta_sum_error"] * 1e-4
            title, places = "delta per bp", decimals_for(sum_error)
        if side[delta]:
            row[title] = f"{sum(side[delta]):z.{places}f}"
        if sum_error is not None:
            row["±"] = f"{sum_error:.{places}f}"
        row["reference"] = "none" if known is None else f"{known:z.{digits}f}"
        gap = difference(side)
        row["difference"] = "" if gap is None else f"{gap:+z.{digits}f}"
        rows.append({worded(k, results.get("is_an_equation")): each for k, each in row.items()})
    return rows


def _greek_rows(sides: Mapping[str, Any]) -> Rows:
    """One row for each Greek that is a single number."""
    table = greeks_table(sides)
    table = table[
        ~table["greek"].str.startswith("delta") & ~table.duplicated(["side", "greek"], keep=False)
    ]
    return [
        {"greek": str(greek)}
        | {str(row.side): f"{row.value:.5g} ± {row.error:.2g}" for row in rows.itertuples()}
        for greek, rows in table.groupby("greek", sort=False)
    ]


def _asset_rows(
    sides: Mapping[str, Any], greek: str, names: Sequence[str], units: Array | None = None
) -> Rows:
    def cell(side: Mapping[str, Any], i: int) -> str:
        unit = 1 if units is None else units[i]
        error = f" ± {unit * side[f'{greek}_error'][i]:.2g}" if f"{greek}_error" in side else ""
        return f"{unit * side[greek][i]:.4g}{error}"

    is_shown = 1 < len(names) <= _MOST_NAMES and all(greek in side for side in sides.values())
    return [
        {"asset": name[:30]} | {each: cell(side, i) for each, side in sides.items()}
        for i, name in enumerate(names if is_shown else ())
    ]


def _print_by_asset(results: Mapping[str, Any], spots: Array) -> None:
    sides, delta = results["y0"], _delta_key(results)
    assets = len(next(iter(sides.values()))["delta"])
    names = results.get("names", ())
    labels = names or [str(i + 1) for i in range(assets if assets <= _FEW_ASSETS else 0)]
    if delta == "delta_per_bp":
        rows = [{"point": row.pop("asset")} | row for row in _asset_rows(sides, delta, names)]
        print_rows(rows, "Deltas per basis point with 95% errors")
        return
    title = "Deltas" if delta == "delta" else "Cash deltas (delta times spot)"
    print_rows(
        _asset_rows(sides, delta, names if delta == "delta" else labels), f"{title} with 95% errors"
    )
    rows = _asset_rows(sides, "model_delta", labels, None if delta == "delta" else spots)
    print_rows(rows, f"{title} with the fitted model held fixed")
    for greek in BY_ASSET if assets <= _FEW_ASSETS else ():
        name, _, end = greek.capitalize().partition("_")
        title = f"{name}s{f' at the {end} end' if end else ''} with 95% errors"
        print_rows(_asset_rows(sides, greek, labels), title)


def _life_rows(sides: Mapping[str, Any], calendar: Calendar, can_knock_in: bool) -> Rows:
    def row(label: str, name: str, style: str, index: Any = ()) -> dict[str, str]:
        def cell(side: Mapping[str, Any]) -> str:
            value, error = (np.asarray(side[name + end])[index] for end in ("", "_error"))
            return f"{value:{style}} ± {error:{style}}"

        return {"": label} | {each: cell(side) for each, side in sides.items()}

    if not (times := next(iter(sides.values())).get("ending_times")):
        return []
    labels = (f"ends at {calendar.date_of(time) or f'{time:.4g}'}" for time in times)
    return [
        *(row(label, "ending_chances", ".2%", i) for i, label in enumerate(labels)),
        *[row("knocks in", "knock_in_chance", ".2%")] * can_knock_in,
        row("expected life, years", "expected_life", ".3f"),
    ]


def _solved_rows(solved: Mapping[str, Any]) -> Rows:
    def row(value: float | None, error: float) -> dict[str, str]:
        if value is None:
            return {"value": "none", "95% error": ""}
        digits = decimals_for(error)
        return {"value": f"{value:z.{digits}f}", "95% error": f"{error:.{digits}f}"}

    return [{"side": side} | row(each["value"], each["error"]) for side, each in solved.items()]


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


def print_details(results: Mapping[str, Any], file: TextIO | None = None) -> None:
    """The parts of the error, the funding cost and the back-test."""
    sides = results["y0"]
    if "error" in next(iter(sides.values())):
        print_rows(_rows(sides, _DETAILS), "Parts of the error, and bounds", file)
    print_rows(_rows(sides, _FUNDING), _FUNDING_TITLE, file)
    if backtests := results.get("backtest"):
        lines = [
            [side, label]
            + [f"{x:.3g}" for x in (test["mean"], test["std"], *test["quantiles"].values())]
            for side, tests in backtests.items()
            for hedge, label in _HEDGES.items()
            if (test := tests.get(hedge))
        ]
        levels = next(iter(backtests.values()))["learned"]["quantiles"]
        header = ["side", "hedge", "mean", "deviation", *(f"{float(q):.0%}" for q in levels)]
        print_table(header, lines, "Back-test: profit when the contract ends", keys=2, file=file)


def print_results(
    results: Mapping[str, Any],
    directory: Path,
    problem: Problem,
    plan: JobPlan,
    details: bool = False,
) -> None:
    sides, calendar = results["y0"], problem.conventions
    first = next(iter(sides.values()))
    print_rows(_price_rows(results))
    print_reference_notes(sides)
    if "error" not in first:
        print("The standard error leaves out the time step's bias.")
    print_job(results, problem)
    if "low" in first:
        print_rows(_rows(sides, _INTERVAL), "The interval from the two bounds of exercise")
        print(*(textwrap.fill(note, WIDTH) for note in _bound_notes(sides)), sep="\n")
    _print_by_asset(results, spots := problem.equation.process.spots)
    if xva := results.get("xva"):
        print_rows(xva_rows(xva, sides, _digits(sides)), "The clean value and its adjustments")
        if profile := results.get("exposure"):
            print_rows(*profile_rows(profile, plan.exposure_days))
    elif netting := results.get("netting"):
        print_rows(
            netting_rows(netting, _digits(sides)), "The book against its trades priced alone"
        )
    elif not details and first.get("reference_is_clean"):
        print_rows(_rows(sides, _FUNDING), _FUNDING_TITLE)
    can_knock_in = getattr(problem.payoff, "knock_in_level", None) is not None
    print_rows(_life_rows(sides, calendar, can_knock_in), "The note's life, with 95% errors")
    learned = {key: worded(e, results.get("is_an_equation")) for key, e in _LEARNED.items()}
    print_rows(_rows(sides, learned), "The learned value")
    if details or plan.exact or results.get("is_an_equation"):
        print_rows(_rows(sides, _PATH_ERRORS), "Relative errors along paths")
    print_rows(_greek_rows(sides), "Greeks with 95% errors; greeks.csv has each asset's")
    if plan.greeks == "all" and "rho" in first:
        rows = cash_rows(results, spots.tolist())
        print_rows(rows, "Gain in cash, with 95% errors; risk.csv has more")
    if details:
        print_details(results)
    if solved := results.get("solved"):
        title = f"{results['solve_for']} at which the price is {results['target']:g}"
        print_rows(_solved_rows(solved), title)
    print(f"\nFiles: {directory}", flush=True)
