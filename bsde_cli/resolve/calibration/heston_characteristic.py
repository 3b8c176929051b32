"""The characteristic function of Heston's model."""

import numpy as np

from bsde_cli.support.tensors import Array

_LEAST_VOL_OF_VOL = 1e-7


def characteristic(parameters: Array, maturity: Array | float, u: Array) -> Array:
    """φ of log(X / forward) at u - i/2, in a form without branch cuts or a small divisor.

    The parameters are in the order of `heston.PARAMETERS`.
    """
    variance, mean, speed, xi, rho = parameters
    xi, square = max(xi, _LEAST_VOL_OF_VOL), u * u + 0.25
    beta = speed - rho * xi * (1j * u + 0.5)
    root = np.sqrt(beta * beta + xi * xi * square)
    limit, gone = -square / (beta + root), -np.expm1(-root * maturity)
    change = xi * xi * limit * gone / (2 * root)
    logarithm = np.where(np.abs(change) < 1e-6, change * (1 - change / 2), np.log(1 + change))
    constant = speed * mean * (limit * maturity - 2 * logarithm / xi**2)
    return np.asarray(np.exp(constant - variance * square * gone / (2 * root * (1 + change))))
