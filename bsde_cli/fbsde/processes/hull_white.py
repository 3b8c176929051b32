"""Hull and White's short rate, written as r = f(0, t) + x so that it fits today's curve exactly.

With f the forward rate, a the reversion and σ the volatility,

    dx = (y - a x) dt + σ dW,    y(t) = σ² G(2a, t),    G(a, τ) = (1 - exp(-a τ)) / a,
    P(t, T) = exp(-∫ f(0, s) ds - G x - G² y / 2),    with G = G(a, T - t).

A step of length Δ is discounted by the bond P(t, t + Δ), and taken under the measure that has this
bond as its numeraire. The forward rate f(t, t + Δ) is a martingale there, so x' is normal with

    mean exp(-a Δ) (x + y G(a, Δ)),    variance σ² G(2a, Δ).

Prices are therefore exact on any grid.
"""

from dataclasses import dataclass

from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.processes.rate_models import RateProcess
from bsde_cli.support.tensors import StepLength, Tensor, as_tensor, materialised, tf

_HEDGE_YEARS = 5.0  # The back-test holds the zero bond of this term.


@dataclass(frozen=True, kw_only=True, eq=False)
class HullWhiteProcess(RateProcess):
    today: Curve
    a: float  # G divides by it, so it may not be zero.
    sigma: float

    def _g(self, span: Tensor, like: Tensor, times: int = 1) -> Tensor:
        a = times * as_tensor(self.a, like.dtype)
        return materialised(-tf.math.expm1(-a * span) / a)

    def _sigma(self, x: Tensor) -> Tensor:
        return self.sigma + self.volatility_shift(x)

    def _y(self, t: Tensor, x: Tensor) -> Tensor:
        return self._sigma(x) ** 2 * self._g(t, x, 2)

    def _log_bonds(self, t: Tensor, x: Tensor, tau: Tensor) -> Tensor:
        """log P(t, t + τ), for τ as `[maturity, time, 1]`.

        ∫ f(0, s) ds sums today's forward rates, each times the `years` for which it is in force
        between t and t + τ. For the Greeks, the middle rows of x hold a shift of each such rate.
        """
        years = self.today.years(t, tau)[:, :, 0]  # [maturity, time, rate]
        integral = tf.reduce_sum(years * as_tensor(self.today.rates, x.dtype), -1, keepdims=True)
        integral, g = materialised(integral), self._g(tau, x)
        if x.shape[0] > 1:
            integral += tf.einsum("mtr,rtp->mtp", years, x[1:-1])
        return -integral - g * (x[0] + g * self._y(t, x) / 2)

    def bond_prices_at(self, t: Tensor, x: Tensor, maturities: Tensor) -> Tensor:
        return tf.exp(self._log_bonds(t, x, tf.nn.relu(maturities[:, None, None] - t)))

    def short_rate_over(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        return -self._log_bonds(t, x, (tf.zeros_like(t) + dt)[None])[0] / dt

    def _drift(self, t: Tensor, x: Tensor) -> Tensor:
        return self._y(t, x) - self.a * x[:1]

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        return self._sigma(x) + tf.zeros_like(x[:1])

    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        """E x' - x = exp(-a Δ) (x + y G) - x = G (exp(-a Δ) y - a x), as exp(-a Δ) = 1 - a G.

        y is read from the drift y - a x, so that a change of the drift carries over.
        """
        a, g = self.a, self._g(dt, x)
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
