"""A band of volatilities as the references see it."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from bsde_cli.spec.dynamics.black_scholes import BlackScholes
from bsde_cli.spec.dynamics.uncertain_volatility import UncertainVolatility
from bsde_cli.support.tensors import Array
from bsde_cli.units.numbers import percentage

_SWEEPS, _STARTS = 20, 16
_ON_THE_EDGE = 1e-4  # as a share of the variances
_EVERY_CORNER_UP_TO = 3  # assets


def _furthest(dynamics: UncertainVolatility, direction: Array) -> Array:
    """The pair of `choices_of_a_geometric_mean` that lies furthest in a direction. That maximises
    a quadratic form in σ, which is done one asset at a time, from several corners."""
    process, d, pairs = dynamics.as_process.band, dynamics.assets, list[tuple[float, float]]()
    low, high = process.low[:, None], process.high[:, None]
    is_high = np.random.default_rng(0).random((d, _STARTS)) < np.linspace(0, 1, _STARTS)
    for matrix in (each.matrix() for each in process.correlations):
        form = direction[0] * matrix / d + direction[1] * np.eye(d)
        sigma = np.where(is_high, high, low)
        for _ in range(_SWEEPS):
            before = sigma.copy()
            for i, own in enumerate(np.diag(form)):
                across = form[i] @ sigma - own * sigma[i]
                end = np.where(own * (low[i] + high[i]) + 2 * across > 0, high[i], low[i])
                sigma[i] = np.clip(-across / own, low[i], high[i]) if own < 0 else end
            if np.allclose(sigma, before, rtol=_ON_THE_EDGE):
                break
        pairs += zip((sigma * (matrix @ sigma)).sum(0) / d**2, (sigma**2).mean(0), strict=True)
    return np.array(max(pairs, key=lambda pair: direction @ pair))


def choices_of_a_geometric_mean(dynamics: UncertainVolatility) -> Array:
    """Pairs of the mean's variance and the assets' mean variance, as `[choice, 2]`.

    The mean's equation is linear in the pair, so only the corners of their convex hull count.
    """

    def between(a: Array, b: Array) -> Iterator[Array]:
        outward = np.array([b[1] - a[1], a[0] - b[0]])
        c = _furthest(dynamics, outward)
        if outward @ (c - a) > _ON_THE_EDGE * np.abs(outward) @ c:
            yield from (*between(a, c), c, *between(c, b))

    least, most = (_furthest(dynamics, np.array([0.0, way])) for way in (-1, 1))
    if np.allclose(least, most, rtol=1e-12, atol=0):  # Only the correlations are in doubt.
        least, most = (_furthest(dynamics, np.array([way, 0.0])) for way in (-1, 1))
    return np.array([least, *between(least, most), most, *between(most, least)])


def constant_choices(dynamics: UncertainVolatility) -> Iterator[BlackScholes]:
    """The middle of the band and its corners, or for many assets its two ends."""
    low, high = dynamics.each("volatility_low"), dynamics.each("volatility_high")
    d = dynamics.assets
    corners = product((0, 1), repeat=d) if d <= _EVERY_CORNER_UP_TO else (0, 1)
    sigmas = np.unique([low + (high - low) * np.array(each) for each in (0.5, *corners)], axis=0)
    shared = {
        key: getattr(dynamics, key) for key in ("spot", "drift", "dividend", "payouts", "names")
    }
    for sigma, correlation in product(sigmas, dynamics.correlations()):
        volatility = [percentage(each) for each in sigma]
        yield BlackScholes(**shared, volatility=volatility, correlation=correlation)
