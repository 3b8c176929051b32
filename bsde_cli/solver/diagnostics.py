"""Reasons not to trust an answer, each with what to change. None uses a reference value."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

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
# A time value under this many time-step errors puts the spot within about one step's deviation of
# the exercise boundary. There a put's gamma missed by three times its error.
_NEAR_THE_BOUNDARY = 16


def loss_still_falling(losses: Array) -> bool:
    """Whether the last quarter of the training is clearly better than the one before."""
    if len(losses) < _FEWEST_BATCHES:
        return True
    earlier, later = (np.median(part) for part in np.array_split(losses, 4)[2:])
    return bool(later < 0.85 * earlier)


def side_warnings(
    plan: Plan, side: str, estimate: Estimate, losses: Array, is_falling: bool
) -> Iterator[str]:
    spread = math.sqrt(estimate.payoff_variance)
    size = abs(estimate.value) + spread
    # Once the hedge is all but perfect, a falling loss no longer moves the price.
    noisy = estimate.residual_variance > (0.02 * size) ** 2
    staged = plan.stages > 1  # Its loss covers one stage, and not the whole roll-back.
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
    elif matters and not staged and estimate.residual_variance > 4 * np.mean(losses[-100:]):
        yield (
            f"{side}: the hedge is much worse on the pricing paths than in training. Raise "
            "training.batch_size, or set any dynamics.drift nearer to the interest rates."
        )
    if estimate.learned is not None and not estimate.exercise_now:
        gap = abs(estimate.learned - estimate.value)
        if gap > 4 * estimate.stderr + 0.003 * size:
            yield (
                f"{side}: the learned Y0 is {gap:.3g} from the roll-back. "
                "Raise training.batches or time_steps."
            )
    yield from (f"{side}: {each}" for each in _warnings_of_the_error(plan, estimate, size))


def _warnings_of_the_error(plan: Plan, estimate: Estimate, size: float) -> Iterator[str]:
    error, step, strategy = estimate.error, estimate.time_step_error, estimate.strategy_error
    if error is None or step is None or strategy is None:
        return
    beyond_second_order = strategy > _SECOND_ORDER_UP_TO * math.sqrt(estimate.residual_variance)
    if estimate.duality_gap is not None:
        if estimate.duality_gap > _WIDE * size:
            yield (
                f"the two bounds are {estimate.duality_gap:.2g} apart. Raise training.batches "
                "or evaluation.refinement."
            )
    elif strategy > (_SLIGHT if beyond_second_order else _WIDE) * size:
        yield (
            "the hedge is too poor for this generator, so the strategy's part of the error cannot "
            f"be estimated, and may be far above {strategy:.2g}. Raise time_steps, "
            "training.batches and network.hidden."
        )
    elif step > _WIDE * size:
        yield "the price moves much with the step, so the error may not hold. Raise time_steps."
    explained = 3 * estimate.stderr + step + strategy + 1e-5 * size
    if estimate.policy_gap is not None and estimate.policy_gap > explained:
        yield (
            f"price and bound are {estimate.policy_gap:.2g} further apart than the "
            "time step explains, so the strategy is poor. Raise training.batches, "
            "network.hidden or time_steps."
        )
    if (estimate.tail_share or 0) > _LONE_CHUNK and estimate.stderr > _SLIGHT * abs(estimate.value):
        yield (
            "a few paths carry most of the variance, so the error may not hold. Raise "
            "evaluation.paths, and compare seeds."
        )
    if plan.tolerance and error > plan.tolerance:
        sampling_limits = 4 * estimate.stderr > error
        yield (
            f"evaluation.tolerance={plan.tolerance:g} was not met; the error is {error:.2g}. Raise "
            + ("evaluation.paths." if sampling_limits else "time_steps or training.batches.")
        )


def delta_warnings(side: str, estimate: Estimate) -> Iterator[str]:
    if estimate.error is not None and estimate.delta_error is None:
        yield (
            f"{side}: some portfolio of the assets does not move, so the paths cannot tell their "
            "deltas apart: delta has no error, and no other Greek is given. Check "
            "dynamics.correlation."
        )


def boundary_warnings(side: str, estimate: Estimate, exercise_value: float) -> Iterator[str]:
    """An American gamma jumps at the exercise boundary, and a grid blurs the jump."""
    time_value = estimate.value - exercise_value
    is_near = time_value < _NEAR_THE_BOUNDARY * (estimate.time_step_error or 0)
    if is_near and estimate.gamma is not None and not estimate.exercise_now:
        yield (
            f"{side}: the spot is near the exercise boundary, so the errors of gamma, theta, vega "
            "and rho may not hold. Raise time_steps."
        )


def run_warnings(plan: Plan, estimates: Mapping[str, Estimate], paying: float) -> Iterator[str]:
    if plan.grid.steps * (plan.refinement or 1) < _FEWEST_STEPS:
        yield f"time_steps={plan.time_steps} is too few for any error to be trusted. Raise it."
    if paying < 0.02:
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
