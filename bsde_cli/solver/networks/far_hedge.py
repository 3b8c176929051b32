"""The hedge at prices so high that training hardly ever reaches them.

At a high total variance, one path in n reaches n times the spot. An error of a percent in the
network's delta there would outweigh all other paths. Delta therefore passes over to its limit,

    delta = limit + w (learned - limit),    w = 1 / (1 + x / far price),

and the control variates fade with w too. The error of the holding x delta is then bounded. Like any
hedge, this changes the variance of the price and not its mean.
"""

import numpy as np

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.networks.arrays import namespace, on_tensors
from bsde_cli.solver.networks.inputs import Scales
from bsde_cli.support.tensors import Array, Tensor, per_asset, tf

_HIGH_VARIANCE = 2.0  # σ² T. Below it, 100,000 paths miss under 0.3% of the mean of X.
_FAR = 4.0  # as a multiple of the highest spot or strike


def _final_deltas(problem: Problem) -> Array | None:
    """The payoff's gradient at high prices, or None if the limit of delta does not follow from it.
    A book's network only corrects its trades' own hedges."""
    payoff, dynamics, zeros = problem.payoff, problem.dynamics, np.zeros(problem.dynamics.assets)
    if problem.book:
        return zeros
    if not problem.has_positive_underlying():
        return None
    if not (slope := sum(e.quantity for e in payoff.all_legs() if e.kind in ("call", "forward"))):
        return zeros
    accounts, pool = problem.generator.funding_accounts(), payoff.pooled_by()
    if not accounts or accounts.default_spreads or dynamics.quanto_assets:
        return None
    policies = (each for t in accounts.rate_change_times() for each in accounts.policies(t))
    is_linear = not problem.terms.has_clauses and (len(zeros) == 1 or pool in ("mean", "sum"))
    if not is_linear or any(each.growth != each.discount for each in policies):
        return None
    return zeros + slope * payoff.asset_multipliers() / (len(zeros) if pool == "mean" else 1)


def far_scales(problem: Problem) -> Scales:
    """There are none unless the variance is high, and the limit of delta is known."""
    if problem.total_variance() <= _HIGH_VARIANCE or not problem.has_only_built_in_parts():
        return {}
    if (deltas := _final_deltas(problem)) is None:
        return {}
    spots = problem.dynamics.each("spot")
    highest = np.maximum(problem.terms.prices_that_matter(spots).max(1, initial=0), spots)
    return {"far_price": _FAR * highest, "far_delta": deltas}


class FarHedge:
    def __init__(self, problem: Problem, scales: Scales) -> None:
        self._problem, self._price, self._delta = problem, scales["far_price"], scales["far_delta"]

    def share_learned(self, x: Tensor) -> Tensor:
        """w, for the assets' prices."""
        return 1 / (1 + x / namespace(x).asarray(self._price[:, None, None], x.dtype))

    def limit(self, t: Tensor, x: Tensor) -> Tensor:
        """The delta of a forward, which falls with the dividends that are still to come."""

        def of_a_forward(t: Tensor, x: Tensor) -> Tensor:
            dynamics, terms = self._problem.dynamics, self._problem.terms
            tau = terms.maturity - t
            yields = dynamics.traded_rows(dynamics.dividend_curves_by_row.over_step(t, tau, x))
            kept = tf.math.divide_no_nan(terms.discrete_dividends.less_coming(t, tau, x), x)
            return per_asset(self._delta, x) * kept * tf.exp(-yields * tau)

        return on_tensors(of_a_forward, t, x)
