"""The hedge at prices so high that training hardly ever reaches them.

At a high total variance, one path in n reaches n times the spot. An error of a percent in the
network's delta there would outweigh all other paths. Delta therefore passes over to its limit,

    delta = limit + w (learned - limit),    w = 1 / (1 + x / far price),

and the control variates fade with w too. The error of the holding x delta is then bounded. Like any
hedge, this changes the variance of the price and not its mean.
"""

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.networks.inputs import Scales
from bsde_cli.support.tensors import Array, Tensor, per_asset, tf
from bsde_cli.support.trees import flattened

_HIGH_VARIANCE = 2.0  # σ² T. Below it, 100,000 paths miss under 0.3% of the mean of X.
_FAR = 4.0  # as a multiple of the highest spot or strike


def _final_deltas(equation: Equation) -> Array | None:
    """The payoff's gradient at high prices, or None if the limit of delta does not follow from it.
    A book has no claim of its own, and its network only corrects its trades' hedges."""
    claim, process, zeros = equation.claim, equation.process, np.zeros(equation.process.assets)
    if not (claim.legs or claim.formula):
        return zeros
    if not equation.has_positive_underlying:
        return None
    if not (slope := sum(e.quantity for e in claim.legs if e.kind in ("call", "forward"))):
        return zeros
    accounts, pool = equation.driver.accounts, claim.pool
    if not accounts or accounts.default_spreads or process.quanto:
        return None
    policies = (each for t in accounts.rate_change_times() for each in accounts.policies(t))
    is_linear = not equation.contract.has_clauses and (len(zeros) == 1 or pool in ("mean", "sum"))
    if not is_linear or any(each.growth != each.discount for each in policies):
        return None
    return zeros + slope * claim.multipliers / (len(zeros) if pool == "mean" else 1)


def far_scales(equation: Equation) -> Scales:
    """There are none unless the variance is high, and the limit of delta is known."""
    if equation.total_variance() <= _HIGH_VARIANCE or flattened(equation).is_opaque:
        return {}
    if (deltas := _final_deltas(equation)) is None:
        return {}
    spots = equation.process.spots
    highest = np.maximum(equation.contract.prices_that_matter(spots).max(1, initial=0), spots)
    return {"far_price": _FAR * highest, "far_delta": deltas}


class FarHedge:
    def __init__(self, equation: Equation, scales: Scales) -> None:
        self._equation = equation
        self._price = scales["far_price"]
        self._delta = scales["far_delta"]

    def share_learned(self, x: Tensor) -> Tensor:
        """w, for the assets' prices."""
        return 1 / (1 + x / per_asset(self._price, x))

    def limit(self, t: Tensor, x: Tensor) -> Tensor:
        """The delta of a forward, which falls with the dividends that are still to come."""
        process, contract = self._equation.process, self._equation.contract
        tau = contract.maturity - t
        yields = process.traded_rows(process.yields.by_row(t, tau, x))
        kept = tf.math.divide_no_nan(contract.dividends.less_coming(t, tau, x), x)
        return per_asset(self._delta, x) * kept * tf.exp(-yields * tau)
