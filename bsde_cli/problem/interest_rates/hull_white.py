"""Hull and White's short rate, written as r = f(0, t) + x so that it fits today's curve exactly.

With f the forward rate, a the reversion and σ the volatility,

    dx = (y - a x) dt + σ dW,    y(t) = σ² G(2a, t),    G(a, τ) = (1 - exp(-a τ)) / a,
    P(t, T) = exp(-∫ f(0, s) ds - G x - G² y / 2),    with G = G(a, T - t).

A step of length Δ is discounted by the bond P(t, t + Δ), and taken under the measure that has this
bond as its numeraire. The forward rate f(t, t + Δ) is a martingale there, so x' is normal with

    mean exp(-a Δ) (x + y G(a, Δ)),    variance σ² G(2a, Δ).

Prices are therefore exact on any grid.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from bsde_cli.inputs.numbers import Fraction, Percentage
from bsde_cli.problem.generators.rates import Curve, Rate
from bsde_cli.problem.interest_rates.curve_points import by_point
from bsde_cli.problem.interest_rates.model import RateModel
from bsde_cli.support.tensors import Array, StepLength, Tensor, as_tensor, materialised, tf

_LEAST_REVERSION = 1e-9  # G divides by it.
_USUAL_VOLATILITY = 0.05  # Beyond it, a figure is more likely lognormal, or in percent.
_HEDGE_YEARS = 5.0  # The back-test holds the zero bond of this term.


class HullWhite(RateModel):
    """dr = (θ(t) - reversion r) dt + volatility dW, with θ fitted to today's curve.

    Fields:
        curve: today's, as any rate: a number, a file or a mapping.
        reversion: a year, from 0 to 10.
        volatility: of the short rate, in its own units: 0.01 is 100 basis points.

    >>> from bsde_cli import HullWhite
    >>> model = HullWhite(curve=[[0, 0.03], [5, 0.04]], reversion=0.05, volatility=0.01)
    >>> model.delta_labels()
    ['from 0', 'from 5']
    """

    curve: Rate
    reversion: Fraction = Field(ge=0, le=10)
    volatility: Fraction = Field(gt=0)

    @field_validator("volatility")
    @classmethod
    def _is_normal(cls, value: Any) -> Any:
        if value > 4 * _USUAL_VOLATILITY and not isinstance(value, Percentage):
            raise ValueError("is that of the rate itself, such as 0.01 or 1% for 100 basis points")
        return value

    def input_cautions(self) -> Iterator[str]:
        yield from super().input_cautions()
        if self.volatility > _USUAL_VOLATILITY:
            yield (
                f"dynamics.volatility is a normal volatility of {1e4 * self.volatility:,.0f} basis "
                "points a year, and not a lognormal one."
            )

    @cached_property
    def today(self) -> Curve:
        return Curve(self.curve)

    def _a(self) -> float:
        return max(float(self.reversion), _LEAST_REVERSION)

    def _spans(self) -> tuple[Array, Array]:
        """When each forward rate of today's curve begins and ends."""
        return self.today.times, np.append(self.today.times[1:], np.finfo("float32").max)

    def steps_exactly(self) -> bool:
        return True

    def grows_exactly(self) -> bool:
        return True

    def volatility_of_each(self) -> Array:
        return np.array([float(self.volatility)])

    def curve_points(self) -> tuple[list[str], Array]:
        """There is a shift for each forward rate of today's curve."""
        labels, slopes = by_point(self.curve, lambda curve: curve.rates)
        return labels, np.pad(slopes, [[0, 0], [1, 1]])

    def _g(self, span: Tensor, like: Tensor, times: int = 1) -> Tensor:
        a = times * as_tensor(self._a(), like.dtype)
        return materialised(-tf.math.expm1(-a * span) / a)

    def _sigma(self, x: Tensor) -> Tensor:
        return self.volatility + self.volatility_shift(x)

    def _y(self, t: Tensor, x: Tensor) -> Tensor:
        return self._sigma(x) ** 2 * self._g(t, x, 2)

    def _log_bonds(self, t: Tensor, x: Tensor, tau: Tensor) -> Tensor:
        """log P(t, t + τ), for τ as `[maturity, time, 1]`.

        ∫ f(0, s) ds sums today's forward rates, each times the `years` for which it is in force
        between t and t + τ. For the Greeks, the middle rows of x hold a shift of each such rate.
        """
        begin, end = (as_tensor(each, x.dtype) - t for each in self._spans())
        years = tf.nn.relu(tf.minimum(end, tau) - tf.nn.relu(begin))  # [maturity, time, rate]
        integral = tf.reduce_sum(years * as_tensor(self.today.rates, x.dtype), -1, keepdims=True)
        integral, g = materialised(integral), self._g(tau, x)
        if x.shape[0] > 1:
            integral += tf.einsum("mtr,rtp->mtp", years, x[1:-1])
        return -integral - g * (x[0] + g * self._y(t, x) / 2)

    def bond_prices_at(self, t: Tensor, x: Tensor, maturities: Tensor) -> Tensor:
        return tf.exp(self._log_bonds(t, x, tf.nn.relu(maturities[:, None, None] - t)))

    def short_rate_over(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        return -self._log_bonds(t, x, (tf.zeros_like(t) + dt)[None])[0] / dt

    def drift_at(self, t: Tensor, x: Tensor) -> Tensor:
        return self._y(t, x) - self._a() * x[:1]

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        return self._sigma(x) + tf.zeros_like(x[:1])

    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        """E x' - x = exp(-a Δ) (x + y G) - x = G (exp(-a Δ) y - a x), as exp(-a Δ) = 1 - a G.

        y is read from the drift y - a x, so that a change of the drift carries over.
        """
        a, g = self._a(), self._g(dt, x)
        decay, y = 1 - a * g, drift + a * x[:1]
        return g * (decay * y - a * x[:1])

    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        noise = self._sigma(x) * tf.sqrt(self._g(dt, x, 2) / dt) * dw
        return self.with_shifts_of(x, x[:1] + (self.mean_move(dt, x, drift) + noise))

    def hedge_profit(
        self, t: Tensor, dt: StepLength, x: Tensor, x_next: Tensor, delta: Tensor
    ) -> Tensor:
        """Of a zero bond that is financed at the short rate."""
        term = (tf.zeros_like(t) + dt)[None] + _HEDGE_YEARS
        change = self._log_bonds(t + dt, x_next, term - dt) - self._log_bonds(t, x, term)
        excess = tf.exp(change[0]) - tf.exp(self.short_rate_over(t, dt, x) * dt)
        return -delta[0] / self._g(term[0], x) * excess
