"""The price of a contract without a right to exercise, as a mean over the paths of `girsanov`.

Each path gives up to two estimates, which have the same limit as Δt vanishes.

`roll_back` is Y0, solved backwards from the payoff by the BSDE's time steps. It holds for any
generator under which no path blows up, and `newton_step` holds for the others.

`discounted` holds where the generator only discounts. With D the discount factor, it is
Σ D (payment - the hedge's martingale gain). The hedge is a control variate there, so the mean is
the value of the learned policy of borrowing and lending, however poor the networks are. The upper
price is the highest value of any such policy, so this mean is a lower bound on it. That fails
only where spreads for default make f concave in y.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bsde_cli.fbsde.contracts.action import Event
from bsde_cli.fbsde.contracts.contract import is_among
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.planning.defaults import has_stale_policies, pricing_steps
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.coupled_grids import CoupledGrids
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.estimator import Estimator, Further, FurtherFigures
from bsde_cli.solver.pricing.extrapolation import Extrapolation, extrapolate
from bsde_cli.solver.pricing.girsanov import (
    PathState,
    PricedPaths,
    StepRecord,
    Strategy,
    advance,
    final_payment,
)
from bsde_cli.solver.pricing.policy_step import SPACINGS, with_stale_policies
from bsde_cli.solver.pricing.sampling import Effort, Sampler, Samples, Valuation
from bsde_cli.solver.pricing.shortfall import shortfall, shortfall_error
from bsde_cli.solver.pricing.strategy_error import (
    probed_steps,
    second_order_remainder,
    strategy_error,
)
from bsde_cli.solver.simulation.bsde_steps import (
    HedgedSteps,
    Tangent,
    backward,
    f_and_f_y,
    feedback,
    rise_of_f,
)
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.step import StepInputs
from bsde_cli.support.recurrence import at_times, iterate, preceding, scan
from bsde_cli.support.statistics import standard_error
from bsde_cli.support.tensors import Array, Tensor, tf

# The feedback through σ rests on the learned gamma, and is taken to be right to this share of it.
_FEEDBACK_LEFT = 0.25


def price_paths(
    model: Model, strategy: Strategy, grids: CoupledGrids
) -> tuple[dict[str, Tensor], PricedPaths]:
    """Each path's `roll_back`, its plain sum of `payments`, and `discounted` where that holds.
    `feedback` is the size of what a σ that depends on Y adds. Each is `[grid, path]`."""
    equation, driver, maturity = model.equation, model.equation.driver, model.grid.times[-1:]
    start, step_inputs = PathState.at_start(model, strategy, grids), grids.step_inputs
    (t, x, _), zeros = start.point, start.paid

    def step(state: PathState, now: StepInputs) -> tuple[PathState, Any]:
        moved, hedged, record = advance(model, strategy, state, model.features(state.point), now)
        ends = is_among(now.t_next, maturity)
        final = final_payment(model, strategy, moved.point)
        event = hedged.event.then(Event(tf.where(ends, final, 0), tf.where(ends, zeros, 1)))
        totals = moved.discounted_with(final), moved.paid + moved.alive * final
        # After maturity, the loop goes on with the next grid from time 0.
        moved = tf.nest.map_structure(partial(tf.where, ends), start, moved)
        return moved, ((hedged.state, hedged.gain, event), record, totals)

    arguments = driver.condense(equation.state(t, 1.0, x, tf.zeros_like(x), strategy.sign))
    if reads_value := model.design.reads_value:
        arguments = Tangent(zeros, zeros, zeros), x
    like = (arguments, zeros, Event(zeros, zeros)), StepRecord.like(start), (zeros, zeros)
    _, (kept, records, totals) = scan(step, start, step_inputs, like)
    hedged, (discounted, payments) = HedgedSteps(grids.dt, *kept), at_times(totals, grids.lasts)
    if reads_value:
        (u, f, f_y), f_delta = hedged.state
        is_last = is_among(step_inputs.t_next, maturity)
        f += rise_of_f(f, records.delta, f_delta, is_last) / 2
        through_sigma = feedback(equation, grids.t, records.x, grids.dw, records.delta, is_last)
        hedged = hedged._replace(
            state=Tangent(u, f, f_y + strategy.sign * through_sigma / grids.dt)
        )
    y = iterate(backward(model.design.step, driver), zeros, hedged, reverse=True)
    figures = {"roll_back": at_times(y, grids.firsts), "payments": payments}
    if equation.process.coupling:
        without = hedged._replace(state=Tangent(u, f, f_y))
        change = y - iterate(backward("newton", driver), zeros, without, reverse=True)
        figures["feedback"] = tf.abs(at_times(change, grids.firsts))
    if driver.only_discounts:
        paths = PricedPaths(grids, records, discounted, strategy.sign)
        return figures | {"discounted": discounted}, paths

    if reads_value:
        prices = figures["roll_back"]
        return figures, PricedPaths(grids, records, prices, strategy.sign, y - records.y)

    # Under a general generator the wealth may stray without bound. The Greeks therefore take their
    # discount factors at the rolled-back Y.
    def compounded(weight: Tensor, now: tuple[Tensor, Tensor]) -> Tensor:
        return tf.where(is_among(now[0], maturity), zeros + 1, weight * now[1])

    factors = tf.exp(f_and_f_y(driver, hedged.state, y)[1] * grids.dt) * hedged.event.survives
    weight = preceding(zeros + 1, iterate(compounded, zeros + 1, (step_inputs.t_next, factors)))
    records = records._replace(y=y, weight=weight)
    return figures, PricedPaths(grids, records, figures["roll_back"], strategy.sign)


@dataclass(frozen=True)
class _Figures:
    model: Model
    further: FurtherFigures | None = None
    probes: Array | None = None  # for the estimates of the strategy's error
    rolls_back: bool = True  # If not, the compiler drops that loop.
    has_stale_policies: bool = False

    def __call__(self, strategy: Strategy, grids: CoupledGrids) -> dict[str, Tensor]:
        figures, paths = price_paths(self.model, strategy, grids)
        if not self.rolls_back:
            del figures["roll_back"]
        if self.probes is not None and not self.model.equation.driver.is_linear:
            figures["remainder"] = second_order_remainder(self.model.equation, paths, self.probes)
        if self.probes is not None and self.model.worst_case:
            figures |= shortfall(self.model, strategy, paths, self.probes)
        found = self.further(strategy, paths) if self.further else {}
        if self.has_stale_policies:
            found["discounted"] = figures["discounted"]
            found = with_stale_policies(self.model.equation, strategy, paths, found)
        return figures | found


def mean_roll_back(model: Model, plan: Plan, strategy: Strategy, effort: Effort) -> Estimate:
    """The price on the networks' own grid. It is not extrapolated, and so has no `error`."""
    sampler = Sampler(model, plan, lambda _: _Figures(model), [model.grid], 1)

    def estimate(samples: Samples) -> Estimate:
        paths, variance = samples.chunks * sampler.chunk, samples.path_variance("roll_back").item()
        return Estimate(
            value=float(strategy.sign) * float(samples.means["roll_back"].mean()),
            stderr=math.sqrt(variance / (paths - 1)),
            delta=[],
            residual_variance=variance,
            payoff_variance=samples.path_variance("payments").item(),
            paths=paths,
        )

    return sampler.draw_until(None, estimate, strategy, effort)[0]


