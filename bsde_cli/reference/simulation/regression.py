"""Longstaff and Schwartz's (2001) exercise policy.

The policy is fitted on paths of its own and valued on others. It cannot beat the optimal one, so
the value is a lower bound where the holder chooses, and an upper bound where the issuer does.
"""

from typing import NamedTuple

import numpy as np

from bsde_cli.reference.simulation.cash_flows import CashFlows, ExerciseDate
from bsde_cli.support.tensors import Array

_KNOTS = np.array([0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97])  # quantiles of the level
_FEWEST_PATHS = 200  # With fewer in the money, the policy does not exercise on that date.
_RIDGE = 1e-9


class Fit(NamedTuple):
    centre: Array
    scale: Array
    knots: Array
    weights: Array


def _numbers(date: ExerciseDate) -> Array:
    """As `[number, path]`, on the paths that may exercise."""
    given = np.broadcast_arrays(date.level, date.amount / date.deflator, *date.others)
    return np.array(given, float)[:, date.is_open]


def _basis(numbers: Array, centre: Array, scale: Array, knots: Array) -> Array:
    """A linear spline in the level, the amount, and a quadratic in all but the amount."""
    level, amount, *others = (numbers - centre) / scale
    state = np.array([level, *others])
    first, second = np.triu_indices(len(state))
    hinges = np.maximum(level - knots[:, None], 0)
    return np.vstack([np.ones_like(level), amount, state, hinges, state[first] * state[second]])


def _fitted(date: ExerciseDate, later: Array) -> Fit | None:
    """Regress the continuation value, deflated to the exercise date, on the state there."""
    if date.is_open.sum() < _FEWEST_PATHS:
        return None
    numbers = _numbers(date)
    centre, scale = numbers.mean(1, keepdims=True), numbers.std(1, keepdims=True)
    scale = np.where(scale > 1e-9 * np.abs(centre), scale, np.inf)  # A constant drops out.
    knots = np.quantile((numbers[0] - centre[0]) / scale[0], _KNOTS)
    basis = _basis(numbers, centre, scale, knots)
    gram = basis @ basis.T + _RIDGE * basis.shape[1] * np.eye(len(basis))
    target = (later / date.deflator)[date.is_open]
    return Fit(centre, scale, knots, np.linalg.solve(gram, basis @ target))


def _after_choosing(date: ExerciseDate, fit: Fit | None, total: Array, chooser: int) -> Array:
    if fit is None:
        return total
    continuation = fit.weights @ _basis(_numbers(date), *fit[:3])
    takes = date.is_open.copy()
    takes[date.is_open] = chooser * ((date.amount / date.deflator)[date.is_open] - continuation) > 0
    return np.where(takes, date.paid_before + date.amount, total)


def fitted_policy(flows: CashFlows) -> list[Fit | None]:
    """One fit for each exercise date."""
    total, fits = flows.total, []
    for date in reversed(flows.exercise_dates):
        fits.append(_fitted(date, total - date.paid_before))
        total = _after_choosing(date, fits[-1], total, flows.chooser)
    return fits[::-1]


def payments_under(policy: list[Fit | None], flows: CashFlows) -> Array:
    """The discounted sum on each path."""
    total = flows.total
    for date, fit in zip(reversed(flows.exercise_dates), reversed(policy), strict=True):
        total = _after_choosing(date, fit, total, flows.chooser)
    return total
