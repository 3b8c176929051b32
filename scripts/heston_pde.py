"""Finite differences for one asset under Heston's dynamics at one rate, as truth for the study.

    u_t + ½ v S² u_SS + ρ ξ v S u_Sv + ½ ξ² v u_vv + (r - q) S u_S + κ (θ - v) u_v - r u = 0.

Both axes are stretched by a sinh and differenced centrally. Time steps are the second-order
backward differences (BDF2), after an implicit Euler step at each date. It takes legs, with a
barrier or Bermudan dates, and shares no code with the solver.
"""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.interpolate import RectBivariateSpline
from scipy.sparse.linalg import splu

_SAMPLES_A_CELL = 64


def _stretched(low, centre, high, width, nodes):
    ends = np.arcsinh((np.array([low, high]) - centre) / width)
    return centre + width * np.sinh(np.linspace(*ends, nodes))


def _differences(nodes):
    """The first and second derivative. At both ends they are one-sided, and zero."""
    down, up = np.diff(nodes)[:-1], np.diff(nodes)[1:]

    def matrix(lower, upper, first, last):
        lower, upper = np.append(lower, last), np.append(first, upper)
        middle = -np.append(0, lower) - np.append(upper, 0)
        return sparse.diags([lower, middle, upper], [-1, 0, 1])

    span = down + up
    return (
        matrix(-up / (down * span), down / (up * span), 1 / down[0], -1 / up[-1]),
        matrix(2 / (down * span), 2 / (up * span), 0, 0),
    )


def _operator(market, rate, s, v):
    (ds, dss), (dv, dvv) = _differences(s), _differences(v)
    ds, dss = sparse.diags(s) @ ds, sparse.diags(s * s) @ dss
    xi, times_v = market.vol_of_vol, sparse.diags(v)
    pull = sparse.diags(market.reversion * (market.mean_variance - v))
    return (
        sparse.kron(dss, times_v / 2)
        + sparse.kron(ds, market.variance_correlation * xi * times_v @ dv)
        + sparse.kron(ds, (rate - market.dividend) * sparse.eye(len(v)))
        + sparse.kron(sparse.eye(len(s)), xi**2 / 2 * times_v @ dvv + pull @ dv)
        - rate * sparse.eye(len(s) * len(v))
    )


def _cell_means(function, s):
    edges = np.concatenate([s[:1], (s[1:] + s[:-1]) / 2, s[-1:]])
    half = np.minimum(s - edges[:-1], edges[1:] - s)[:, None]
    shares = (np.arange(_SAMPLES_A_CELL) + 0.5) / _SAMPLES_A_CELL * 2 - 1
    return function(s[:, None] + half * shares).mean(1)[:, None]


def _legs(legs, s):
    def pays(leg):
        excess = (s - leg.strike) * (-1 if leg.kind.endswith("put") else 1)
        if leg.kind.startswith("digital"):
            return excess > 0
        return excess if leg.kind == "forward" else np.maximum(excess, 0)

    return sum(leg.quantity * pays(leg) for leg in legs)


def _solved(problem, fineness, barrier, less=0.0, rebate=0.0):
    """Price, delta, gamma and vega of the legs `less` an amount, with `barrier` as a knock-out."""
    market, payoff = problem.dynamics, problem.payoff
    spot, maturity = market.spot, payoff.maturity
    usual = max(market.variance, market.mean_variance)
    tail = market.vol_of_vol**2 * min(maturity, 1 / market.reversion) / 2
    width = math.sqrt(usual * maturity)
    ends = [0.0, spot * math.exp(3 * width + 3 * math.sqrt((usual + 2 * tail) * maturity))]
    is_continuous = barrier is not None and barrier.dates == "continuous"
    is_up = barrier is not None and barrier.kind.startswith("up")
    if is_continuous:
        ends[is_up] = barrier.level
    s = _stretched(ends[0], spot, ends[1], spot * width * 0.7, 100 * fineness + 1)
    v = _stretched(0, 0, 4 * usual + 14 * tail, market.variance / 10, 28 * fineness + 1)
    is_free = np.ones((len(s), len(v)))
    is_free[-1 if is_up else 0] = not is_continuous
    operator = sparse.diags(is_free.ravel()) @ _operator(market, problem.generator.rate, s, v)
    offer = _cell_means(lambda x: _legs(payoff.as_claim.legs, x), s)
    u = np.where(is_free, offer - less, rebate)
    is_bermudan = payoff.exercise != "european"
    is_dated = barrier is not None and not is_continuous
    dates = payoff.exercise if is_bermudan else barrier.dates if is_dated else 1
    steps = fineness * math.ceil(40 / math.sqrt(dates))
    dt, identity = maturity / dates / steps, sparse.eye(u.size)
    euler, bdf2 = (splu((identity - share * dt * operator).tocsc()) for share in (1, 2 / 3))
    for _ in range(dates):
        if is_bermudan:
            u = np.maximum(u, offer)
        if is_dated:
            hit = _cell_means(lambda x: (x >= barrier.level) == is_up, s)
            u = u + hit * (rebate - u)
        earlier, u = u.ravel(), euler.solve(u.ravel())
        for _ in range(steps - 1):
            earlier, u = u, bdf2.solve((4 * u - earlier) / 3)
        u = u.reshape(is_free.shape)
    spline = RectBivariateSpline(s, v, u)
    found = [spline(spot, market.variance, *order).item() for order in ((0, 0), (1, 0), (2, 0))]
    return np.array([*found, 2 * market.variance**0.5 * spline(spot, market.variance, 0, 1).item()])


def _figures(problem, fineness):
    barrier = problem.payoff.barrier
    if barrier is None or barrier.kind.endswith("out"):
        return _solved(problem, fineness, barrier, rebate=barrier.rebate if barrier else 0.0)
    # A knock-in is the plain option, less a knock-out that pays the legs less the rebate.
    return _solved(problem, fineness, None) - _solved(problem, fineness, barrier, barrier.rebate)


def heston_answer(problem, fineness=(1, 2, 4)):
    """Price, delta, gamma and vega by Richardson extrapolation, and how far each may be off."""
    coarser, finer = (b + (b - a) / 3 for a, b in pairwise(_figures(problem, n) for n in fineness))
    return finer, np.abs(finer - coarser)
