"""Two bounds on the price of a right to exercise, from the same paths.

Along a steered path, let S_j be what stopping on date j is worth: the discounted payments, less
the hedge's gains of mean zero. S at the learned rule's date has the mean value of that rule, which
the holder can always get. The highest S_j has a mean that no rule can beat: it is the dual bound,
with the hedge as its martingale.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.grid import Grid
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.sampling import (
    FIRST_CHUNKS,
    T_QUANTILE,
    Sampler,
    path_variance,
    standard_error,
)
from bsde_cli.solver.pricing.steering import Position, Strategy, Stride, advance
from bsde_cli.support.recurrence import scan
from bsde_cli.support.tensors import Array, Tensor, tf

_PAYMENTS, _DUAL, _RULE = range(3)  # then the rules for fewer dates
_TRUSTED_TO = 0.25  # an extrapolation is taken to be right to this share of its size


class _Stops(NamedTuple):
    """In the holder's terms."""

    highest: Tensor
    waiting: Tensor  # [rule, 1, path]: 1 until that rule exercises
    taken: Tensor  # likewise, S at its exercise
    received: Tensor  # the first rule's payments, without discount or hedge


def _stopped_values(model: Model, strategy: Strategy, grid: Grid, dw: Tensor) -> list[Tensor]:
    """For each path, if the holder does not exercise at time 0."""
    rule, sign = model.rule, strategy.sign
    assert rule

    def step(carry: tuple[Position, _Stops], now: Stride) -> tuple[Any, tuple[()]]:
        position, stops = carry
        point, inputs = position.point, model.features(position.point)
        choices = rule(strategy.weights, now.trained_step[0], point, inputs)
        later = tf.cast(point.t > 0, dw.dtype)
        takes, stopping = choices.takes * later, sign * position.settled(sign * choices.offer)
        first, counts = stops.waiting * takes, choices.tempting[0] * later > 0
        stops = _Stops(
            tf.where(counts, tf.maximum(stops.highest, stopping), stops.highest),
            stops.waiting - first,
            stops.taken + first * stopping,
            stops.received + first[0] * (sign * position.paid + position.alive * choices.offer),
        )
        # A path goes on for the dual, with the value of one who missed the chance.
        wealth = tf.where(takes[0] > 0, sign * (choices.offer + choices.margin[0]), position.wealth)
        moved, _ = advance(model, strategy, position._replace(wealth=wealth), inputs, now)
        return (moved, stops), ()

    start = Position.at_start(model, strategy, dw.shape[-1])
    zeros = tf.stack([start.paid] * len(rule.schedules))
    stops = _Stops(zeros[0] - np.inf, zeros + 1, zeros, zeros[0])
    (last, stops), _ = scan(step, (start, stops), Stride.along(grid, model.grid, dw), ())
    final = model.problem.terms.final_payment(last.point)
    held = sign * last.settled(sign * final)
    payments = stops.received + stops.waiting[0] * (sign * last.paid + last.alive * final)
    values = [
        payments,
        tf.maximum(stops.highest, held),
        *tf.unstack(stops.taken + stops.waiting * held),
    ]
    return [each[0] for each in values]


class _Correction(NamedTuple):
    """What to add to each chunk's mean to reach a limit, and how far that may still be off."""

    shift: Array
    doubt: float


def _to_any_time(rules: Array) -> _Correction:
    """From the values of exercise on every date, every second and every fourth.

    They fall short by a Δt + b √Δt. The root appears where the value does not leave the payoff
    smoothly, as at a digital's strike or a spread's cap, and b cannot be negative.
    """
    fine, coarse = (rules[:, :-1] - rules[:, 1:]).T
    root = (2 * fine - coarse) / (math.sqrt(2) - 1)
    found = max(float(root.mean()), 0)
    # Only what sampling cannot explain is added.
    share = max(1 - T_QUANTILE * standard_error(root) / found, 0) if found else 0
    return _Correction(fine + share * root, _TRUSTED_TO * (abs(fine.mean()) + 2 * found))


