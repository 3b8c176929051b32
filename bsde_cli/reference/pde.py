"""Finite differences for the one-asset pricing equation, a Hamilton-Jacobi-Bellman PDE:

    u_t + ½ σ(S)² u_SS + max over r in {r_l, r_b} of ((r - q) S u_S - r u) = 0.

The lower price takes the minimum. Crank-Nicolson with policy iteration is second order in space
and time; the other three schemes are first order in time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from scipy.linalg import solve_banded

from bsde_cli.problem.contracts.leg import Leg
from bsde_cli.problem.contracts.terms import Terms
from bsde_cli.problem.generators.rates import Curve
from bsde_cli.reference.dates import Actions, cell_edges
from bsde_cli.reference.surface import Surface
from bsde_cli.support.tensors import Array

Stepping = Literal["implicit", "crank_nicolson"]
Control = Literal["policy_iteration", "piecewise_constant"]

_NODES, _STEPS, _REFINEMENTS = 4001, 400, (1, 2, 4)
_AGREEMENT = 2e-5  # of the values within a deviation of the spot
_DEVIATIONS = 6.0  # how far the grid reaches beyond the spots of interest
_DAMPING_STEPS = 4  # fully implicit, because Crank-Nicolson rings at a kink (Rannacher)
_KEPT_DATES = 400
_SETTLED = 1e-12


@dataclass(frozen=True)
class OneAsset:
    spot: float
    volatility: float
    maturity: float
    legs: Sequence[Leg]
    lending: Curve
    borrowing: Curve
    dividend: float = 0.0
    elasticity: float = 1.0
    spot_range: tuple[float, float] | None = None
    terms: Terms | None = None  # of a contract with dates


def solve_pde(
    market: OneAsset,
    side: str,
    *,
    nodes: int = _NODES,
    steps: int = _STEPS,
    stepping: Stepping = "crank_nicolson",
    control: Control = "policy_iteration",
) -> Surface:
    sign = 1.0 if side == "upper" else -1.0
    spots = _space_grid(market, nodes)
    if market.terms and market.terms.chooses_at_any_time:
        # The holder may stop just at a kink, and would stop late at one between two nodes.
        for strike in (leg.strike for leg in market.legs if spots[1] < leg.strike < spots[-2]):
            spots[np.abs(spots - strike).argmin()] = strike
    actions = Actions(market.terms, spots) if market.terms and market.terms.acts_early else None
    advance: Any = _policy_iteration if control == "policy_iteration" else _piecewise_constant
    if actions and (obstacle := actions.obstacle()) is not None:
        advance = partial(_with_obstacle, sign, sign * obstacle)
    operator = cache(partial(_operator, market, spots))
    payoff = _cell_averaged_payoff(market.legs, spots)
    values = actions.final(payoff) if actions else payoff[None]
    stretches = _time_grid(market, steps, graded=stepping == "crank_nicolson")
    stride = max(1, sum(map(len, stretches)) // _KEPT_DATES)
    kept = {}
    for times in reversed(stretches):
        if actions:
            values = actions.before(times[-1], values)
        kept[np.nextafter(times[-1], 0)] = values
        for done, index in enumerate(range(len(times) - 2, -1, -1)):
            dt = times[index + 1] - times[index]
            rates = (c.at(times[index] + dt / 2) for c in (market.lending, market.borrowing))
            operators = [operator(float(rate)) for rate in rates]
            implicit = dt if stepping == "implicit" or done < _DAMPING_STEPS else dt / 2
            values = sign * np.stack(
                [advance(operators, sign * layer, implicit, dt - implicit) for layer in values]
            )
            if index % stride == 0:
                kept[times[index]] = values
    layers = actions.layers if actions else np.zeros((1, 0))
    return Surface(np.array(list(kept))[::-1], spots, layers, np.array(list(kept.values()))[::-1])


def settled_surface(market: OneAsset, side: str) -> Surface | None:
    """From the first grid that agrees with one half as fine, or None if none does."""
    coarse = solve_pde(market, side, nodes=_NODES // 2 + 1, steps=_STEPS // 2)
    reach = min(market.volatility * math.sqrt(market.maturity), 1)
    near = np.clip(market.spot * np.exp([-reach, 0, reach]), coarse.spots[0], coarse.spots[-1])
    for factor in _REFINEMENTS:
        fine = solve_pde(market, side, nodes=factor * (_NODES - 1) + 1, steps=factor * _STEPS)
        change = abs(fine.value(market.spot) - coarse.value(market.spot))
        if change <= _AGREEMENT * np.abs(fine.value(near)).max():
            return fine
        coarse = fine
    return None


def _space_grid(market: OneAsset, nodes: int) -> Array:
    low, high = market.spot_range or (market.spot, market.spot)
    rates = np.concatenate([market.lending.rates, market.borrowing.rates])
    reach = _DEVIATIONS * market.volatility * np.sqrt(market.maturity)
    reach += np.abs(rates - market.dividend).max() * market.maturity
    top = high * np.exp(reach)
    if market.elasticity == 1:
        return np.geomspace(low * np.exp(-reach), top, nodes)
    # Lower elasticities reach zero: even spacing near it, logarithmic far above.
    bottom, knee = max(low - reach * market.spot, 0.0), low / 10
    stretched = np.linspace(np.arcsinh(bottom / knee), np.arcsinh(top / knee), nodes)
    return np.asarray(knee * np.sinh(stretched))


def _time_grid(market: OneAsset, steps: int, graded: bool) -> list[Array]:
    """The times from each of the contract's dates to the next, with the rates' jumps among them.

    Grading puts short steps before each date, where the solution is rough.
    """
    dates = market.terms.dates if market.terms else [market.maturity]
    jumps = np.union1d(market.lending.times, market.borrowing.times)
    stretches = []
    for begin, end in pairwise([0.0, *dates]):
        count = math.ceil(steps * math.sqrt((end - begin) / market.maturity))
        inner = end - (end - begin) * np.linspace(1, 0, count + 1)[1:] ** (2 if graded else 1)
        stretches.append(np.union1d([begin, *inner], jumps[(jumps > begin) & (jumps < end)]))
    return stretches


def _cell_averaged_payoff(legs: Sequence[Leg], spots: Array) -> Array:
    """Averaging keeps second order wherever a strike falls between the nodes."""
    edges = cell_edges(spots)
    width = np.diff(edges)
    payoff = np.zeros_like(spots)
    for leg in legs:
        excess = leg.direction * (spots - leg.strike)
        if leg.kind == "forward":
            pays = excess
        elif leg.is_digital:
            above = np.clip((edges[1:] - leg.strike) / width, 0, 1)
            pays = above if leg.direction > 0 else 1 - above
        else:
            near = np.abs(excess) < width / 2
            pays = np.where(near, (excess + width / 2) ** 2 / (2 * width), np.maximum(excess, 0))
        payoff += leg.quantity * pays
    return payoff


def _operator(market: OneAsset, spots: Array, rate: float) -> Array:
    """Each node's weights on its lower neighbour, itself and its upper neighbour."""
    gaps = np.diff(spots)
    down, up = gaps[:-1], gaps[1:]
    drift = (rate - market.dividend) * spots
    local = market.volatility * market.spot * (spots[1:-1] / market.spot) ** market.elasticity
    # Where central differences would not be monotone, add just enough diffusion.
    variance = np.maximum(local**2, np.maximum(drift[1:-1] * up, -drift[1:-1] * down))
    lower, upper = np.zeros_like(spots), np.zeros_like(spots)
    lower[1:-1] = (variance - drift[1:-1] * up) / (down * (down + up))
    upper[1:-1] = (variance + drift[1:-1] * down) / (up * (down + up))
    upper[0], lower[-1] = drift[0] / gaps[0], -drift[-1] / gaps[-1]  # u is linear at both ends
    return np.stack([lower, -lower - upper - rate, upper])


