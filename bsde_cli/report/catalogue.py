"""What a run plots. This needs no matplotlib, which is slow to import."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bsde_cli.support.tensors import Array

WITHOUT_PATHS = ("loss", "y0_convergence", "fit", "exposure")  # These plots need no simulation.


@dataclass(frozen=True)
class Side:
    """All that is plotted of one side of one run."""

    name: str
    estimate: Mapping[str, Any]
    history: pd.DataFrame
    arrays: Mapping[str, Array]
    notes: Mapping[str, Any]

    @property
    def level_label(self) -> str:
        if self.notes.get("on_rates"):
            of_model = (
                "short rate less today's forward" if self.notes["assets"] == 1 else "mean forward"
            )
            return "swap rate" if self.notes["by_swap_rate"] else of_model
        return "spot" if self.notes["assets"] == 1 else "underlying (or mean state)"


def sides_of(
    results: Mapping[str, Any],
    history: pd.DataFrame,
    notes: Mapping[str, Any],
    arrays: Mapping[str, Mapping[str, Array]],
) -> dict[str, Side]:
    return {
        name: Side(name, estimate, history[history["side"] == name], arrays[name], notes)
        for name, estimate in results["y0"].items()
    }


def ladders(side: Side) -> list[str]:
    """The risks that have several buckets."""
    has_points = len(side.estimate.get("rho_by_point", ())) > 1
    return ["vega"] * ("vega_by_expiry" in side.estimate) + ["rho"] * has_points


def plot_names(side: Side) -> list[str]:
    applies = {
        **dict.fromkeys(("loss", "y0_convergence", "y_paths"), True),
        "backtest": side.notes["traded"] or side.notes.get("trades_rates"),
        **dict.fromkeys(("exercise_times", "exercise_region"), "exercise/takes" in side.arrays),
        "worst_case": "volatility" in side.arrays,
        "note_life": "ending_times" in side.estimate,
        "initial_value": "initial/value" in side.arrays,
        "later_value": "later/value" in side.arrays,
        "strategy": True,
        "path_errors": "truth/times" in side.arrays,
        "greeks": "gamma" in side.estimate or "delta_per_bp" in side.estimate,
        "risk": ladders(side),
        "fit": "fit" in side.notes,
        "exposure": "exposure" in side.notes,
        "positions": side.notes["traded"],
    }
    return [name for name, is_drawn in applies.items() if is_drawn]
