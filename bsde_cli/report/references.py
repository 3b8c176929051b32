"""What the printed tables say of a reference."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bsde_cli.reference.choice import AT_A_CONSTANT
from bsde_cli.report.job import print_job
from bsde_cli.report.tables import WIDTH, decimals_for, print_rows
from bsde_cli.resolve.problem import Problem

_SAMPLED = ("Sobol simulation", "Longstaff-Schwartz", "multilevel Picard", AT_A_CONSTANT)
_BOUNDS = {
    "lower": " It is a lower bound, since the holder may exercise better.",
    "upper": " It is an upper bound, since the exercise policy may be improved.",
    "neither": " Both parties exercise by fitted policies, so it may lie on either side.",
}


def reference_of(side: Mapping[str, Any]) -> str:
    """What the figure is a reference of, in a few words."""
    bound = {"lower": "lower bound of ", "upper": "upper bound of ", "neither": "estimate of "}
    what = "clean price" if side.get("reference_is_clean") else "price"
    return bound.get(side.get("reference_bound") or "", "") + what


def _note(side: Mapping[str, Any]) -> str:
    method, is_alone = side["reference_method"], "value" not in side
    error = f", ± {side['reference_error']:.2g}" * (method in _SAMPLED and not is_alone)
    note, bound = f"Reference: {method}{error}.", side.get("reference_bound", "")
    if method != AT_A_CONSTANT:
        note += _BOUNDS.get(bound, "")
    elif not side.get("reference_is_clean"):
        note += f" It bounds the price from {'below' if bound == 'lower' else 'above'}."
    if side.get("reference_is_clean"):
        note += " It is the price at the lending rate alone."
        note += " The difference leaves out the funding cost." * ("funding_cost" in side)
    return note


def print_reference_notes(sides: Mapping[str, Any]) -> None:
    """One for both sides, unless they differ."""
    notes = {name: _note(side) for name, side in sides.items() if side.get("reference_method")}
    is_shared = len(set(notes.values())) == 1
    for note in dict.fromkeys(e if is_shared else f"{name}: {e}" for name, e in notes.items()):
        print(textwrap.fill(note, WIDTH))


def print_references_alone(results: Mapping[str, Any], directory: Path, problem: Problem) -> None:
    sides = results["y0"]
    digits = decimals_for(max(side["reference_error"] for side in sides.values()))
    figures = {"reference": "reference", "reference_error": "95% error"}
    print_rows(
        [
            {"side": name} | {title: f"{side[key]:.{digits}f}" for key, title in figures.items()}
            for name, side in sides.items()
        ]
    )
    print_reference_notes(sides)
    print_job(results, problem)
    print(f"\nFiles: {directory}", flush=True)