def _apply(operator: Array, value: Array) -> Array:
    result = operator[1] * value
    result[1:] += operator[0, 1:] * value[:-1]
    result[:-1] += operator[2, :-1] * value[1:]
    return np.asarray(result)


def _invert(operator: Array, dt: float, known: Array) -> Array:
    bands = -dt * np.stack([np.roll(operator[2], 1), operator[1], np.roll(operator[0], -1)])
    bands[1] += 1
    return np.asarray(solve_banded((1, 1), bands, known, overwrite_ab=True, check_finite=False))


def _policy_iteration(
    operators: list[Array], value: Array, implicit: float, explicit: float
) -> Array:
    lend, borrow = (_apply(operator, value) for operator in operators)
    known = value + explicit * np.maximum(lend, borrow)
    borrows = borrow > lend
    for _ in range(20):
        value = _invert(np.where(borrows, operators[1], operators[0]), implicit, known)
        advantage = _apply(operators[1] - operators[0], value)
        # Where cash is zero to rounding, the policy flips for ever without changing the value.
        matters = np.abs(advantage) * implicit > 1e-12 * np.abs(value).max()
        if not np.any(matters & (borrows != (advantage > 0))):
            break
        borrows = advantage > 0
    return value


def _with_obstacle(
    sign: float,
    obstacle: Array,
    operators: list[Array],
    value: Array,
    implicit: float,
    explicit: float,
) -> Array:
    """Policy iteration on the rate and on exercise. The holder chooses the higher price on both
    sides, so for sign * u the obstacle lies below the upper side and above the lower."""
    lend, borrow = (_apply(operator, value) for operator in operators)
    known = value + explicit * np.maximum(lend, borrow)
    stops = sign * (value - obstacle) <= 0
    for done in range(len(value)):  # the boundary may move by only one node a round
        operator = np.where(stops, 0, np.where(borrow > lend, operators[1], operators[0]))
        last, value = value, _invert(operator, implicit, np.where(stops, obstacle, known))
        if done and np.abs(value - last).max() <= _SETTLED * np.abs(value).max():
            break
        lend, borrow = (_apply(operator, value) for operator in operators)
        surplus = value - implicit * np.maximum(lend, borrow) - known
        stops = sign * (value - obstacle) < sign * surplus
    return value


def _piecewise_constant(
    operators: list[Array], value: Array, implicit: float, explicit: float
) -> Array:
    held = [_invert(each, implicit, value + explicit * _apply(each, value)) for each in operators]
    return np.asarray(np.maximum(*held))
