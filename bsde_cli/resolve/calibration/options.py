"""The forwards of one asset, and the options on it that a model is fitted to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bsde_cli.fbsde.curve import Curve
from bsde_cli.resolve.calibration.black import implied_deviation
from bsde_cli.support.tensors import Array


@dataclass(frozen=True)
class Forwards:
    """F(T) = G(T) (1 - Σ cash_i / G(t_i)), summed over the dividends with t_i ≤ T.

    G(T) = spot exp(∫ (rate - dividend)) Π (1 - fraction_i) is the forward without the cash.
    """

    spot: float
    rate: Curve
    dividend: Curve
    payouts: Array  # a row for each dividend after today: time, cash and fraction

    def discount(self, t: Array | float) -> Array:
        return np.asarray(np.exp(-self.rate.integral(t)))

    def _is_paid(self, t: Array | float) -> Array:
        return np.asarray(self.payouts[:, 0] <= np.asarray(t)[..., None])

    def without_cash(self, t: Array | float) -> Array:
        kept = self._is_paid(t) @ np.log1p(-self.payouts[:, 2])
        return np.asarray(
            self.spot * np.exp(self.rate.integral(t) - self.dividend.integral(t) + kept)
        )

    @cached_property
    def cash_shares(self) -> Array:
        """cash_i / G(t_i)."""
        return np.asarray(self.payouts[:, 1] / self.without_cash(self.payouts[:, 0]))

    def at(self, t: Array | float) -> Array:
        return np.asarray(self.without_cash(t) * (1 - self._is_paid(t) @ self.cash_shares))

    def far_cash(self, t: Array) -> Array:
        """The share t_i / T of each cash dividend, grown to T.

        An option on an asset that pays cash is worth nearly one on an asset that pays none, if this
        is added to both the forward and the strike (Bos and Vandermark 2002).
        """
        weighted = self._is_paid(t) @ (self.cash_shares * self.payouts[:, 0])
        return np.asarray(self.without_cash(t) * weighted / t)


@dataclass(frozen=True)
class Options:
    """European options in order of expiry, each with Black's volatility on its forward."""

    times: Array
    strikes: Array
    volatilities: Array
    forwards: Forwards

    @cached_property
    def forward(self) -> Array:
        return self.forwards.at(self.times)

    @cached_property
    def k(self) -> Array:
        return np.asarray(self.strikes / self.forward)

    @cached_property
    def deviations(self) -> Array:
        return np.asarray(self.volatilities * np.sqrt(self.times))

    @cached_property
    def by_expiry(self) -> dict[float, slice]:
        expiries, firsts, counts = np.unique(self.times, return_index=True, return_counts=True)
        return {float(t): slice(i, i + n) for t, i, n in zip(expiries, firsts, counts, strict=True)}

    @cached_property
    def without_cash(self) -> tuple[Array, Array]:
        """k for the equivalent option on an asset that pays no cash, and the ratio of forwards."""
        far = self.forwards.far_cash(self.times)
        return (self.strikes + far) / (self.forward + far), 1 + far / self.forward

    def implied(self, prices: Array) -> Array:
        """The volatilities of a model's prices, which are as in `black`."""
        return np.asarray(implied_deviation(self.k, prices, self.deviations) / np.sqrt(self.times))

    def smile_at(self, time: float, strikes: Array | float) -> Array:
        """The quotes of one expiry, linear in the strike and flat beyond."""
        own = self.by_expiry[time]
        return np.asarray(np.interp(strikes, self.strikes[own], self.volatilities[own]))
