"""From a frozen strategy to a price with its uncertainty."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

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
from bsde_cli.solver.pricing.steering import Strategy, steered_values
from bsde_cli.support.tensors import Array

_ROLL_BACK, _POLICY, _PAYOFF = range(3)
_BIAS_LEFT_ORDER = 1.5  # in Δt, after extrapolation: 2 for a smooth payoff, less at a kink
_DEFAULT_TOLERANCE = 6e-5  # of the payoff's standard deviation


class PlainMean:
    """The mean roll-back on the training grid."""

    def __init__(self, model: Model, plan: Plan) -> None:
        self.sampler = Sampler(model, plan, partial(steered_values, model), [model.grid], 1)
        self._chunks = range(-(-plan.paths // self.sampler.chunk))

    def __call__(
        self, strategy: Strategy, delta: list[float], cores: int, should_stop: Callable[[], bool]
    ) -> Estimate:
        moments = self.sampler.draw(strategy, self._chunks, cores, should_stop)[:, :, 0]
        paths = len(moments) * self.sampler.chunk
        variance = path_variance(moments, _ROLL_BACK)
        return Estimate(
            value=float(strategy.sign) * float(moments[:, 0, _ROLL_BACK].mean()),
            stderr=math.sqrt(variance / (paths - 1)),
            delta=delta,
            residual_variance=variance,
            payoff_variance=path_variance(moments, _PAYOFF),
            paths=paths,
        )


class Extrapolated:
    """Richardson extrapolation to Δt = 0 from N and 2N steps, on the same paths.

    Extrapolating from N/2 and N steps instead shows what bias is left.
    """

    def __init__(self, model: Model, plan: Plan) -> None:
        self._model, self._plan = model, plan
        grids = [model.grid.scaled(factor) for factor in (0.5, 1, 2)]
        coarse, middle, fine = (grid.steps for grid in grids)
        self.sampler = Sampler(model, plan, partial(steered_values, model), grids, FIRST_CHUNKS)
        self._weights = np.array([0, -middle, fine]) / (fine - middle)
        self._check = self._weights - np.array([-coarse, middle, 0]) / (middle - coarse)
        self._has_bound = model.problem.generator.chooses_rates()

    def __call__(
        self, strategy: Strategy, delta: list[float], cores: int, should_stop: Callable[[], bool]
    ) -> Estimate:
        tolerance = self._plan.tolerance or _DEFAULT_TOLERANCE * self._model.value_spread
        estimate = partial(self._estimate, float(strategy.sign), delta)
        return self.sampler.draw_until(tolerance, estimate, strategy, cores, should_stop)

    def _estimate(self, sign: float, delta: list[float], moments: Array) -> Estimate:
        plan = self._plan
        roll_backs, policies = (moments[:, 0, :, column] for column in (_ROLL_BACK, _POLICY))
        prices, disagreements = roll_backs @ self._weights, roll_backs @ self._check
        value, stderr = float(prices.mean()), standard_error(prices)
        # Only the part of the disagreement that sampling does not explain is bias.
        unexplained = math.sqrt(
            max(disagreements.mean() ** 2 - standard_error(disagreements) ** 2, 0)
        )
        # The coarser extrapolation has 2^order times the finer one's bias.
        time_step_error = unexplained / (2**_BIAS_LEFT_ORDER - 1)
        gap = value - float(np.mean(policies @ self._weights)) if self._has_bound else 0.0
        size = abs(value) + self._model.value_spread
        rounding = float(np.finfo(plan.dtype).eps) * size * math.sqrt(plan.grid.steps)
        finest, as_trained = policies[:, -1], moments[:, :, 1]
        return Estimate(
            value=sign * value,
            stderr=stderr,
            delta=delta,
            residual_variance=path_variance(as_trained, _ROLL_BACK),
            payoff_variance=path_variance(as_trained, _PAYOFF),
            paths=len(moments) * self.sampler.chunk,
            error=math.hypot(T_QUANTILE * stderr, time_step_error, max(gap, 0), rounding),
            time_step_error=time_step_error,
            bound=sign * float(finest.mean()) if self._has_bound else None,
            bound_stderr=standard_error(finest) if self._has_bound else None,
            policy_gap=gap if self._has_bound else None,
        )
