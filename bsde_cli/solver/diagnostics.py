"""Reasons not to trust an answer, each with what to change. None uses a reference value.

A doubt says that the price's error may not hold. Any other warning leaves that error valid.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from bsde_cli.solver.model.model import Model
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.support.tensors import Array

_FEWEST_BATCHES = 200
_FEWEST_STEPS = 10
# These are shares of the contract's size, which is its price plus the payoff's deviation.
_WIDE, _NOTABLE, _SLIGHT = 0.005, 0.001, 1e-4
# Beyond this share of the residual's deviation, higher orders carry the strategy's error.
_SECOND_ORDER_UP_TO = 0.5
_LONE_CHUNK = 0.35  # No chunk should hold this share of the variance. An even share is 1/32.
# Above this σ² T, a sample misses the paths that matter, and may look tame. Its variance then has a
# Pareto tail of index 1/2, and one chunk of 32 all but surely holds more than the second share.
_HEAVY_TAILS, _LONE_CHUNK_OF_HEAVY_TAILS = 6.0, 0.12
_FEWEST_PAYING_PATHS = 100


def loss_still_falling(losses: Array) -> bool:
    """Whether the last quarter of the training is clearly better than the one before."""
    if len(losses) < _FEWEST_BATCHES:
        return True
    earlier, later = (np.median(part) for part in np.array_split(losses, 4)[2:])
    return bool(later < 0.85 * earlier)


def _size(estimate: Estimate) -> float:
    return abs(estimate.value) + math.sqrt(estimate.payoff_variance)


def side_warnings(
    model: Model, plan: Plan, side: str, estimate: Estimate, losses: Array, is_falling: bool
) -> Iterator[str]:
    size = _size(estimate)
    # Once the hedge is all but perfect, a falling loss no longer moves the price.
    noisy = estimate.residual_variance > (0.02 * size) ** 2
    # Only a loss on the whole roll-back can be compared with the residual.
    is_comparable = plan.stages == 1 and plan.method.is_least_squares and not plan.reads_value
    # Under a band, `gain_after_touching` lowers the loss at a barrier, but not the residual.
    equation = model.equation
    is_comparable &= not (
        equation.process.factors.are_controls and equation.contract.continuous_barriers
    )
    # Nor does it once the error, which covers the strategy, is small.
    matters = noisy and (estimate.error is None or estimate.error > _NOTABLE * size)
    if matters and is_falling:
        yield f"{side}: the loss was still falling. Raise training.batches."
    if noisy and estimate.residual_variance > 0.5 * estimate.payoff_variance:
        removed = max(1 - estimate.residual_variance / max(estimate.payoff_variance, 1e-300), 0)
        yield (
            f"{side}: the hedge removes only {removed:.0%} of the payoff's variance. Raise "
            "training.batches or time_steps, or try another network or training.learning_rate."
        )
    elif matters and is_comparable and estimate.residual_variance > 4 * np.mean(losses[-100:]):
        yield (
            f"{side}: the hedge is much worse on the pricing paths than in training. Raise "
            "training.batch_size, or set any dynamics.drift nearer to the interest rates."
        )
    if estimate.learned is not None and not (estimate.exercise_now or plan.reads_value):
        gap = abs(estimate.learned - estimate.value)
        if gap > 4 * estimate.stderr + 0.003 * size:
            yield (
                f"{side}: the learned Y0 is {gap:.3g} from the roll-back. "
                "Raise training.batches or time_steps."
            )
    if (estimate.duality_gap or 0) > _WIDE * size:
        yield (
            f"{side}: the two bounds are {estimate.duality_gap:.2g} apart. Raise training.batches "
            "or evaluation.refinement."
        )
    if plan.tolerance and (error := estimate.error or 0) > plan.tolerance:
        sampling_limits = 4 * estimate.stderr > error
        yield (
            f"{side}: evaluation.tolerance={plan.tolerance:g} was not met; the error is "
            f"{error:.2g}. Raise "
            + ("evaluation.paths." if sampling_limits else "time_steps or training.batches.")
        )


def _doubts_of_a_side(model: Model, estimate: Estimate) -> Iterator[str]:
    step, strategy, size = estimate.time_step_error, estimate.strategy_error, _size(estimate)
    if step is None or strategy is None:
        return
    of_hedge = strategy - model.shortfall  # The rest lies between two true bounds.
    beyond_second_order = of_hedge > _SECOND_ORDER_UP_TO * math.sqrt(estimate.residual_variance)
    is_european = estimate.duality_gap is None
    if is_european and of_hedge > (_SLIGHT if beyond_second_order else _WIDE) * size:
        yield (
            "the hedge is too poor for this generator, so the strategy's part of the error cannot "
            f"be estimated, and may be far above {strategy:.2g}. Raise time_steps, "
            "training.batches and network.hidden."
        )
    elif is_european and step > _WIDE * size:
        yield "the price moves much with the step, so the error may not hold. Raise time_steps."
    explained = 3 * estimate.stderr + step + strategy + 1e-5 * size
    if estimate.policy_gap is not None and estimate.policy_gap > explained:
        yield (
            f"price and bound are {estimate.policy_gap:.2g} further apart than the "
            "time step explains, so the strategy is poor. Raise training.batches, "
            "network.hidden or time_steps."
        )
    is_heavy = model.equation.total_variance() > _HEAVY_TAILS
    is_lone = (estimate.tail_share or 0) > (_LONE_CHUNK_OF_HEAVY_TAILS if is_heavy else _LONE_CHUNK)
    if is_lone and estimate.stderr > _SLIGHT * abs(estimate.value):
        yield (
            "a few paths carry most of the variance, so the error may not hold. Raise "
            "evaluation.paths, and compare seeds."
        )


def delta_warnings(side: str, estimate: Estimate) -> Iterator[str]:
    if estimate.error is not None and estimate.delta_error is None:
        yield (
            f"{side}: some portfolio of the assets does not move, so the paths cannot tell their "
            "deltas apart: delta has no error, and no other Greek is given. Check "
            "dynamics.correlation."
        )


def doubts(model: Model, plan: Plan, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    for side, estimate in estimates.items():
        yield from (f"{side}: {each}" for each in _doubts_of_a_side(model, estimate))
    if plan.grid.steps * (plan.refinement or 1) < _FEWEST_STEPS:
        yield f"time_steps={plan.time_steps} is too few for any error to be trusted. Raise it."
    paying, paths = float(model.scales["paying_share"]), min(e.paths for e in estimates.values())
    if 0 < paying * paths < _FEWEST_PAYING_PATHS:
        yield (
            f"the payoff is zero on {1 - paying:.2%} of paths, so the price rests on rare events. "
            "Raise training.batch_size and evaluation.paths."
        )
    if len(estimates) == 2:
        upper, lower = estimates["upper"], estimates["lower"]
        noise = 3 * math.hypot(upper.stderr, lower.stderr) + 1e-5 * abs(upper.value)
        noise += sum(
            (each.strategy_error or 0) + (each.time_step_error or 0) for each in estimates.values()
        )
        if lower.value - upper.value > noise:
            yield (
                f"the lower price is {lower.value - upper.value:.3g} above the upper. "
                "Raise training.batches or time_steps."
            )
