"""Two bounds on the price of a right to exercise, from the same paths.

Along a steered path, let S_j be what stopping on date j is worth: the discounted payments, less
the hedge's gains of mean zero. S at the learned rule's date has the mean value of that rule, which
the holder can always get. The highest S_j has a mean that no rule can beat: it is the dual bound,
with the hedge as its martingale. For an issuer's right the same holds of -S.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.grid import Grid
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.estimator import Derivatives, Estimator
from bsde_cli.solver.pricing.limits import (
    T_QUANTILE,
    TRUSTED_TO,
    Limit,
    extrapolated,
    standard_error,
    unexplained,
)
from bsde_cli.solver.pricing.sampling import Sampler, Samples
from bsde_cli.solver.pricing.steering import (
    Course,
    Footprint,
    Position,
    Strategy,
    Stride,
    Walk,
    advance,
)
from bsde_cli.support.recurrence import scan
from bsde_cli.support.tensors import Array, Tensor, tf

_LEAST_FOR_GREEKS = 4  # a refinement whose half leaves two steps between any two dates


class _Stops(NamedTuple):
    """In the terms of whoever chooses."""

    highest: Tensor
    waiting: Tensor  # [rule, 1, path]: 1 until that rule exercises
    taken: Tensor  # likewise, S at its exercise
    received: Tensor  # the first rule's payments, without discount or hedge


def _stopped_values(
    model: Model, strategy: Strategy, course: Course
) -> tuple[dict[str, Tensor], Walk]:
    """For each path on one grid, if the right is not used at time 0. The walk has the
    paths once for each rule, side by side."""
    rule, sign, dw = model.rule, strategy.sign, course.dw
    assert rule
    chooser = model.problem.terms.chooser

    def step(carry: tuple[Position, _Stops], now: Stride) -> tuple[Any, Any]:
        position, stops = carry
        point, inputs = position.point, model.features(position.point)
        choices = rule(strategy.weights, now.trained_step[0], point, inputs)
        later = tf.cast(point.t > 0, dw.dtype)
        takes = choices.takes * later
        stopping = chooser * sign * position.settled(sign * choices.offer)
        first, counts = stops.waiting * takes, choices.tempting[0] * later > 0
        stops = _Stops(
            tf.where(counts, tf.maximum(stops.highest, stopping), stops.highest),
            stops.waiting - first,
            stops.taken + first * stopping,
            stops.received + first[0] * (sign * position.paid + position.alive * choices.offer),
        )
        # A path goes on for the dual, with the value of one who missed the chance.
        missed = sign * (choices.offer + chooser * choices.margin[0])
        wealth = tf.where(takes[0] > 0, missed, position.wealth)
        position = position._replace(wealth=wealth)
        moved, _, footprint = advance(model, strategy, position, inputs, now)
        return (moved, stops), (footprint, stops.waiting)

    start, rules = Position.at_start(model, strategy, course), len(rule.schedules)
    zeros = tf.stack([start.paid] * rules)
    stops = _Stops(zeros[0] - np.inf, zeros + 1, zeros, zeros[0])
    stride, like = course.strides(model.grid), (Footprint.like(model, start), zeros)
    (last, stops), (steps, waiting) = scan(step, (start, stops), stride, like)
    final = model.problem.terms.final_payment(last.point)
    held = chooser * sign * last.settled(sign * final)
    payments = stops.received + stops.waiting[0] * (sign * last.paid + last.alive * final)
    values = stops.taken + stops.waiting * held
    dual = tf.maximum(stops.highest, held)
    figures = {"payments": payments, "dual": dual, "rules": values[None, :, 0]}
    dw, steps = tf.nest.map_structure(lambda each: tf.concat([each] * rules, -1), (dw, steps))
    waiting, values = (tf.concat(tf.unstack(each), -1) for each in (waiting, values))
    life = tuple(each * waiting for each in steps.life)
    steps = steps._replace(weight=steps.weight * waiting, life=life)
    return figures, Walk(course._replace(dw=dw), steps, chooser * sign * values)


def _first_order_and_root(rules: Array) -> tuple[Array, Array]:
    """What `[chunk, ..., rule]`, for exercise on every date, every second and every fourth, lacks
    of exercise at any time.

    The rules fall short by a Δt + b √Δt. The root appears where the value does not leave the
    payoff smoothly, as at a digital's strike or a spread's cap.
    """
    fine, coarse = rules[..., 0] - rules[..., 1], rules[..., 1] - rules[..., 2]
    return fine, (2 * fine - coarse) / (math.sqrt(2) - 1)


def _share_of_the_root(prices: Array) -> float:
    """For a price b cannot be negative, and only what sampling cannot explain is added."""
    root = _first_order_and_root(prices)[1]
    found = max(float(root.mean()), 0)
    return max(1 - T_QUANTILE * float(standard_error(root)) / found, 0) if found else 0.0


def _assumptions(problem: Problem, is_upper: bool) -> dict[str, list[str]]:
    """Any one borrow/lend policy falls short of the upper price, and exceeds the lower."""
    found: dict[str, list[str]] = {"low": [], "high": []}
    if problem.generator.chooses_rates():
        found["high" if is_upper else "low"].append("the learned borrow/lend policy")
    if problem.terms.chooses_at_any_time:
        found["high"].append("extrapolation in the dates")
    if not problem.dynamics.grows_exactly() or problem.terms.watches:
        found = {end: [*basis, "extrapolation in the step"] for end, basis in found.items()}
    return found


class Bracket(Estimator):
    """Prices on a refinement of the training grid, since the gap between the bounds falls like Δt.

    With one rate and exact paths the grid leaves no bias. Otherwise a grid with half the steps
    shows it.
    """

    def grids(self, for_greeks: bool) -> Sequence[Grid]:
        problem, finest = self._model.problem, self._plan.refinement
        assert finest
        exact = problem.prices_exactly_on_any_grid()
        if for_greeks:
            finest, exact = max(finest // 2, _LEAST_FOR_GREEKS), False
        return [self._model.grid.scaled(factor) for factor in (finest // 2, finest)[exact:]]

    def figures(
        self, derivatives: Derivatives, strategy: Strategy, course: Course
    ) -> dict[str, Tensor]:
        figures, walk = _stopped_values(self._model, strategy, course)
        for name, each in derivatives(self._model, strategy, walk).items():
            figures[name] = tf.reshape(each, (*each.shape[:-1], -1, course.dw.shape[-1]))
        return figures

    def limit(self, means: Array, steps: Sequence[int], of_the_price: Samples) -> Limit:
        first = extrapolated(means[..., 0], steps)
        if not self._model.problem.terms.chooses_at_any_time:
            return first
        share = _share_of_the_root(of_the_price.means["rules"][:, -1])
        fine, root = _first_order_and_root(means[:, -1])
        doubt = TRUSTED_TO * (unexplained(fine) + 2 * unexplained(root))
        return Limit(first.chunks + fine + share * root, first.doubt + doubt)

    def _correction(self, rules: Array) -> Limit:
        """What to add to each chunk's bounds on the finest grid."""
        shift = rules[:, -1, 0] - rules[:, 0, 0]
        doubt = abs(shift.mean())
        if self._model.problem.terms.chooses_at_any_time:
            fine, root = _first_order_and_root(rules[:, -1])
            shift = shift + fine + _share_of_the_root(rules[:, -1]) * root
            doubt += abs(fine.mean()) + 2 * max(root.mean(), 0)
        return Limit(shift, TRUSTED_TO * doubt)

    def chunk_prices(self, strategy: Strategy, samples: Samples, steps: Sequence[int]) -> Limit:
        low, high = samples.means["rules"][:, -1, 0], samples.means["dual"][:, -1]
        middle = (low + high) / 2 + self._correction(samples.means["rules"]).chunks
        return Limit(self._model.problem.terms.chooser * middle, (high - low).mean() / 2)

    def estimate(self, strategy: Strategy, sampler: Sampler, samples: Samples) -> Estimate:
        model, (shift, doubt) = self._model, self._correction(samples.means["rules"])
        low, high = samples.means["rules"][:, -1, 0], samples.means["dual"][:, -1]
        rounding = self.rounding(low.mean())

        def end(chunks: Array, direction: int, more: float = 0.0) -> float:
            allowance = T_QUANTILE * standard_error(chunks) + more + rounding
            return float(chunks.mean() + direction * allowance)

        floor, slope, chooser = -math.inf, [], model.problem.terms.chooser
        if model.problem.terms.chooses_at_any_time:
            spot = strategy.spot[: model.problem.dynamics.assets, 0]
            _, offer, gradient = model.exercise_at(strategy.weights, 0, spot)
            floor, slope = float(offer[0]), gradient[:, 0].tolist()
        ends = (low, -1), (high, 1)
        limits = [max(end(each + shift, way, float(doubt)), floor) for each, way in ends]
        at_once = floor >= end(high, 1)
        value = floor if at_once else sum(limits) / 2
        # Extrapolation may only widen the interval, or a true bound would cease to be one.
        least = value if at_once else min(limits[0], max(end(low, -1), floor))
        interval = sorted([chooser * least, chooser * max(limits[1], end(high, 1))])
        return Estimate(
            value=chooser * value,
            stderr=0.0 if at_once else float(standard_error((low + high) / 2 + shift)),
            delta=slope if at_once else [],
            residual_variance=float(samples.path_variance("rules")[-1, 0]),
            payoff_variance=float(samples.path_variance("payments")[-1]),
            paths=samples.chunks * sampler.chunk,
            error=limits[1] - value,
            time_step_error=float(doubt),
            strategy_error=float((high - low).mean()) / 2,
            tail_share=samples.tail_share("rules"),
            low=interval[0],
            high=interval[1],
            duality_gap=float((high - low).mean()),
            rests_on=_assumptions(model.problem, is_upper=bool(strategy.sign > 0)),
            exercise_now=bool(at_once),
        )
