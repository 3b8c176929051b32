"""Starting from the networks of an earlier solve.

Only the weights carry over. The new problem's own pilot sets the scales, and its own contract sets
the basis functions. The estimators of the price hold for any networks, so a poor start widens the
error and does not make it wrong. `training.schedule` decides how much more to train.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.planning.plan import LAST_BATCHES, Plan
from bsde_cli.support.errors import InputError

if TYPE_CHECKING:  # It imports pandas, which checking a configuration should not wait for.
    from bsde_cli.solver.answer import Answer


def _likely_causes(equation: Equation, plan: Plan) -> dict[str, object]:
    """These change the networks' inputs, outputs or number in some problems and not in others."""
    contract = equation.contract
    return {
        "method": plan.method.name,
        "precision": plan.precision,
        "time steps": plan.grid.steps,
        "the number of dates": len(contract.dates),
        "the number of distinct strikes": len({leg.strike for leg in equation.claim.legs}),
        "the number of distinct levels": len(contract.discontinuity_levels),
        "the number of continuous barriers": len(contract.continuous_barriers),
        "the number of path-dependent states": len(contract.memory_at_start),
    }


def differences(then: dict[str, object], now: dict[str, object]) -> Iterator[str]:
    for key in then:
        if then[key] != now[key]:
            yield f"{key} ({then[key] or 'none'} there, {now[key] or 'none'} here)"


def fitting_weights(earlier: Answer[Any], model: Model, side: str) -> Weights | None:
    """The earlier weights, or None if the model's have other shapes."""
    wanted, found = model.initial_weights(0), earlier.weights[side]
    if {name: w.shape for name, w in wanted.items()} != {n: w.shape for n, w in found.items()}:
        return None
    return {name: found[name].astype(like.dtype) for name, like in wanted.items()}


def starting_weights(earlier: Answer[Any], model: Model, plan: Plan, side: str) -> Weights:
    if (weights := fitting_weights(earlier, model, side)) is not None:
        return weights
    then = _likely_causes(earlier.model.equation, earlier.plan)
    differing = ", ".join(differences(then, _likely_causes(model.equation, plan)))
    raise InputError(
        "warm_start: the run's networks have other inputs or outputs. It differs in "
        + (differing or "the kinds of its clauses or legs")
    )


def loss_to_match(earlier: Answer[Any], model: Model, plan: Plan, side: str) -> float | None:
    """The earlier training's last loss, in proportion to the payoff's variance.

    It is None if that training is unknown, or was planned to be shorter than this one.
    """
    losses = earlier.history["loss"][earlier.history["side"] == side].tail(LAST_BATCHES)
    is_comparable = plan.method.is_least_squares and earlier.plan.method.is_least_squares
    if (
        losses.empty
        or not is_comparable
        or plan.batches > earlier.plan.batches
        or plan.rounds > earlier.plan.rounds
    ):
        return None
    return float(losses.mean() * (model.value_spread / earlier.model.value_spread) ** 2)
