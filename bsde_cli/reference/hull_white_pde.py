"""Finite differences for Hull and White's model, under the risk-neutral measure.

With r = φ(t) + x and dx = -a x dt + σ dW, a value solves

    u_t + σ² u_xx / 2 - a x u_x - (φ + x + spread) u = 0.

The term in φ is the same for all x, and is applied exactly. This x has mean zero, unlike the
solver's, and the formulas here are written afresh from that model.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy

from bsde_cli.fbsde.curve import Curve
from bsde_cli.reference.stepping import applied, operator_of
from bsde_cli.spec.dynamics.hull_white import HullWhite
from bsde_cli.spec.payoffs.swaps import RateContract
from bsde_cli.support.tensors import Array

_DEVIATIONS = 7.0
_NODES, _STEPS = 4001, 1000
# A funded swap depends on the period's fixing too, so each period is solved for this many of them.
_SWAP_NODES, _SWAP_STEPS, _FIXINGS = 801, 400, 41
_DAMPING_STEPS = 4  # fully implicit, because Crank-Nicolson rings at a kink


class Bonds:
    def __init__(self, model: HullWhite) -> None:
        self.a, self.sigma, self._today = max(model.reversion, 1e-7), model.volatility, model.today

    def _b(self, span: Array | float) -> Array:
        return np.asarray(-np.expm1(-self.a * span) / self.a)

    def variance(self, t: Array | float) -> Array:
        """Of x."""
        return self.sigma**2 * self._b(2 * t) / 2

    def log_variance(self, t: Array | float, maturities: Array) -> Array:
        """Of a zero bond's price at t."""
        return np.asarray(self._b(maturities - t) ** 2 * self.variance(t))

    def mean_rate(self, t: float, dt: float) -> float:
        """∫ φ over a short step, by Simpson's rule for its part σ² B(t)² / 2."""
        convexity = self.sigma**2 * self._b(t + dt * np.array([0, 0.5, 1])) ** 2 / 2
        return float(np.diff(self._today.integral([t, t + dt]))[0] + convexity @ [1, 4, 1] * dt / 6)

    def prices(self, t: float, maturities: Array, x: Array) -> Array:
        """As `[maturity, x]`."""
        forward = self._today.integral(t) - self._today.integral(maturities)
        shifted = x + (self.sigma * self._b(t)) ** 2 / 2
        exponent = forward - self.log_variance(t, maturities) / 2
        return np.asarray(np.exp(exponent[:, None] - self._b(maturities - t)[:, None] * shifted))

    def grid(self, horizon: float, last_payment: float, nodes: int) -> Array:
        """It also holds the mean of x under the forward measure of the last payment."""
        reach = _DEVIATIONS * np.sqrt(self.variance(horizon))
        reach += self.sigma**2 * self._b(horizon) * self._b(last_payment)
        return np.linspace(-reach, reach, nodes)


def _rolled_back(
    bonds: Bonds,
    x: Array,
    values: Array,
    span: Sequence[float],
    steps: int,
    spreads: Sequence[Curve],
) -> Array:
    """`[..., x]` from the span's end to its beginning. `spreads` discount a positive value and a
    negative one, in two half steps around the rest."""
    operator = operator_of(x, np.full(len(x), bonds.sigma), -bonds.a * x, x)
    times = span[1] - (span[1] - span[0]) * np.linspace(0, 1, steps + 1) ** 2
    for done, (later, t) in enumerate(pairwise(times)):
        dt = later - t
        implicit = dt if done < _DAMPING_STEPS else dt / 2
        halves = [math.exp(-np.diff(each.integral([t, later]))[0] / 2) for each in spreads]
        values = values * np.where(values > 0, *halves)
        lower, middle, upper = -implicit * operator
        bands = np.array([np.roll(upper, 1), 1 + middle, np.roll(lower, -1)])
        known = values + (dt - implicit) * applied(operator, values)
        values = scipy.linalg.solve_banded((1, 1), bands, known.T).T * math.exp(
            -bonds.mean_rate(t, dt)
        )
        values = values * np.where(values > 0, *halves)
    return values


def _steps_of(span: Sequence[float], horizon: float, steps: int) -> int:
    return max(math.ceil(steps * (span[1] - span[0]) / horizon), 4 * _DAMPING_STEPS)


def bermudan_value(model: HullWhite, contract: RateContract, dates: Array, spread: Curve) -> float:
    bonds, periods = Bonds(model), contract.periods
    x = bonds.grid(dates[-1], periods.dates[-1], _NODES)
    values = np.zeros_like(x)
    for span in reversed([*pairwise([0.0, *dates])]):
        first = np.abs(periods.dates - span[1]).argmin()
        prices = bonds.prices(span[1], periods.dates[first + 1 :], x)
        swap = 1 - prices[-1] - periods.strike * periods.lengths[first:] @ prices
        values = np.maximum(values, contract.way * contract.notional * swap)
        steps = _steps_of(span, dates[-1], _STEPS)
        values = _rolled_back(bonds, x, values, span, steps, (spread, spread))
    return float(values[_NODES // 2])


def funded_swap_value(model: HullWhite, contract: RateContract, spreads: Sequence[Curve]) -> float:
    bonds, periods, coupons = Bonds(model), contract.periods, contract.floating_coupons()
    assert coupons
    horizon, size = periods.dates[-1], contract.way * contract.notional
    x = bonds.grid(horizon, horizon, _SWAP_NODES)
    values, fixed_at = np.zeros_like(x), np.linspace(x[0], x[-1], _FIXINGS)
    for span, length in reversed([*zip(pairwise(periods.dates), periods.lengths, strict=True)]):
        growth = 1 / bonds.prices(span[0], np.array(span[1:]), fixed_at)[0]
        paid = size * (growth - 1 - periods.strike * length)
        steps = _steps_of(span, horizon, _SWAP_STEPS)
        by_fixing = _rolled_back(bonds, x, values + paid[:, None], span, steps, spreads)
        values = scipy.interpolate.CubicSpline(fixed_at, by_fixing)(x).diagonal()
    if (first := periods.dates[0]) > 0:
        values = values + coupons.amounts[0] * coupons.way * (coupons.fixing - periods.strike)
        steps = _steps_of((0.0, first), horizon, _SWAP_STEPS)
        values = _rolled_back(bonds, x, values, (0.0, first), steps, spreads)
    return float(values[_SWAP_NODES // 2])