def _assumptions(problem: Problem, is_upper: bool) -> dict[str, list[str]]:
    """Any one borrow/lend policy falls short of the upper price, and exceeds the lower."""
    found: dict[str, list[str]] = {"low": [], "high": []}
    if problem.generator.chooses_rates():
        found["high" if is_upper else "low"].append("the learned borrow/lend policy")
    if problem.terms.chooses_at_any_time:
        found["high"].append("extrapolation in the dates")
    if not problem.dynamics.grows_exactly():
        found = {end: [*basis, "extrapolation in the step"] for end, basis in found.items()}
    return found


class Bracket:
    """Prices on a refinement of the training grid, since the gap between the bounds falls like Δt.

    With one rate and exact paths the grid leaves no bias. Otherwise a grid with half the steps
    shows it.
    """

    def __init__(self, model: Model, plan: Plan) -> None:
        assert plan.refinement
        self._model, self._plan, problem = model, plan, model.problem
        exact = problem.dynamics.grows_exactly() and not problem.generator.chooses_rates()
        factors = [plan.refinement] if exact else [plan.refinement // 2, plan.refinement]
        grids = [model.grid.scaled(factor) for factor in factors]
        self.sampler = Sampler(model, plan, partial(_stopped_values, model), grids, FIRST_CHUNKS)

    def __call__(
        self, strategy: Strategy, delta: list[float], cores: int, should_stop: Callable[[], bool]
    ) -> Estimate:
        estimate = partial(self._estimate, strategy, delta)
        return self.sampler.draw_until(self._plan.tolerance, estimate, strategy, cores, should_stop)

    def _corrections(self, means: Array) -> list[_Correction]:
        found = []
        if means.shape[1] > 1:
            change = means[:, -1, _RULE] - means[:, 0, _RULE]
            found.append(_Correction(change, _TRUSTED_TO * abs(change.mean())))
        if self._model.problem.terms.chooses_at_any_time:
            found.append(_to_any_time(means[:, -1, _RULE:]))
        return found

    def _estimate(self, strategy: Strategy, delta: list[float], moments: Array) -> Estimate:
        model, plan, means = self._model, self._plan, moments[:, 0]
        corrections = self._corrections(means)
        shift, doubt = sum(c.shift for c in corrections), sum(c.doubt for c in corrections)
        low, high = means[:, -1, _RULE], means[:, -1, _DUAL]
        size = abs(low.mean()) + model.value_spread
        rounding = float(np.finfo(plan.dtype).eps) * size * math.sqrt(plan.grid.steps)

        def end(chunks: Array, direction: int, more: float = 0.0) -> float:
            allowance = T_QUANTILE * standard_error(chunks) + more + rounding
            return float(chunks.mean() + direction * allowance)

        floor, slope = -math.inf, delta
        if model.problem.terms.chooses_at_any_time:
            spot = model.problem.dynamics.each("spot")[:, None]
            _, offer, gradient = model.exercise_at(strategy.weights, 0, spot)
            floor, slope = float(offer[0]), gradient[:, 0].tolist()
        limits = [max(end(each + shift, d, doubt), floor) for each, d in ((low, -1), (high, 1))]
        at_once = floor >= end(high, 1)
        value = floor if at_once else sum(limits) / 2
        return Estimate(
            value=value,
            stderr=0.0 if at_once else standard_error((low + high) / 2 + shift),
            delta=slope if at_once else delta,
            residual_variance=path_variance(moments[:, :, -1], _RULE),
            payoff_variance=path_variance(moments[:, :, -1], _PAYMENTS),
            paths=len(moments) * self.sampler.chunk,
            error=limits[1] - value,
            time_step_error=float(doubt),
            # Extrapolation may only widen the interval, or a true bound would cease to be one.
            low=value if at_once else min(limits[0], max(end(low, -1), floor)),
            high=max(limits[1], end(high, 1)),
            duality_gap=float((high - low).mean()),
            rests_on=_assumptions(model.problem, is_upper=bool(strategy.sign > 0)),
            exercise_now=bool(at_once),
        )
