"""Diffusions with one volatility for each asset."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bsde_cli.fbsde.curve import Curve, CurveByRow
from bsde_cli.fbsde.moves import Change
from bsde_cli.fbsde.processes.base import Process
from bsde_cli.support.recurrence import iterate
from bsde_cli.support.tensors import Array, StepLength, Tensor, per_asset, tf

_AN_INSTANT = 1e-9  # in years


@dataclass(frozen=True, kw_only=True, eq=False)
class BrownianMotion(Process):
    """dX = mu dt + sigma dW."""

    mu: Array
    sigma: Array

    @property
    def grows_exactly(self) -> bool:
        return False

    def _drift(self, t: Tensor, x: Tensor) -> Tensor:
        return per_asset(self.mu, x)

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        return per_asset(self.sigma, x)


@dataclass(frozen=True, kw_only=True, eq=False)
class Prices(Process):
    """Their drift is mu X."""

    mu: Array

    def _drift(self, t: Tensor, x: Tensor) -> Tensor:
        return per_asset(self.mu, x) * x

    def unit_of_vega(self) -> Change:
        return Change(
            np.zeros(1), np.ones((self.assets, 1)), np.tile([[1.0], [0]], (self.assets, 1, 1))
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class ConstantElasticity(Prices):
    """dX = mu X dt + sigma spot (X / spot)^elasticity dW."""

    sigma: Array
    elasticity: float

    def changed(self, change: Change) -> Self:
        return replace(super().changed(change), sigma=self.sigma + change.coefficients[:, 0, 0])

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        spot = per_asset(self.spots, x)
        alive = x > 0
        relative = tf.exp(self.elasticity * tf.math.log(tf.where(alive, x, spot) / spot))
        return per_asset(self.sigma, x) * spot * relative * tf.cast(alive, x.dtype)


@dataclass(frozen=True, kw_only=True, eq=False)
class Lognormal(Prices):
    """dX = mu X dt + σ X dW, whose exact step is X' = X exp((mu - σ²/2) Δt + σ ΔW).

    σ is `sigma`, or else the root of `variances`.
    """

    sigma: Array
    variances: CurveByRow | None = None
    is_euler: bool

    def changed(self, change: Change) -> Self:
        sigma = CurveByRow([Curve(each) for each in self.sigma], self.assets)
        if self.variances:
            sigma = copy(self.variances)
            sigma.rates = np.sqrt(sigma.rates)
        curves = [Curve(np.c_[each.times, each.rates**2]) for each in change.added_to(sigma, 0)]
        return replace(super().changed(change), variances=CurveByRow(curves, self.assets))

    def _volatility_over(self, t: Tensor, dt: StepLength, like: Tensor) -> Tensor:
        if self.variances:
            return tf.sqrt(self.variances.by_row(t, dt, like))
        return per_asset(self.sigma, like)

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        return self._volatility_over(t, _AN_INSTANT, x) * x

    def step_volatility_ratio(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        if not self.variances:
            return 1.0
        first, last = (self._volatility_over(each, _AN_INSTANT, x) for each in (t, t + dt))
        return self._volatility_over(t, dt, x) / tf.sqrt((first**2 + last**2) / 2)

    def _growth(self, t: Tensor, dt: StepLength, dw: Tensor, rate: Tensor) -> Tensor:
        volatility = self._volatility_over(t, dt, dw)
        change = rate * dt + volatility * self.noise.mix(dw)
        return 1 + change if self.is_euler else tf.exp(change - volatility**2 * (dt / 2))

    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        if self.is_euler:
            return super().mean_move(dt, x, drift)
        return x * tf.math.expm1(tf.math.divide_no_nan(drift, x) * dt)

    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        return x * self._growth(t, dt, dw, tf.math.divide_no_nan(drift, x))

    def simulate(self, t: Tensor, dt: StepLength, x0: Tensor, dw: Tensor) -> Tensor:
        if self.user_drift:
            return super().simulate(t, dt, x0, dw)
        return iterate(tf.multiply, x0, self._growth(t, dt, dw, per_asset(self.mu, dw)))
