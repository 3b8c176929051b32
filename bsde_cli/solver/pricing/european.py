"""The price of a contract without a right to exercise."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bsde_cli.solver.model.grid import Grid
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.planning.defaults import pricing_steps
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.estimator import Derivatives, Estimator
from bsde_cli.solver.pricing.limits import Limit, extrapolated, standard_error
from bsde_cli.solver.pricing.remainder import remainder_of
from bsde_cli.solver.pricing.sampling import Effort, Sampler, Samples
from bsde_cli.solver.pricing.steering import Course, Strategy, steered_values
from bsde_cli.support.tensors import Array, Tensor

_HIGH_TOLERANCE = {"tuned": 1.5e-5, "paper": 6e-5}  # of the payoff's standard deviation
_LEAST_HEDGE_SHARE = 0.15
_SAFETY = 1.5  # the remainder is an estimate of a bias, not a bound on it


def plain_mean(model: Model, plan: Plan, strategy: Strategy, effort: Effort) -> Estimate:
    """The mean roll-back on the training's grid."""
    sampler = Sampler(model, plan, lambda *given: steered_values(model, *given)[0], [model.grid], 1)
    samples = sampler.draw(strategy, sampler.all_chunks, effort)
    paths, variance = samples.chunks * sampler.chunk, samples.path_variance("roll_back").item()
    return Estimate(
        value=float(strategy.sign) * float(samples.means["roll_back"].mean()),
        stderr=math.sqrt(variance / (paths - 1)),
        delta=[],
        residual_variance=variance,
        payoff_variance=samples.path_variance("payments").item(),
        paths=paths,
    )


def _share_of_the_hedge(variances: Array) -> float:
    """Of the finest grid's residual variance, what finer steps would leave, by Aitken's method."""
    if len(variances) < 3 or variances[1] <= variances[2]:
        return 1.0
    coarse, middle, fine = variances
    # Halving the step divides its part by √2 at a jump, and by 4 for a smooth payoff.
    ratio = np.clip((coarse - middle) / (middle - fine), 2**0.5, 4)
    return float(max(1 - (middle - fine) / (ratio - 1) / fine, _LEAST_HEDGE_SHARE))


class Extrapolated(Estimator):
    """From three grids on the same paths, each with twice the steps of the last. With one rate
    and exact paths no grid leaves a bias, and the finest is enough."""

    def __init__(self, model: Model, plan: Plan) -> None:
        super().__init__(model, plan)
        generator = model.problem.generator
        # Both have the same limit, but the policy's value is nearer to it.
        discounts = generator.only_discounts() and model.design.tuned
        self._price = "policy" if discounts else "roll_back"
        self._is_exact = discounts and model.problem.prices_exactly_on_any_grid()
        self._has_bound = generator.chooses_rates()

    def grids(self, for_greeks: bool) -> Sequence[Grid]:
        trained, precision = self._plan.training_grid, self._plan.precision
        if precision == "high" and not (for_greeks or self._model.design.tuned):
            return [trained.scaled(factor) for factor in (0.5, 1, 2)]
        steps = pricing_steps(self._model.problem, trained.steps, precision)
        factors = (1,) if self._is_exact and not for_greeks else (1, 2, 4)
        coarse = Grid.through(trained.dates, steps // factors[-1], trained.dtype, 1 + for_greeks)
        return [replace(coarse, graded=trained.graded).scaled(factor) for factor in factors]

    def tolerance(self) -> float | None:
        if self._plan.tolerance or self._plan.precision != "high":
            return self._plan.tolerance
        # Paths get dearer with the assets, and their hedge leaves more.
        ease = self._model.problem.dynamics.assets ** (2 / 3) if self._model.design.tuned else 1
        return float(_HIGH_TOLERANCE[self._plan.recipe] * ease * self._model.value_spread)

    def figures(
        self, derivatives: Derivatives, strategy: Strategy, course: Course
    ) -> dict[str, Tensor]:
        figures, walk = steered_values(self._model, strategy, course)
        if self._price == "policy" and not (self._has_bound and self._plan.precision == "high"):
            del figures["roll_back"]  # which spares its loop
        if not self._model.problem.generator.is_linear():
            figures["remainder"] = remainder_of(self._model.problem, walk)
        return figures | derivatives(self._model, strategy, walk)

    def estimate(self, strategy: Strategy, sampler: Sampler, samples: Samples) -> Estimate:
        sign, means = float(strategy.sign), samples.means
        biased_paths = self._model.design.tuned and not self._model.problem.dynamics.steps_exactly()
        price = extrapolated(means[self._price], sampler.steps, biased_paths)
        variances = samples.path_variance(self._price)
        remainder = float(means["remainder"][:, -1].mean()) if "remainder" in means else 0.0
        strategy_error, bound = _SAFETY * remainder * _share_of_the_hedge(variances), {}
        if self._has_bound:
            finest = means["policy"][:, -1]
            bound = {
                "bound": sign * float(finest.mean()),
                "bound_stderr": float(standard_error(finest)),
            }
        if self._has_bound and "roll_back" in means:
            gap = extrapolated(means["roll_back"] - means["policy"], sampler.steps)
            bound["policy_gap"] = float(gap.mean)
        stderr, as_trained = float(standard_error(price.chunks)), self._nearest(sampler.steps)
        rounding = self.rounding(float(price.mean))
        return Estimate(
            value=sign * float(price.mean),
            stderr=stderr,
            delta=[],
            residual_variance=float(variances[as_trained]),
            payoff_variance=float(samples.path_variance("payments")[as_trained]),
            paths=samples.chunks * sampler.chunk,
            error=math.hypot(price.error(strategy_error), rounding),
            time_step_error=float(price.doubt),
            strategy_error=strategy_error,
            tail_share=samples.tail_share(self._price),
            **bound,  # type: ignore[arg-type]
        )

    def chunk_prices(self, strategy: Strategy, samples: Samples, steps: Sequence[int]) -> Limit:
        return Limit(
            strategy.sign * extrapolated(samples.means["policy"], steps).chunks, np.zeros(())
        )

    def _nearest(self, steps: Sequence[int]) -> int:
        """The grid that is most like the training's."""
        return int(np.abs(np.log(steps) - math.log(self._plan.training_grid.steps)).argmin())
