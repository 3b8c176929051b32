"""One time step of the finite differences, with a choice among several linear operators.

An operator is `[3, node]`: each node's weights on its lower neighbour, itself and its upper one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from bsde_cli.support.tensors import Array

_SETTLED = 1e-12


class Bounds(NamedTuple):
    fixed: Array | None = None  # the values beyond a barrier, and NaN elsewhere
    obstacle: Array | None = None  # what the holder may take at any time


def operator_of(spots: Array, deviation: Array, drift: Array, discount: Array | float) -> Array:
    """Each node's weights on its lower neighbour, itself and its upper neighbour."""
    gaps = np.diff(spots)
    down, up = gaps[:-1], gaps[1:]
    local = deviation[1:-1]
    # Where central differences would not be monotone, add just enough diffusion.
    variance = np.maximum(local**2, np.maximum(drift[1:-1] * up, -drift[1:-1] * down))
    lower, upper = np.zeros_like(spots), np.zeros_like(spots)
    lower[1:-1] = (variance - drift[1:-1] * up) / (down * (down + up))
    upper[1:-1] = (variance + drift[1:-1] * down) / (up * (down + up))
    upper[0], lower[-1] = drift[0] / gaps[0], -drift[-1] / gaps[-1]  # u is linear at both ends
    return np.stack([lower, -lower - upper - discount, upper])


def applied(operators: Array, value: Array) -> Array:
    result = operators[..., 1, :] * value
    result[..., 1:] += operators[..., 0, 1:] * value[..., :-1]
    result[..., :-1] += operators[..., 2, :-1] * value[..., 1:]
    return np.asarray(result)


def _invert(operator: Array, dt: float, known: Array) -> Array:
    lower, middle, upper = -dt * operator
    *_, solved, singular = scipy.linalg.lapack.dgtsv(lower[1:], 1 + middle, upper[:-1], known)
    if singular:
        raise np.linalg.LinAlgError("a step of the finite differences is singular")
    return np.asarray(solved)


def _chosen(operators: Array, rates: Array) -> Array:
    operator, best = operators[0], rates[0]
    for other, rate in zip(operators[1:], rates[1:], strict=True):
        operator, best = np.where(rate > best, other, operator), np.maximum(best, rate)
    return np.asarray(operator)


def policy_iteration(
    operators: Array, value: Array, sign: float, bounds: Bounds, implicit: float, explicit: float
) -> Array:
    """On the accounts, which `sign` turns from the dearest to the cheapest, and on exercise, where
    the holder chooses the higher price on both sides."""
    fixed, obstacle = bounds
    rates = sign * applied(operators, value)
    known = value + explicit * sign * rates.max(0)
    held = np.zeros(len(value), bool) if fixed is None else ~np.isnan(fixed)
    if fixed is not None:
        known = np.where(held, fixed, known)
    stops = np.zeros_like(held) if obstacle is None else (value <= obstacle) & ~held
    for _ in range(len(value)):  # the boundary of exercise may move by only one node a round
        operator = _chosen(operators, rates)
        if fixed is not None or obstacle is not None:
            operator = np.where(held | stops, 0, operator)
        wanted = known if obstacle is None else np.where(stops, obstacle, known)
        value = _invert(operator, implicit, wanted)
        rates = sign * applied(operators, value)
        miss = value - implicit * sign * rates.max(0) - known
        if obstacle is not None:
            stops = (value - obstacle < miss) & ~held
            miss = np.minimum(miss, value - obstacle)
        # A long step magnifies rounding, which no policy can remove.
        noise = _SETTLED * (1 + 1e-2 * implicit * np.abs(operators[0, 1]).max())
        if np.abs(miss[~held]).max(initial=0) <= noise * np.abs(value).max():
            break
    return value


def with_sign_dependent_discount(
    step: Callable[[Array], Array], operators: Array, value: Array, spreads: Sequence[float]
) -> Array:
    """`step(operators)`, with one extra discount rate where the value is positive and another where
    it is negative. The sign is that before the step. Where it changes, the value is of the order of
    the step, and so the scheme keeps its order."""
    if not any(spreads):
        return step(operators)
    operators = operators.copy()
    operators[:, 1] -= np.where(value > 0, *spreads)
    return step(operators)


def piecewise_constant(
    operators: Array, value: Array, sign: float, bounds: Bounds, implicit: float, explicit: float
) -> Array:
    """For the paper's tables, which have no bounds."""
    held = [_invert(each, implicit, value + explicit * applied(each, value)) for each in operators]
    return np.asarray(sign * np.max(sign * np.array(held), 0))
