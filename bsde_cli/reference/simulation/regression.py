"""Longstaff and Schwartz's (2001) rule of exercise.

The rule is fitted on paths of its own and valued on others. No rule beats the best one, so the
value is a lower bound where the holder chooses, and an upper bound where the issuer does.
"""

from typing import NamedTuple

import numpy as np

from bsde_cli.reference.simulation.ledger import Ledger, Offer
from bsde_cli.support.tensors import Array

_KNOTS = np.array([0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97])  # quantiles of the level
_FEWEST_PATHS = 200  # with fewer in the money, the offer is not taken
_RIDGE = 1e-9


class Fit(NamedTuple):
    centre: Array
    scale: Array
    knots: Array
    weights: Array


def _numbers(offer: Offer) -> Array:
    """As `[number, path]`, on the paths where the offer is open."""
    given = np.broadcast_arrays(offer.level, offer.amount / offer.deflator, *offer.others)
    return np.array(given, float)[:, offer.is_open]


def _basis(numbers: Array, centre: Array, scale: Array, knots: Array) -> Array:
    """A linear spline in the level, the amount, and a quadratic in all but the amount."""
    level, amount, *others = (numbers - centre) / scale
    state = np.array([level, *others])
    first, second = np.triu_indices(len(state))
    hinges = np.maximum(level - knots[:, None], 0)
    return np.vstack([np.ones_like(level), amount, state, hinges, state[first] * state[second]])


def _fitted(offer: Offer, later: Array) -> Fit | None:
    """Regress the continuation value, deflated to the exercise date, on the state there."""
    if offer.is_open.sum() < _FEWEST_PATHS:
        return None
    numbers = _numbers(offer)
    centre, scale = numbers.mean(1, keepdims=True), numbers.std(1, keepdims=True)
    scale = np.where(scale > 1e-9 * np.abs(centre), scale, np.inf)  # A constant drops out.
    knots = np.quantile((numbers[0] - centre[0]) / scale[0], _KNOTS)
    basis = _basis(numbers, centre, scale, knots)
    gram = basis @ basis.T + _RIDGE * basis.shape[1] * np.eye(len(basis))
    target = (later / offer.deflator)[offer.is_open]
    return Fit(centre, scale, knots, np.linalg.solve(gram, basis @ target))


def _after_choosing(offer: Offer, fit: Fit | None, total: Array, chooser: int) -> Array:
    if fit is None:
        return total
    going_on = fit.weights @ _basis(_numbers(offer), *fit[:3])
    takes = offer.is_open.copy()
    takes[offer.is_open] = chooser * ((offer.amount / offer.deflator)[offer.is_open] - going_on) > 0
    return np.where(takes, offer.paid_before + offer.amount, total)


def fitted_rule(ledger: Ledger) -> list[Fit | None]:
    """One fit for each offer."""
    total, fits = ledger.total, []
    for offer in reversed(ledger.offers):
        fits.append(_fitted(offer, total - offer.paid_before))
        total = _after_choosing(offer, fits[-1], total, ledger.chooser)
    return fits[::-1]


def payments_under(rule: list[Fit | None], ledger: Ledger) -> Array:
    """The discounted sum on each path."""
    total = ledger.total
    for offer, fit in zip(reversed(ledger.offers), reversed(rule), strict=True):
        total = _after_choosing(offer, fit, total, ledger.chooser)
    return total
