"""Calls under Heston's dynamics, by the integral of Lewis (2001)."""

import numpy as np

from bsde_cli.resolve.calibration.heston_characteristic import characteristic
from bsde_cli.spec.dynamics.heston import PARAMETERS, Heston
from bsde_cli.support.tensors import Array

_STEP = 0.1  # the trapezoidal rule errs by exp(-π / step), since the nearest pole is at i/2
_FARTHEST, _NEGLIGIBLE = 2**17, 1e-11


def heston_calls(
    market: Heston, maturity: float, forward: float, strikes: Array
) -> tuple[Array, Array]:
    """Undiscounted calls and digital calls; NaN where the integrand dies away too slowly."""
    parameters = np.array([market.each(name)[0] for name in PARAMETERS])
    ends = 2.0 ** np.arange(3, np.log2(_FARTHEST) + 1)
    enough = ends[np.abs(characteristic(parameters, maturity, ends)) < _NEGLIGIBLE]
    if not len(enough):
        return np.nan * strikes, np.nan * strikes
    u = np.arange(_STEP / 2, enough[0], _STEP)
    weights = characteristic(parameters, maturity, u) / (u * u + 0.25) * (_STEP / np.pi)
    calls, digitals = forward - strikes, np.ones_like(strikes)
    for i in np.flatnonzero(strikes > 0):
        terms = (
            np.sqrt(forward * strikes[i]) * np.exp(1j * u * np.log(forward / strikes[i])) * weights
        )
        calls[i] = forward - terms.sum().real
        digitals[i] = (terms * (0.5 - 1j * u)).sum().real / strikes[i]
    return calls, digitals
