"""How long training lasts. It depends on the recorded losses alone, so a resumed run agrees."""

from typing import NamedTuple

import numpy as np

from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.training.progress import Progress

# Of the payoff's deviation. A hedge that leaves less adds little to the price's error.
_SMALL_RESIDUAL = {"standard": 0.03, "high": 0.02}
_HELPED = 0.75  # a round must cut the loss to this share for another to be tried
_FINAL_SHARE = 0.2  # of a round's batches, whose loss stands for its result


class Descent(NamedTuple):
    """Batches over which the learning rate decays along one cosine."""

    first: int
    end: int
    stage: int = 0


def descent_after(plan: Plan, progress: Progress, payoff_spread: float) -> Descent:
    done = progress.batches
    if plan.stages > 1:
        starts = np.linspace(0, plan.batches, plan.stages + 1).astype(int).tolist()
        stage = min(int(np.searchsorted(starts, done, "right")), plan.stages) - 1
        return Descent(starts[stage], starts[stage + 1], stage)
    descent, before = Descent(0, plan.batches), np.inf
    small = (_SMALL_RESIDUAL[plan.precision] * payoff_spread) ** 2
    for _ in range(plan.rounds - 1):
        first, end, _ = descent
        if done < end:
            break
        loss = progress.records[end - max(int(_FINAL_SHARE * (end - first)), 1) : end, 0].mean()
        if not small < loss < _HELPED * before:
            break
        descent, before = Descent(end, end + 2 * (end - first)), loss
    return descent
