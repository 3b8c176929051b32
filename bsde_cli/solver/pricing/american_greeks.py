"""The Greeks of an American contract whose spot is near the exercise boundary, or beyond it.

Gamma jumps at the boundary, and a grid blurs that jump over about one step's deviation. Within that
distance the estimates of gamma and theta lie between their values on the two sides, and the run
cannot tell for sure on which side the spot is.
"""

from typing import Any

import numpy as np

from bsde_cli.solver.model import quotes
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.pricing.estimate import BY_MOVE, GREEKS, Estimate
from bsde_cli.support.tensors import Array

# A time value under this many time-step errors is near the boundary. A put's gamma missed by 3.8
# times its usual error at 2 of them, by 1.4 times at 5, and by 0.2 times at 14.
_NEAR = 8


def outside_the_region(
    estimate: Estimate, greeks: dict[str, Any], exercise_value: float
) -> dict[str, Any]:
    """Near the boundary, each of gamma and theta may be off by as much as its own size."""
    if estimate.value - exercise_value >= _NEAR * (estimate.time_step_error or 0):
        return greeks
    return greeks | {
        f"{name}_error": (greeks[f"{name}_error"] + np.abs(greeks[name])).tolist()
        for name in ("gamma", "theta")
        if name in greeks
    }


def is_well_inside(model: Model, weights: Weights, side: str) -> bool:
    """Whether the policy exercises on its next date, if any one asset moves by a deviation."""
    process = model.equation.process
    spots = process.spots
    moves = np.diag(model.scales["volatility"] * (spots if process.positive else 1))
    around = spots[:, None] + np.hstack([moves, -moves]) * model.grid.times[1] ** 0.5
    return bool(quotes.exercise(model, weights, side, 1, around).exercises.all())


def exercised_at_once(
    estimate: Estimate, greeks: dict[str, Any], spots: Array, is_sure: bool
) -> dict[str, Any]:
    """Delta is the payoff's, and the rest are zero. `greeks` are those of a holder who waits.

    Unless it `is_sure` that the spot is inside the region, the errors reach twice as far as that
    holder's Greeks, which the grid has blurred.
    """
    exact = {name: np.zeros_like(greeks[name]) for name in (*GREEKS, *BY_MOVE) if name in greeks}
    exact |= {name: np.array(estimate.delta) for name in ("delta", "model_delta") if name in greeks}
    gaps = {name: np.abs(greeks[name] - each) for name, each in exact.items()}
    found = {name: each.tolist() for name, each in exact.items()}
    if "delta_error" not in greeks:
        return found
    gaps |= {"delta_sum": gaps["delta"].sum(), "cash_delta_sum": gaps["delta"] @ np.abs(spots)}
    return found | {
        f"{name}_error": ((not is_sure) * (2 * gap + greeks[f"{name}_error"])).tolist()
        for name, gap in gaps.items()
    }
