"""The price of a contract without a right to exercise, as a mean over the paths of `girsanov`.

Each path gives up to two estimates, which have the same limit as Δt vanishes.

`roll_back` is Y0, solved backwards from the payoff by the BSDE's time steps. It holds for any
generator.

`discounted` holds where the generator only discounts. With D the discount factor, it is
Σ D (payment - the hedge's martingale gain). The hedge is a control variate there, so the mean is
the value of the learned policy of borrowing and lending, however poor the networks are. The upper
price is the highest value of any such policy, so this mean is a lower bound on it. That fails
only where spreads for default make f concave in y.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bsde_cli.problem.contracts.clause import Event
from bsde_cli.problem.contracts.terms import is_among
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.planning.defaults import has_stale_policies, pricing_steps
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.coupled_grids import CoupledGrids
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.estimator import Estimator, FurtherFigures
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
from bsde_cli.solver.pricing.sampling import Effort, Sampler, Samples
from bsde_cli.solver.pricing.strategy_error import second_order_remainder, strategy_error
from bsde_cli.solver.simulation.bsde_steps import HedgedSteps, backward, f_and_f_y
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.step import StepInputs
from bsde_cli.support.recurrence import at_times, iterate, preceding, scan
from bsde_cli.support.statistics import standard_error
from bsde_cli.support.tensors import Array, Tensor, tf


def price_paths(
    model: Model, strategy: Strategy, grids: CoupledGrids
) -> tuple[dict[str, Tensor], PricedPaths]:
    """Each path's `roll_back`, its plain sum of `payments`, and `discounted` where that holds.
    Each is `[grid, path]`."""
    problem, generator, maturity = model.problem, model.problem.generator, model.grid.times[-1:]
    start, step_inputs = PathState.at_start(model, strategy, grids), grids.step_inputs(model.grid)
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

    arguments = generator.condense(problem.state(t, 1.0, x, tf.zeros_like(x), strategy.sign))
    like = (arguments, zeros, Event(zeros, zeros)), StepRecord.like(start), (zeros, zeros)
    _, (kept, records, totals) = scan(step, start, step_inputs, like)
    hedged, (discounted, payments) = HedgedSteps(grids.dt, *kept), at_times(totals, grids.lasts)
    y = iterate(backward(model.design.step, generator), zeros, hedged, reverse=True)
    figures = {"roll_back": at_times(y, grids.firsts), "payments": payments}
    if generator.only_discounts():
        paths = PricedPaths(grids, records, discounted, strategy.sign)
        return figures | {"discounted": discounted}, paths

    # Under a general generator the wealth may stray without bound. The Greeks therefore take their
    # discount factors at the rolled-back Y.
    def compounded(weight: Tensor, now: tuple[Tensor, Tensor]) -> Tensor:
        return tf.where(is_among(now[0], maturity), zeros + 1, weight * now[1])

    factors = tf.exp(f_and_f_y(generator, hedged.state, y)[1] * grids.dt) * hedged.event.survives
    weight = preceding(zeros + 1, iterate(compounded, zeros + 1, (step_inputs.t_next, factors)))
    records = records._replace(y=y, weight=weight)
    return figures, PricedPaths(grids, records, figures["roll_back"], strategy.sign)


def _price_alone(model: Model, strategy: Strategy, grids: CoupledGrids) -> dict[str, Tensor]:
    return price_paths(model, strategy, grids)[0]


def mean_roll_back(model: Model, plan: Plan, strategy: Strategy, effort: Effort) -> Estimate:
    """The price on the networks' own grid. It is not extrapolated, and so has no `error`."""
    sampler = Sampler(model, plan, partial(_price_alone, model), [model.grid], 1)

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
        problem = model.problem
        discounts = problem.generator.only_discounts() and plan.recipe.prices_discounted_payments
        self._price = "discounted" if discounts else "roll_back"
        self._is_exact = discounts and problem.prices_exactly_on_any_grid()
        self._chooses_rates = problem.generator.chooses_rates()
        self._has_stale_policies = has_stale_policies(problem, plan.recipe, plan.precision)

    def grids(self, for_greeks: bool) -> Sequence[Grid]:
        trained = self._plan.training_grid
        for_greeks &= not self._model.problem.dynamics.has_pathwise_greeks()
        steps = pricing_steps(self._model.problem, trained.steps, self._plan.precision)
        factors = (1,) if self._is_exact and not for_greeks else (1, 2, 4)
        coarse = Grid.through(trained.dates, steps // factors[-1], trained.dtype, 1 + for_greeks)
        grids = [replace(coarse, graded=trained.graded).scaled(factor) for factor in factors]
        return grids[-1:] if self._has_stale_policies and not for_greeks else grids

    def extrapolate(self, means: Array, steps: Sequence[int], of_price: Samples) -> Extrapolation:
        inexact_paths = not self._model.problem.dynamics.steps_exactly()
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
        return plan.recipe.high_precision_tolerance(model.problem) * model.value_spread

    def figures(
        self, further: FurtherFigures, strategy: Strategy, grids: CoupledGrids
    ) -> dict[str, Tensor]:
        figures, paths = price_paths(self._model, strategy, grids)
        if self._price == "discounted" and not (
            self._chooses_rates and self._plan.precision == "high"
        ):
            del figures["roll_back"]  # The compiler then drops its loop.
        if not self._model.problem.generator.is_linear():
            figures["remainder"] = second_order_remainder(self._model.problem, paths)
        found = further(self._model, strategy, paths)
        if self._has_stale_policies and len(grids.grids) == 1:
            found["discounted"] = figures["discounted"]
            found = with_stale_policies(self._model.problem, strategy, paths, found)
        return figures | found

    def estimate(self, strategy: Strategy, sampler: Sampler, samples: Samples) -> Estimate:
        sign, means = float(strategy.sign), samples.means
        price = self._extrapolated_price(self._price, sampler.steps, samples)
        variances = samples.path_variance(self._price)[-len(sampler.steps) :]
        remainder = float(means["remainder"][:, -1].mean()) if "remainder" in means else 0.0
        of_strategy, bound = strategy_error(remainder, variances) + self._model.shortfall, {}
        has_bound = self._model.problem.generator.is_convex_for(sign)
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
