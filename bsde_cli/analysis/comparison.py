"""Hold the solver's prices against their references."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bsde_cli.reference.lookup import Reference
from bsde_cli.reference.simulation.price import Budget
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.estimate import Estimate

# A run of few paths has a wide error, and is not kept waiting for a far better reference.
_PATHS_FOR_EACH_OF_OURS = 8
_ADVICE = "Raise time_steps or training.batches, or use precision=high."


def budget_of(plan: Plan) -> Budget:
    usual = Budget(seed=plan.seed)
    if plan.precision == "high":
        usual = usual._replace(work=8 * usual.work)
    if not plan.train:
        return usual
    return usual._replace(paths=min(usual.paths, _PATHS_FOR_EACH_OF_OURS * plan.paths))


def reported(reference: Reference) -> dict[str, Any]:
    """As the fields of an `Estimate`."""
    return {
        "reference": reference.value,
        "reference_delta": reference.delta,
        "reference_error": reference.error,
        "reference_method": reference.method,
        "reference_bound": reference.bound,
        "reference_is_clean": reference.is_clean or None,
    }


def unconverged(side: str, reference: Reference) -> Iterator[str]:
    if not reference.has_converged:
        yield f"{side}: the nested reference has not converged, so its error may be too small."


def _excess_gap(estimate: Estimate, reference: Reference) -> float | None:
    """The distance between the two, if that is more than their errors allow."""
    value, size = estimate.value, max(abs(estimate.value), np.sqrt(estimate.payoff_variance) / 2)
    allowed = 4 * estimate.stderr + 0.003 * size
    if estimate.error is not None:
        allowed = estimate.error + 2 * estimate.stderr + reference.accuracy * size
    if reference.is_clean:
        if estimate.funding_cost is None:
            return None
        value, allowed = value - estimate.funding_cost, allowed + (estimate.funding_cost_error or 0)
    gap = value - reference.value
    beyond = {None: abs(gap), "lower": -gap, "upper": gap, "neither": 0.0}[reference.bound]
    # Half as much again makes a 95% error about three standard errors.
    return beyond if beyond > allowed + 1.5 * reference.error else None


def disagreements(
    estimates: Mapping[str, Estimate], references: Mapping[str, Reference]
) -> Iterator[str]:
    for side, reference in references.items():
        yield from unconverged(side, reference)
        if reference.has_converged and (gap := _excess_gap(estimates[side], reference)):
            what = "price less its funding cost" if reference.is_clean else "price"
            yield f"{side}: the {what} is {gap:.3g} from the independent reference. {_ADVICE}"
        elif reference.second and (gap := _excess_gap(estimates[side], reference.second)):
            yield (
                f"{side}: the price agrees with the PDE, which shares the solver's clauses, but it "
                f"is {gap:.3g} from an independent simulation of the term sheet."
            )
