"""What the printed tables say of a reference."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bsde_cli.report.tables import WIDTH, decimals_for, print_rows

_BOUNDS = {
    "lower": " It is a lower bound, since the holder may exercise better.",
    "upper": " It is an upper bound, since the rule of exercise may be improved.",
    "neither": " Both parties exercise by fitted rules, so it may lie on either side.",
}


def reference_of(side: Mapping[str, Any]) -> str:
    """What the figure is a reference of, in a few words."""
    bound = {"lower": "lower bound of ", "upper": "upper bound of ", "neither": "estimate of "}
    what = "clean price" if side.get("reference_is_clean") else "price"
    return bound.get(side.get("reference_bound") or "", "") + what


def difference(side: Mapping[str, Any]) -> float | None:
    """The solver's figure less the reference, where the two are of the same thing."""
    cost = side.get("funding_cost") if side.get("reference_is_clean") else 0.0
    if side["reference"] is None or cost is None:
        return None
    return float(side["value"] - cost - side["reference"])


def _notes(sides: Mapping[str, Any]) -> Iterator[str]:
    for side in sides.values():
        if method := side.get("reference_method"):
            note = f"Reference: {method}." + _BOUNDS.get(side.get("reference_bound"), "")
            if side.get("reference_is_clean"):
                note += " It is the price at the lending rate alone"
                note += (
                    ", and is held against the price less its funding cost."
                    if "funding_cost" in side
                    else "."
                )
            yield note


def print_reference_notes(sides: Mapping[str, Any]) -> None:
    for note in dict.fromkeys(_notes(sides)):
        print(textwrap.fill(note, WIDTH))


def print_references_alone(results: Mapping[str, Any], directory: Path) -> None:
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
    print(f"\nFiles: {directory}", flush=True)
