"""From a frozen strategy to a price with its uncertainty."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bsde_cli.problem.generators import DifferentialRates
from bsde_cli.solver.model import SIGNS, Model
from bsde_cli.solver.sampling import Sampler, Strategy
from bsde_cli.tensors import Array

_ROLL_BACK, _POLICY, _PAYOFF = range(3)
_FIRST_CHUNKS = 32
_T_QUANTILE = 2.04  # Student's t at 97.5%, for that many chunks
_BIAS_LEFT_ORDER = 1.5  # in Δt, after extrapolation: 2 for a smooth payoff, less at a kink
_DEFAULT_TOLERANCE = 6e-5  # of the payoff's standard deviation


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One side's answer at `dynamics.spot`, with the lower side's sign flipped back."""

    value: float
    stderr: float
    delta: list[float]
    residual_variance: float  # of one path's rolled-back Y0
    payoff_variance: float
    paths: int
    learned: float | None = None
    # With precision=high:
    error: float | None = None
    time_step_error: float | None = None
    bound: float | None = None
    bound_stderr: float | None = None
    policy_gap: float | None = None  # price less policy value, both extrapolated; about 0 if sound


def _path_variance(moments: Array, column: int) -> float:
    return float(moments[:, 1, column].mean() + moments[:, 0, column].var())


def _standard_error(chunk_means: Array) -> float:
    return float(chunk_means.std(ddof=1) / math.sqrt(len(chunk_means)))


class PlainMean:
    """The mean roll-back on the training grid."""

    def __init__(self, model: Model) -> None:
        self._sampler = Sampler(model, [model.grid.steps], fewest_chunks=1)
        self._chunks = range(-(-model.plan.paths // self._sampler.chunk))

    def __call__(
        self, strategy: Strategy, delta: list[float], cores: int, should_stop: Callable[[], bool]
    ) -> Estimate:
        moments = self._sampler.draw(strategy, self._chunks, cores, should_stop)[:, :, 0]
        paths = len(moments) * self._sampler.chunk
        variance = _path_variance(moments, _ROLL_BACK)
        return Estimate(
            value=SIGNS[strategy.side] * float(moments[:, 0, _ROLL_BACK].mean()),
            stderr=math.sqrt(variance / (paths - 1)),
            delta=delta,
            residual_variance=variance,
            payoff_variance=_path_variance(moments, _PAYOFF),
            paths=paths,
        )


class Extrapolated:
    """Richardson extrapolation to Δt = 0 from N and 2N steps, on the same paths.

    Extrapolating from N/2 and N steps instead shows what bias is left. Paths are added until the
    tolerance is met, the budget is spent, or sampling is no longer what limits the error.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        coarse, middle, fine = steps = [model.grid.steps * k // 2 for k in (1, 2, 4)]
        self._sampler = Sampler(model, steps, _FIRST_CHUNKS)
        self._weights = np.array([0, -middle, fine]) / (fine - middle)
        self._check = self._weights - np.array([-coarse, middle, 0]) / (middle - coarse)
        self._has_bound = isinstance(model.problem.generator, DifferentialRates)

    def __call__(
        self, strategy: Strategy, delta: list[float], cores: int, should_stop: Callable[[], bool]
    ) -> Estimate:
        plan = self._model.plan
        tolerance = plan.tolerance or _DEFAULT_TOLERANCE * self._model.value_spread
        most = plan.paths // self._sampler.chunk
        moments = self._sampler.draw(strategy, range(_FIRST_CHUNKS), cores, should_stop)
        while True:
            estimate, drawn = self._estimate(strategy.side, delta, moments), len(moments)
            assert estimate.error is not None
            sampling = _T_QUANTILE * estimate.stderr
            if estimate.error <= tolerance or sampling < estimate.error / 4 or drawn >= most:
                return estimate
            # Growth in bounded steps keeps a noisy first variance from wasting the budget.
            growth = float(np.clip((1.1 * sampling / tolerance) ** 2, 1.5, 4))
            more = range(drawn, min(int(growth * drawn), most))
            moments = np.vstack([moments, self._sampler.draw(strategy, more, cores, should_stop)])

    def _estimate(self, side: str, delta: list[float], moments: Array) -> Estimate:
        sign, plan = SIGNS[side], self._model.plan
        roll_backs, policies = (moments[:, 0, :, column] for column in (_ROLL_BACK, _POLICY))
        prices, disagreements = roll_backs @ self._weights, roll_backs @ self._check
        value, stderr = float(prices.mean()), _standard_error(prices)
        # Only the part of the disagreement that sampling does not explain is bias.
        unexplained = math.sqrt(
            max(disagreements.mean() ** 2 - _standard_error(disagreements) ** 2, 0)
        )
        # The coarser extrapolation has 2^order times the finer one's bias.
        time_step_error = unexplained / (2**_BIAS_LEFT_ORDER - 1)
        gap = value - float(np.mean(policies @ self._weights)) if self._has_bound else 0.0
        size = abs(value) + self._model.value_spread
        rounding = float(np.finfo(plan.dtype).eps) * size * math.sqrt(plan.time_steps)
        finest, as_trained = policies[:, -1], moments[:, :, 1]
        return Estimate(
            value=sign * value,
            stderr=stderr,
            delta=delta,
            residual_variance=_path_variance(as_trained, _ROLL_BACK),
            payoff_variance=_path_variance(as_trained, _PAYOFF),
            paths=len(moments) * self._sampler.chunk,
            error=math.hypot(_T_QUANTILE * stderr, time_step_error, max(gap, 0), rounding),
            time_step_error=time_step_error,
            bound=sign * float(finest.mean()) if self._has_bound else None,
            bound_stderr=_standard_error(finest) if self._has_bound else None,
            policy_gap=gap if self._has_bound else None,
        )
