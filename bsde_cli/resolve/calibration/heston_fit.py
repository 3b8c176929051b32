"""Heston's parameters by least squares in implied volatility, from several starts.

Prices come from the integral of Lewis (2001), with Black's price at a deviation w as a control:

    price = black(k, w) + √k / π ∫ Re[k^(-iu) (exp(-w² (u² + ¼) / 2) - φ(u - i/2))] / (u² + ¼) du.

The difference has no pole, so the midpoint rule may take long steps.
"""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import least_squares

from bsde_cli.resolve.calibration.black import black_price
from bsde_cli.resolve.calibration.heston_characteristic import characteristic
from bsde_cli.resolve.calibration.options import Options
from bsde_cli.spec.dynamics.heston import PARAMETERS
from bsde_cli.support.tensors import Array

# The bounds of the search. They lie within what `Heston` accepts.
BOUNDS = {
    "variance": (1e-4, 3.9),
    "mean_variance": (1e-4, 3.9),
    "reversion": (1e-2, 50.0),
    "vol_of_vol": (1e-2, 9.9),
    "variance_correlation": (-0.99, 0.99),
}
# Each start's reversion, vol_of_vol and correlation. The variances start at the quotes' own.
_STARTS = ((1.5, 0.6, -0.6), (6.0, 2.0, -0.6), (0.4, 0.3, -0.2), (3.0, 1.0, 0.3))
_POINTS, _DEVIATIONS = 768, 16
_MOST_ITERATIONS = 60


class Integrals:
    """A step h repeats the prices with the period 2π / h in log k, which must clear the tails."""

    def __init__(self, options: Options) -> None:
        self._options, (k, self._scale) = options, options.without_cash
        self._expiries = np.array(list(options.by_expiry))[:, None]
        self._u, self._waves = np.zeros((len(self._expiries), _POINTS)), []
        self._control = np.zeros(len(k))
        for u, own in zip(self._u, options.by_expiry.values(), strict=True):
            w, log_k = np.median(options.deviations[own]), np.log(k[own, None])
            step = np.pi / (np.abs(log_k).max() + _DEVIATIONS * w)
            u[:] = step * (np.arange(_POINTS) + 0.5)
            waves = np.exp((0.5 - 1j * u) * log_k) * (step / np.pi) / (u * u + 0.25)
            lognormal = (waves @ np.exp(-w * w * (u * u + 0.25) / 2)).real
            self._control[own] = black_price(k[own], w) + lognormal
            self._waves.append(waves)

    def volatilities(self, parameters: Array) -> Array:
        phi = characteristic(parameters, self._expiries, self._u)
        integrals = [(waves @ each).real for waves, each in zip(self._waves, phi, strict=True)]
        return self._options.implied((self._control - np.concatenate(integrals)) * self._scale)


def fit_heston(options: Options, held: Mapping[str, float]) -> tuple[dict[str, float], Array]:
    """All five parameters, and the volatilities that they give the options."""
    integrals, is_free = Integrals(options), np.array([name not in held for name in PARAMETERS])
    given = np.array([held.get(name, np.nan) for name in PARAMETERS])
    low, high = np.array([BOUNDS[name] for name in PARAMETERS])[is_free].T

    def whole(free: Array) -> Array:
        parameters = given.copy()
        parameters[is_free] = free
        return parameters

    def residuals(free: Array) -> Array:
        return np.asarray(integrals.volatilities(whole(free)) - options.volatilities)

    ends = options.times[[0, -1]]
    variances = [float(options.smile_at(t, options.forwards.at(t))) ** 2 for t in ends]
    best = given
    if is_free.any():
        starts = np.unique([np.array([*variances, *each])[is_free] for each in _STARTS], axis=0)
        found = (
            least_squares(
                residuals, x, bounds=(low, high), x_scale="jac", max_nfev=_MOST_ITERATIONS
            )
            for x in starts.clip(low, high)
        )
        best = whole(min(found, key=lambda each: float(each.cost)).x)
    return dict(zip(PARAMETERS, best.tolist(), strict=True)), integrals.volatilities(best)
