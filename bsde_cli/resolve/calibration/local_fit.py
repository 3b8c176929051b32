"""A smooth local volatility through the quotes, by penalised least squares.

The unknowns are log σ at the nodes of the very surface that the paths will use, so nothing is lost
in sampling it. Any positive local volatility is free of arbitrage. The sum that is minimised is

    mean (fitted - quoted volatility)² + λ_s² mean (Δ² log σ)² + λ_t² mean (Δ log σ)²,

with second differences along the levels and first differences along the times. That is Tikhonov
regularisation, as in Lagnado and Osher (1997).
"""

import numpy as np
from scipy.optimize import least_squares

from bsde_cli.resolve.calibration.black import black_vega
from bsde_cli.resolve.calibration.dupire import ForwardEquation
from bsde_cli.resolve.calibration.options import Options
from bsde_cli.support.tensors import Array

_LEVELS, _MOST_TIMES = 25, 24
# As the ratio of its two ends. A longer period between expiries is cut, or the first one's wings
# spread into it: from 6 weeks to 18 months, that cost 2.7 points.
_LONGEST_PERIOD = 2.5
# On 155 quotes of an index these cost 0.03 points of fit. At a sixth of them, σ has spikes.
_LAMBDA_S, _LAMBDA_T = 0.02, 0.004
_SLOPE_SHARE = 0.02  # of λ_s, on first differences. It keeps σ flat where no quote says otherwise.
_LEAST, _MOST = 0.005, 2.99  # A surface takes anything higher for a percentage.
_MOST_ITERATIONS, _GAIN = 25, 0.003
_DIGITS = 5


def _nodes(options: Options) -> tuple[Array, Array]:
    """A time in the middle of each period, and levels that are closest together at the spot."""
    expiries = np.array(list(options.by_expiry))
    picked = np.linspace(0, len(expiries) - 1, min(len(expiries), _MOST_TIMES)).round()
    ends = expiries[picked.astype(int)]
    parts = np.ceil(np.diff(np.log(ends)) / np.log(_LONGEST_PERIOD)).astype(int)
    cut = (np.geomspace(a, b, n + 1)[1:] for a, b, n in zip(ends, ends[1:], parts, strict=False))
    ends = np.concatenate([ends[:1], *cut])
    spot, first = options.forwards.spot, float(expiries[0])
    width = 2 * options.smile_at(first, spot) * np.sqrt(first)
    log_k = np.log(options.strikes / spot)
    low, high = np.arcsinh([min(log_k.min() / width, -1), max(log_k.max() / width, 1)])
    spots = spot * np.exp(width * np.sinh(np.linspace(low, high, _LEVELS)))
    return (ends + np.append(0, ends[:-1])) / 2, np.array([float(f"{each:.7g}") for each in spots])


def penalty_of(
    times: int, levels: int, across: float = 1.0, along: float = 1.0, order_in_time: int = 1
) -> Array:
    """`across` multiplies λ_s, and `along` multiplies λ_t."""

    def differences(count: int, order: int) -> Array:
        return np.diff(np.eye(count), order, axis=0)

    parts = (
        across * _LAMBDA_S * np.kron(np.eye(times), differences(levels, 2)),
        across * _LAMBDA_S * _SLOPE_SHARE * np.kron(np.eye(times), differences(levels, 1)),
        along * _LAMBDA_T * np.kron(differences(times, order_in_time), np.eye(levels)),
    )
    return np.asarray(np.vstack(parts) / np.sqrt(times * levels))


def volatility_slopes(options: Options, equation: ForwardEquation, sigma: Array) -> Array:
    """Of each implied volatility in log σ at each node, as `[option, node]`."""
    (prices, slopes), roots = equation.prices(sigma, with_derivatives=True), np.sqrt(options.times)
    vegas = black_vega(options.k, options.implied(prices) * roots) * roots
    return np.asarray(slopes * sigma.ravel() / vegas[:, None])


def fit_surface(options: Options) -> tuple[Array, Array, Array]:
    """The times, the levels, and σ as `[time, level]`."""
    times, spots = _nodes(options)
    equation, penalty = ForwardEquation(options, times, spots), penalty_of(len(times), len(spots))
    expiries, size = np.array(list(options.by_expiry)), np.sqrt(len(options.times))
    start = np.array(
        [options.smile_at(each, spots) for each in expiries[expiries.searchsorted(times)]]
    )

    def residuals(log_sigma: Array) -> Array:
        fitted = options.implied(equation.prices(np.exp(log_sigma).reshape(start.shape))[0])
        return np.append((fitted - options.volatilities) / size, penalty @ log_sigma)

    def jacobian(log_sigma: Array) -> Array:
        sigma = np.exp(log_sigma).reshape(start.shape)
        return np.vstack([volatility_slopes(options, equation, sigma) / size, penalty])

    bounds = np.log([_LEAST, _MOST])
    guess = np.log(start.clip(2 * _LEAST, _MOST / 2)).ravel()
    found = least_squares(
        residuals, guess, jacobian, bounds, ftol=_GAIN, gtol=None, max_nfev=_MOST_ITERATIONS
    )
    return times, spots, np.exp(found.x).reshape(start.shape).round(_DIGITS)


def surface_volatilities(options: Options, times: Array, spots: Array, sigma: Array) -> Array:
    """The implied volatilities that a surface gives these options."""
    return options.implied(ForwardEquation(options, times, spots).prices(sigma)[0])
