"""An interval, with no network, for the upper price of calls on the maximum of independent assets.

Let u_b be the linear price at the borrowing rate and h = u_b - Σπ_b its cash position, which is
-exp(-r_b τ) Σ quantity · strike · P(max > strike). Subtracting the two PDEs gives

    u = u_b + sup over rate policies r of E[ ∫ D_t (r_b - r_t) h(t, X_t) dt ],

with X drifting at r and D the discount factor. Lending wherever h > 0 is one policy: the low end.
By time t any policy has lowered all log spots by one s in [0, (r_b - r_l) t] and raised D by
exp(s), so the best s for each path and time gives the high end.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import ndtr

from bsde_cli.support.tensors import Array

_SHIFTS = 3  # s spans a hundredth of a log spot or so, over which h is all but linear
_CHUNK = 1000


@dataclass(frozen=True)
class Interval:
    linear_price: float
    low: float
    high: float
    stderr: float  # of either end


@dataclass(frozen=True)
class CallsOnMaximum:
    dim: int
    spot: float
    volatility: float
    maturity: float
    lending_rate: float
    borrowing_rate: float
    quantities: Mapping[float, float]  # by strike

    def _exceeds(self, level: float, log_spots: Array, remaining: float) -> Array:
        """P(max > level) at maturity, for spots `[asset, path]` that drift at r_b."""
        centre = np.log(level) - (self.borrowing_rate - self.volatility**2 / 2) * remaining
        below = ndtr((centre - log_spots) / (self.volatility * np.sqrt(remaining)))
        return np.asarray(1 - below.prod(axis=0))

    def _cash(self, log_spots: Array, remaining: float) -> Array:
        owed = sum(
            quantity * strike * self._exceeds(strike, log_spots, remaining)
            for strike, quantity in self.quantities.items()
        )
        return np.asarray(-np.exp(-self.borrowing_rate * remaining) * owed)

    def linear_price(self) -> float:
        start = np.full(self.dim, np.log(self.spot))
        top = self.spot * np.exp(12 * self.volatility * np.sqrt(self.maturity) + self.maturity)
        calls = sum(
            quantity
            * scipy.integrate.quad(self._exceeds, strike, top, args=(start, self.maturity))[0]
            for strike, quantity in self.quantities.items()
        )
        return float(np.exp(-self.borrowing_rate * self.maturity) * calls)

    def _premiums(self, dates: int, rng: np.random.Generator) -> Array:
        """Both ends' integrals along each path, by the midpoint rule."""
        dt, spread = self.maturity / dates, self.borrowing_rate - self.lending_rate
        log_spots = np.full((self.dim, _CHUNK), np.log(self.spot))
        lent = np.zeros(_CHUNK)
        lends = self._cash(log_spots, self.maturity) > 0
        premiums = np.zeros((2, _CHUNK))
        for date in range(dates):
            t, step = (date + 0.5) * dt, dt if date else dt / 2
            log_spots += (self.borrowing_rate - self.volatility**2 / 2) * step
            log_spots += self.volatility * np.sqrt(step) * rng.standard_normal(log_spots.shape)
            lent += spread * step * lends
            shifts = [lent, *np.linspace(0, spread * t, _SHIFTS)]
            cash = [np.exp(s) * self._cash(log_spots - s, self.maturity - t) for s in shifts]
            lends = cash[0] > 0
            weight = spread * dt * np.exp(-self.borrowing_rate * t)
            premiums += weight * np.maximum([cash[0], np.max(cash, axis=0)], 0)
        return premiums

    def interval(self, paths: int, dates: int = 25, seed: int = 0) -> Interval:
        rng = np.random.default_rng(seed)
        premiums = np.hstack([self._premiums(dates, rng) for _ in range(-(-paths // _CHUNK))])
        linear = self.linear_price()
        low, high = linear + premiums.mean(axis=1)
        return Interval(linear, low, high, premiums.std(axis=1).max() / np.sqrt(premiums.shape[1]))