class European(Estimator):
    """Extrapolates from three grids, each with twice the steps of the one before.

    With exact paths the finest is enough. At one rate the discounted payments have no bias, and
    under a choice between rates `policy_step` measures it. High precision still takes all three
    there, since it also checks the policy against the roll-back.
    """

    def __init__(self, model: Model, plan: Plan) -> None:
        super().__init__(model, plan)
        equation = model.equation
        discounts = equation.driver.only_discounts and plan.recipe.prices_discounted_payments
        self._price = "discounted" if discounts else "roll_back"
        self._is_exact = discounts and equation.prices_exactly_on_any_grid()
        self._chooses_rates = equation.driver.choice is not None
        self._has_stale_policies = has_stale_policies(equation, plan.recipe, plan.precision)

    def grids(self, for_greeks: bool) -> Sequence[Grid]:
        plan, trained = self._plan, self._plan.training_grid
        for_greeks &= self._model.equation.process.curve is None
        steps = pricing_steps(self._model.equation, trained.steps, plan.precision, plan.reads_value)
        factors = (1,) if self._is_exact and not for_greeks else (1, 2, 4)
        coarse = Grid.through(trained.dates, steps // factors[-1], trained.dtype, 1 + for_greeks)
        grids = [coarse.respaced(trained.graded).scaled(factor) for factor in factors]
        return grids[-1:] if self._has_stale_policies and not for_greeks else grids

    def extrapolate(self, means: Array, steps: Sequence[int], of_price: Samples) -> Extrapolation:
        inexact_paths = not self._model.equation.process.is_exact
        return extrapolate(means, self._steps_of(means, steps), inexact_paths)

    def _steps_of(self, means: Array, steps: Sequence[int]) -> Sequence[int]:
        """The steps that each row of the means stands for. A stale policy counts as a grid."""
        return steps if means.shape[1] == len(steps) else [steps[0] // k for k in SPACINGS]

    def _extrapolated_price(
        self, name: str, steps: Sequence[int], samples: Samples
    ) -> Extrapolation:
        price = self.extrapolate(samples.means[name], steps, samples)
        if (beyond := samples.means.get("beyond_richardson")) is None:
            return price
        return price._replace(chunks=price.chunks + beyond[:, 0])

    def tolerance(self) -> float | None:
        plan, model = self._plan, self._model
        if plan.tolerance or plan.precision != "high":
            return plan.tolerance
        return plan.recipe.high_precision_tolerance(model.equation) * model.value_spread

    def valuation(self, further: Further, grids: Sequence[Grid]) -> Valuation:
        model = self._model
        checks_the_policy = self._chooses_rates and self._plan.precision == "high"
        return _Figures(
            model,
            further(model, grids),
            probes=probed_steps(grids[-1]),
            rolls_back=self._price == "roll_back" or checks_the_policy,
            has_stale_policies=self._has_stale_policies and len(grids) == 1,
        )

    def estimate(self, strategy: Strategy, sampler: Sampler, samples: Samples) -> Estimate:
        sign, means = float(strategy.sign), samples.means
        price = self._extrapolated_price(self._price, sampler.steps, samples)
        variances = samples.path_variance(self._price)[-len(sampler.steps) :]
        of_grids = variances[-1:] if self._plan.reads_value else variances
        of_strategy = self._model.shortfall
        if "remainder" in means:
            of_strategy += strategy_error(float(means["remainder"].mean()), of_grids)
        if "feedback" in means:
            of_strategy += _FEEDBACK_LEFT * float(means["feedback"][:, -1].mean())
        if "shortfall" in means:
            of_strategy += shortfall_error(
                self._model.equation.process.band, samples, price, variances
            )
        driver, bound = self._model.equation.driver, {}
        is_linear_in_a_band = driver.is_linear and self._model.worst_case is not None
        has_bound = driver.is_convex_for(sign) or is_linear_in_a_band
        if has_bound:
            finest = means["discounted"][:, -1]
            bound = {
                "bound": sign * float(finest.mean()),
                "bound_stderr": float(standard_error(finest)),
            }
        if has_bound and "roll_back" in means:
            gap = extrapolate(means["roll_back"] - means["discounted"], sampler.steps)
            bound["policy_gap"] = float(gap.mean)
        as_trained = self._nearest_to_training(sampler.steps)
        return Estimate(
            value=sign * float(price.mean),
            stderr=float(standard_error(price.chunks)),
            delta=[],
            residual_variance=float(variances[as_trained]),
            payoff_variance=float(samples.path_variance("payments")[as_trained]),
            paths=samples.chunks * sampler.chunk,
            error=math.hypot(price.error(of_strategy), self.rounding(float(price.mean))),
            time_step_error=float(price.bias_allowance),
            strategy_error=of_strategy,
            tail_share=samples.tail_share(self._price),
            **bound,  # type: ignore[arg-type]
        )

    def chunk_prices(
        self, strategy: Strategy, samples: Samples, steps: Sequence[int]
    ) -> Extrapolation:
        name = "discounted" if "discounted" in samples.means else "roll_back"
        chunks = self._extrapolated_price(name, steps, samples).chunks
        return Extrapolation(strategy.sign * chunks, np.zeros(()))

    def _nearest_to_training(self, steps: Sequence[int]) -> int:
        """The index of the grid whose variance can be compared with the training's loss."""
        return int(np.abs(np.log(steps) - math.log(self._plan.training_grid.steps)).argmin())
