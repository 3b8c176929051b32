"""Primal and dual bounds on the price of a contract with a right to exercise, from the same paths.

Along a path of `girsanov`, let S_j be the discounted payments if the right is used on date j, less
the hedge's discounted martingale gains until then. With τ the learned policy's date,

    E S_τ  ≤  price  ≤  E max_j S_j.

The left side is the value of a policy that the holder can follow. The right side is the dual bound
of Rogers (2002) and of Haugh and Kogan (2004). It holds for any martingale, and is tight for that
of the true hedge, so it needs no nested simulation (Belomestny, Bender and Schoenmakers 2009). If
no payment is ever negative, the maximum leaves out the dates on which exercise pays nothing.

Both need a generator that only discounts. Under a choice between rates, they are bounds for the
learned policy of borrowing and lending.

An American right can be used today, for the value g, or on dates that are h apart. Waiting for the
first date costs c_1 = g - E max_j S_j. That is positive even just outside the exercise region,
since the grid has no shorter wait. Inside the region every wait of h loses the same interest, so
c_1 is about the cost c_2 of a second wait, which is the price on dates h apart less that on dates
2h apart. The right is therefore taken to be used today only if c_1 is most of c_2.

In the code, `sign` is -1 for the lower price, which is minus the price of minus the contract.
`chooser` is -1 for an issuer's call, for which the bounds hold of -S. A chunk is an independent
batch of paths.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.model import quotes
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.pricing.coupled_grids import CoupledGrids
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.estimator import Estimator, Further, FurtherFigures
from bsde_cli.solver.pricing.extrapolation import (
    UNCHECKED_SHARE,
    Extrapolation,
    beyond_noise,
    extrapolate,
)
from bsde_cli.solver.pricing.girsanov import (
    PathState,
    PricedPaths,
    StepRecord,
    Strategy,
    advance,
    final_payment,
)
from bsde_cli.solver.pricing.sampling import Sampler, Samples, Valuation
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.step import StepInputs
from bsde_cli.support.recurrence import scan
from bsde_cli.support.statistics import sampling_error, standard_error
from bsde_cli.support.tensors import Array, Tensor, tf

_LEAST_FOR_GREEKS = 4  # Half of this refinement still leaves two steps between any two dates.
# Today lies in the exercise region if c_1 / c_2 is at least this.
# On a binomial tree that ratio was 0.94 at a put's boundary, and 0.68 at 0.6% outside it.
_INSIDE_THE_REGION = 0.75


class _Stopping(NamedTuple):
    """What is known of S so far, with the sign of whoever has the right."""

    highest: Tensor  # max S_j, [1, path]
    waiting: Tensor  # 1 until each policy exercises, [policy, 1, path]
    taken: Tensor  # S_τ once it has, likewise
    received: Tensor  # the first policy's payments, without discount or hedge


def _bound_paths(
    model: Model, strategy: Strategy, grids: CoupledGrids
) -> tuple[dict[str, Tensor], PricedPaths]:
    """For one grid, if the right is not used at time 0.

    `primal` is S_τ as `[1, policy, path]`. `dual` is max S_j, and `payments` is the undiscounted
    sum of what the first policy receives, both as `[1, path]`.

    The priced paths hold each path once for each policy, side by side. For pathwise Greeks, they
    hold it once more, exercised on the date of the dual's maximum.
    """
    policy, sign, dw = model.exercise_policy, strategy.sign, grids.dw
    assert policy
    chooser = model.equation.contract.chooser

    def step(carry: tuple[PathState, _Stopping], now: StepInputs) -> tuple[Any, Any]:
        state, stopping = carry
        point, inputs = state.point, model.features(state.point)
        decisions = policy(
            strategy.weights, sign, now.network_step[0], point, inputs, strategy.one_rate
        )
        after_start, value = tf.cast(point.t > 0, dw.dtype), decisions.exercise_value
        exercises = decisions.exercises * after_start
        s = chooser * sign * state.discounted_with(sign * value)
        first, counts = stopping.waiting * exercises, decisions.in_the_money[0] * after_start > 0
        stopping = _Stopping(
            tf.where(counts, tf.maximum(stopping.highest, s), stopping.highest),
            stopping.waiting - first,
            stopping.taken + first * s,
            stopping.received + first[0] * (sign * state.paid + state.alive * value),
        )
        # The dual needs the path after exercise too. Its wealth is then the continuation value.
        continuation = sign * (value + chooser * decisions.time_value[0])
        state = state._replace(wealth=tf.where(exercises[0] > 0, continuation, state.wealth))
        moved, _, record = advance(model, strategy, state, inputs, now)
        return (moved, stopping), (record, stopping.waiting, stopping.highest)

    start, count = PathState.at_start(model, strategy, grids), len(policy.schedules)
    zeros = tf.stack([start.paid] * count)
    stopping = _Stopping(zeros[0] - np.inf, zeros + 1, zeros, zeros[0])
    inputs, like = grids.step_inputs, (StepRecord.like(start), zeros, zeros[0])
    (last, stopping), (records, waiting, highest) = scan(step, (start, stopping), inputs, like)
    final = sign * final_payment(model, strategy, last.point)
    at_maturity = chooser * sign * last.discounted_with(sign * final)
    primal = stopping.taken + stopping.waiting * at_maturity
    figures = {
        "primal": primal[None, :, 0],
        "dual": tf.maximum(stopping.highest, at_maturity),
        "payments": stopping.received
        + stopping.waiting[0] * (sign * last.paid + last.alive * final),
    }
    if model.equation.process.curve:
        waiting = tf.concat([waiting, [tf.cast(highest < figures["dual"], dw.dtype)]], 0)
        primal, count = tf.concat([primal, [figures["dual"]]], 0), count + 1
    dw, records = tf.nest.map_structure(lambda each: tf.concat([each] * count, -1), (dw, records))
    waiting, primal = (tf.concat(tf.unstack(each), -1) for each in (waiting, primal))
    records = records._replace(alive=records.alive * waiting, weight=records.weight * waiting)
    return figures, PricedPaths(grids._replace(dw=dw), records, chooser * sign * primal, sign)


def _figures(
    model: Model, further: FurtherFigures, strategy: Strategy, grids: CoupledGrids
) -> dict[str, Tensor]:
    """The further figures gain an axis for the policies, before that of the paths."""
    figures, paths = _bound_paths(model, strategy, grids)
    policies = paths.prices.shape[-1] // grids.dw.shape[-1]
    for name, each in further(strategy, paths).items():
        figures[name] = tf.reshape(each, (*each.shape[:-1], policies, -1))
    return figures


class _Corrections(NamedTuple):
    """What a figure on the finest grid lacks of its limit. Each is `[chunk, ...]`.

    An American right is exercised on dates that are h apart, and falls short by a h + b √h. The
    root appears where the value does not leave the payoff smoothly, as at a digital's strike. The
    policies for h, 2h and 4h give a and b.
    """

    time_step: Array  # Richardson's correction, where there are two grids
    linear: Array  # the correction if b were zero
    root: Array  # what must be added to that if it is not

    @classmethod
    def of(cls, means: Array, steps: Sequence[int]) -> _Corrections:
        """From `[chunk, grid, ..., policy]`."""
        finest = means[:, -1]
        time_step = extrapolate(means[..., 0], steps).chunks - finest[..., 0]
        if finest.shape[-1] == 1:
            return cls(time_step, 0 * time_step, 0 * time_step)
        fine, coarse = finest[..., 0] - finest[..., 1], finest[..., 1] - finest[..., 2]
        return cls(time_step, fine, (2 * fine - coarse) / (math.sqrt(2) - 1))

    def share_of_root(self) -> float:
        """The share of a price's `root` to add. The coefficient of √h cannot be negative, and only
        what sampling cannot explain counts."""
        found = max(float(self.root.mean()), 0)
        return max(1 - float(sampling_error(self.root)) / found, 0) if found else 0.0

    def total(self, share_of_root: float) -> Array:
        return np.asarray(self.time_step + self.linear + share_of_root * self.root)


def _price_correction(samples: Samples, steps: Sequence[int]) -> Extrapolation:
    """What to add to each chunk's two bounds on the finest grid.

    The allowance for bias is empirical: a share of each correction, and twice that of the root's.
    """
    found = _Corrections.of(samples.means["primal"], steps)
    size = abs(found.time_step.mean()) + abs(found.linear.mean()) + 2 * max(found.root.mean(), 0)
    return Extrapolation(found.total(found.share_of_root()), np.array(UNCHECKED_SHARE * size))


def _assumptions(equation: Equation, sign: float) -> dict[str, list[str]]:
    """What keeps each end of the interval from being a true bound."""
    found: dict[str, list[str]] = {"low": [], "high": []}
    # Any one policy of borrowing and lending falls short of the upper price, and exceeds the lower.
    if equation.driver.choice:
        is_convex = equation.driver.is_convex_for(sign)
        for end in ["high" if sign > 0 else "low"] if is_convex else found:
            found[end].append("the learned borrow/lend policy")
    if equation.contract.is_american:
        found["high"].append("extrapolation in the dates")
    if not equation.has_exact_paths():
        found = {end: [*basis, "extrapolation in the step"] for end, basis in found.items()}
    return found


class PrimalDual(Estimator):
    """Prices on a refinement of the training grid. Shorter steps leave less unhedged, and so
    narrow the gap between the bounds until the networks' own error sets it.

    With one rate and exact paths the grid leaves no bias. Otherwise a grid with half the steps
    measures it.
    """

    def grids(self, for_greeks: bool) -> Sequence[Grid]:
        equation, finest = self._model.equation, self._plan.refinement
        assert finest
        exact = equation.prices_exactly_on_any_grid()
        if for_greeks and equation.process.curve:
            finest = 1 if exact else 2
        elif for_greeks:
            finest, exact = max(finest // 2, _LEAST_FOR_GREEKS), False
        factors = (finest,) if exact else (finest // 2, finest)
        return [self._model.grid.scaled(factor) for factor in factors]

    def valuation(self, further: Further, grids: Sequence[Grid]) -> Valuation:
        return partial(_figures, self._model, further(self._model, grids))

    def extrapolate(self, means: Array, steps: Sequence[int], of_price: Samples) -> Extrapolation:
        if self._model.equation.process.curve:
            # An error in the learned boundary moves a pathwise Greek at first order. The dual's
            # dates are closer to the optimal ones, and the difference counts as bias. That holds
            # only on the training grid, which is the first. `means` is [chunk, grid, ..., 2], with
            # the Greek at the learned date and then at the date of the dual's maximum.
            chunks, allowance = extrapolate(means[..., 0], steps)
            to_the_dual = np.diff(means[:, 0])[..., 0]
            return Extrapolation(chunks + to_the_dual, allowance + np.abs(to_the_dual.mean(0)))
        found = _Corrections.of(means, steps)
        share = _Corrections.of(of_price.means["primal"][:, -1:], steps[-1:]).share_of_root()
        time_step, linear, root = map(beyond_noise, found)
        chunks = means[:, -1, ..., 0] + found.total(share)
        return Extrapolation(chunks, UNCHECKED_SHARE * (time_step + linear + 2 * root))

    def chunk_prices(
        self, strategy: Strategy, samples: Samples, steps: Sequence[int]
    ) -> Extrapolation:
        primal, dual = samples.means["primal"][:, -1, 0], samples.means["dual"][:, -1]
        middle = (primal + dual) / 2 + _price_correction(samples, steps).chunks
        return Extrapolation(
            self._model.equation.contract.chooser * middle, (dual - primal).mean() / 2
        )

    def estimate(self, strategy: Strategy, sampler: Sampler, samples: Samples) -> Estimate:
        """The price is the middle of the two corrected bounds, each widened by its own error."""
        model, (shift, allowance) = self._model, _price_correction(samples, sampler.steps)
        primal, dual = samples.means["primal"][:, -1, 0], samples.means["dual"][:, -1]
        rounding = self.rounding(primal.mean())

        def widened(chunks: Array, direction: int, more: float = 0.0) -> float:
            margin = sampling_error(chunks) + more + rounding
            return float(chunks.mean() + direction * margin)

        # An American right is worth at least its exercise today.
        floor, floor_delta, chooser = -math.inf, [], model.equation.contract.chooser
        if model.equation.contract.is_american:
            spot = strategy.spot[: model.equation.process.assets, 0]
            today = quotes.exercise(model, strategy.weights, "upper", 0, spot)
            floor, floor_delta = float(today.value[0]), today.delta[:, 0].tolist()
        low = max(widened(primal + shift, -1, float(allowance)), floor)
        high = max(widened(dual + shift, 1, float(allowance)), floor)
        second_wait = _Corrections.of(samples.means["primal"], sampler.steps).linear.mean()
        first_wait = floor - widened(dual, 1)
        at_once = first_wait >= _INSIDE_THE_REGION * max(second_wait, 0)
        value = floor if at_once else (low + high) / 2
        # Extrapolation may only widen the interval, or a true bound would cease to be one.
        least = value if at_once else min(low, max(widened(primal, -1), floor))
        interval = sorted([chooser * least, chooser * max(high, widened(dual, 1))])
        return Estimate(
            value=chooser * value,
            stderr=0.0 if at_once else float(standard_error((primal + dual) / 2 + shift)),
            delta=floor_delta if at_once else [],
            residual_variance=float(samples.path_variance("primal")[-1, 0]),
            payoff_variance=float(samples.path_variance("payments")[-1]),
            paths=samples.chunks * sampler.chunk,
            error=high - value,
            time_step_error=float(allowance),
            strategy_error=float((dual - primal).mean()) / 2,
            tail_share=samples.tail_share("primal"),
            low=interval[0],
            high=interval[1],
            duality_gap=float((dual - primal).mean()),
            rests_on=_assumptions(model.equation, float(strategy.sign)),
            exercise_now=bool(at_once),
        )
