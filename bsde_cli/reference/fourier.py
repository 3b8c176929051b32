"""Calls under Heston's dynamics, by the integral of Lewis (2001)."""

import numpy as np

from bsde_cli.problem.dynamics.heston import Heston
from bsde_cli.support.tensors import Array

_STEP = 0.1  # the trapezoidal rule errs by exp(-π / step), since the nearest pole is at i/2
_FARTHEST, _NEGLIGIBLE = 2**17, 1e-11
_LEAST_VOL_OF_VOL = 1e-7


def _characteristic(market: Heston, maturity: float, u: Array) -> Array:
    """Of log(X / forward) at u - i/2, in a form without branch cuts or a small divisor."""
    names = "variance", "mean_variance", "reversion", "vol_of_vol", "variance_correlation"
    variance, mean, speed, xi, rho = (float(market.each(name)[0]) for name in names)
    xi, square = max(xi, _LEAST_VOL_OF_VOL), u * u + 0.25
    beta = speed - rho * xi * (1j * u + 0.5)
    root = np.sqrt(beta * beta + xi * xi * square)
    limit, gone = -square / (beta + root), -np.expm1(-root * maturity)
    change = xi * xi * limit * gone / (2 * root)
    logarithm = np.where(np.abs(change) < 1e-6, change * (1 - change / 2), np.log(1 + change))
    constant = speed * mean * (limit * maturity - 2 * logarithm / xi**2)
    return np.asarray(np.exp(constant - variance * square * gone / (2 * root * (1 + change))))


def heston_calls(
    market: Heston, maturity: float, forward: float, strikes: Array
) -> tuple[Array, Array]:
    """Undiscounted calls and digital calls; NaN where the integrand dies away too slowly."""
    ends = 2.0 ** np.arange(3, np.log2(_FARTHEST) + 1)
    enough = ends[np.abs(_characteristic(market, maturity, ends)) < _NEGLIGIBLE]
    if not len(enough):
        return np.nan * strikes, np.nan * strikes
    u = np.arange(_STEP / 2, enough[0], _STEP)
    weights = _characteristic(market, maturity, u) / (u * u + 0.25) * (_STEP / np.pi)
    calls, digitals = forward - strikes, np.ones_like(strikes)
    for i in np.flatnonzero(strikes > 0):
        terms = (
            np.sqrt(forward * strikes[i]) * np.exp(1j * u * np.log(forward / strikes[i])) * weights
        )
        calls[i] = forward - terms.sum().real
        digitals[i] = (terms * (0.5 - 1j * u)).sum().real / strikes[i]
    return calls, digitals
