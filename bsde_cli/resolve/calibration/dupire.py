"""The prices of all calls under a local volatility, by the forward equation of Dupire (1994).

Divide the undiscounted call and its strike by G(T), the forward without cash dividends. Then

    ∂c/∂T = ½ σ(T, G(T) y)² y² ∂²c/∂y²,    c(0, y) = (1 - y)⁺,

and at a cash dividend c(y) becomes c(y + cash / G). The steps are Crank-Nicolson's, after a few
implicit ones that damp the kink.

σ is bilinear between its nodes and flat beyond them, as on the solver's paths. The derivatives of c
in the nodes' values solve the same equation with a source, so they share each step's matrix.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dgtsv

from bsde_cli.resolve.calibration.options import Options
from bsde_cli.support.tensors import Array

# With these, a flat volatility comes back within 0.03 points up to three deviations from the money.
_NODES, _STEPS, _FIRST_STEPS, _FEWEST_STEPS = 401, 80, 24, 6
_IMPLICIT_STEPS = 2
_DEVIATIONS = 4.0  # how far the grid reaches beyond the strikes


def _hats(nodes: Array, at: Array) -> Array:
    """The weight of each node in linear interpolation, as `[point, node]`."""
    place = np.interp(at, nodes, np.arange(len(nodes)))
    return np.asarray(np.maximum(1 - np.abs(place[:, None] - np.arange(len(nodes))), 0))


def _levels(options: Options) -> Array:
    """y, closest together around 1, where the first expiry needs it."""
    log_y = np.log(options.strikes / options.forwards.without_cash(options.times))
    reach = _DEVIATIONS * options.deviations.max()
    width = options.deviations.min()
    low, high = np.arcsinh(
        np.array([min(log_y.min(), 0) - reach, max(log_y.max(), 0) + reach]) / width
    )
    step = (high - low) / (_NODES - 1)
    return np.asarray(np.exp(width * np.sinh(step * (np.arange(_NODES) + round(low / step)))))


def _times(options: Options, others: Array) -> Array:
    """Even in √T between the expiries, with the `others` among them."""
    roots, times = np.sqrt([0, *options.by_expiry]), list(options.by_expiry)
    for begin, end in pairwise(roots):
        fewest = _FEWEST_STEPS if begin else _FIRST_STEPS
        count = max(math.ceil(_STEPS * (end - begin) / roots[-1]), fewest)
        times += list(np.linspace(begin, end, count + 1)[1:-1] ** 2)
    return np.union1d([0, *times], others[(others > 0) & (others < options.times[-1])])


class ForwardEquation:
    """For these options, and any surface on these `times` and `spots`."""

    def __init__(self, options: Options, times: Array, spots: Array) -> None:
        forwards = options.forwards
        self._options, self._spots = options, spots
        self._y = y = _levels(options)
        self._t = _times(options, np.append(times, forwards.payouts[:, 0]))
        middles = (self._t[1:] + self._t[:-1]) / 2
        self._in_time, self._g = _hats(times, middles), forwards.without_cash(middles)
        down, up = np.diff(y)[:-1], np.diff(y)[1:]
        # These are the weights of ½ y² ∂²/∂y² on the two neighbours. c is linear at both ends.
        self._lower, self._upper = (np.pad(y[1:-1] ** 2 / (e * (down + up)), 1) for e in (down, up))

    def _curvature(self, c: Array) -> Array:
        rises = np.diff(c)
        return np.asarray(self._upper * np.append(rises, 0) - self._lower * np.append(0, rises))

    def _solved(self, weight: Array, right: Array) -> Array:
        lower, upper = weight * self._lower, weight * self._upper
        return np.asarray(dgtsv(-lower[1:], 1 + lower + upper, -upper[:-1], right)[3])

    def prices(self, sigma: Array, with_derivatives: bool = False) -> tuple[Array, Array]:
        """Prices as in `black` for σ `[time, spot]`, and their derivatives `[option, node]`."""
        options, y, forwards = self._options, self._y, self._options.forwards
        c, width = np.maximum(1 - y, 0), sigma.shape[1]
        dc = np.zeros((len(y), sigma.size * with_derivatives), order="F")
        found, columns = np.zeros((len(options.times), 1 + dc.shape[1])), 0
        for i, (t, dt) in enumerate(zip(self._t[1:], np.diff(self._t), strict=True)):
            theta, in_time = 1.0 if i < _IMPLICIT_STEPS else 0.5, self._in_time[i]
            local = np.interp(self._g[i] * y, self._spots, in_time @ sigma)
            # An implicit step of θ Δt, continued in a straight line, is the θ-scheme's step.
            between = self._solved(theta * dt * local**2, c)
            c = c + (between - c) / theta
            if with_derivatives:
                rows = np.flatnonzero(in_time)
                columns = (rows[-1] + 1) * width  # No later node has acted yet.
                source = 2 * theta * dt * local * self._curvature(between)
                source = source[:, None] * _hats(self._spots, self._g[i] * y)
                right = dc[:, :columns].copy("F")
                for row in rows:
                    right[:, row * width : (row + 1) * width] += in_time[row] * source
                solved = self._solved(theta * dt * local**2, right)
                dc[:, :columns] += (solved - dc[:, :columns]) / theta
            if cash := forwards.cash_shares[forwards.payouts[:, 0] == t].sum():
                moved = CubicSpline(y, np.column_stack([c, dc]))(np.minimum(y + cash, y[-1]))
                c, dc = moved[:, 0], np.asfortranarray(moved[:, 1:])
            if own := options.by_expiry.get(t):
                g = forwards.without_cash(t)
                at_strikes = CubicSpline(y, np.column_stack([c, dc]))(options.strikes[own] / g)
                found[own] = at_strikes * g / options.forward[own, None]
        return found[:, 0] - np.maximum(1 - options.k, 0), found[:, 1:]
