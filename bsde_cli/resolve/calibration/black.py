"""Black's formula for the option that is out of the money, and its inverse.

Prices are undiscounted and divided by the forward. With k = strike / forward, the deviation
w = σ √T, d = -log(k) / w + w / 2, and s = 1 for a call or -1 for a put,

    price = s (Φ(s d) - k Φ(s (d - w))),    ∂price/∂w = φ(d).
"""

import numpy as np
from scipy.special import ndtr

from bsde_cli.support.tensors import Array

LEAST_PRICE = 1e-13  # Below it, a model's price is rounding.
_NEWTON_STEPS, _SETTLED = 60, 1e-11


def black_price(k: Array, w: Array) -> Array:
    s, d = np.where(k < 1, -1, 1), -np.log(k) / w + w / 2
    return np.asarray(s * (ndtr(s * d) - k * ndtr(s * (d - w))))


def black_vega(k: Array, w: Array) -> Array:
    return np.asarray(np.exp(-((-np.log(k) / w + w / 2) ** 2) / 2) / np.sqrt(2 * np.pi))


def implied_deviation(k: Array, price: Array, guess: Array | None = None) -> Array:
    """Newton's method on log price, which is concave in w. No step more than doubles or halves w.

    A price beyond the bounds of no arbitrage is first moved just inside them.
    """
    wanted = np.log(np.clip(price, LEAST_PRICE, 0.999 * np.minimum(k, 1)))
    w = np.abs(np.log(k)) / 2 + 0.1 if guess is None else guess
    for _ in range(_NEWTON_STEPS):
        found = np.maximum(black_price(k, w), 1e-300)
        step = (wanted - np.log(found)) * found / np.maximum(black_vega(k, w), 1e-300)
        w = w + np.clip(step, -w / 2, w)
        if np.all(np.abs(step) < _SETTLED):
            break
    return np.asarray(w)
