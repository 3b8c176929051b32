"""Bounds on a price that hold in any model, from a static position in cash and the underlying.

If a + b L ≥ g(L) for every level L of the underlying, the price is at most a E[D] + b E[D L], with
D the discount factor (Merton 1973). Both means are known up to a range, which covers every policy
of funding. The lower bound is minus the upper bound for -g.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bsde_cli.fbsde.contracts.leg import Leg
from bsde_cli.reference.simulation.option import legs_value
from bsde_cli.resolve.problem import Problem
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.support.tensors import Array

_BESIDE = 1e-9  # as a share of a strike, to see both sides of a digital's jump
_ERRORS = 2  # A price may lie on its bound, and is then this many errors beyond it once in 10,000.


def _ranges(problem: Problem) -> tuple[Array, Array]:
    """The least and the most of E[D], and of E[D L]."""
    dynamics, payoff = problem.dynamics, problem.payoff
    accounts = problem.equation.driver.accounts
    assert accounts
    jumps, maturity = accounts.rate_change_times(), problem.contract.maturity
    times = jumps[jumps < maturity]
    growth, discount = np.transpose([accounts.policies(t) for t in times], (2, 0, 1))
    lengths = np.diff([*times, maturity])

    def extremes(rates: Array) -> Array:
        return np.exp([lengths @ rates.min(1), lengths @ rates.max(1)])

    paid = dynamics.as_process.yields.integral(np.array([maturity]))[: dynamics.assets, 0]
    each = dynamics.each("spot") * payoff.as_claim.multipliers * np.exp(-paid)
    by_pool = {
        "sum": (each.sum(), each.sum()),
        "mean": (each.mean(), each.mean()),
        "max": (each.max(), each.sum()),
        "min": (0, each.min()),
        "geometric_mean": (0, each.mean()),
    }
    low, high = by_pool[str(payoff.as_claim.pool) if len(each) > 1 else "sum"]
    least = 0 if problem.contract.dividends else low
    return extremes(-discount), extremes(growth - discount) * [least, high]


def _superhedge(legs: Sequence[Leg], sign: int, discount: Array, forward: Array) -> float:
    """The cost of the cheapest static superhedge a + b L of sign * g, with b one of its slopes."""
    strikes = np.unique([0.0, *(leg.strike for leg in legs)])
    levels = np.outer(strikes, [1 - _BESIDE, 1, 1 + _BESIDE]).ravel()
    inner = np.outer(np.diff(strikes, append=strikes[-1] + 3), [1 / 3, 2 / 3]) + strikes[:, None]
    slopes = sign * (np.diff(legs_value(legs, inner)) / np.diff(inner))[:, 0]
    b = np.maximum(np.append(slopes, 0), slopes[-1])
    a = (sign * legs_value(legs, levels) - np.outer(b, levels)).max(1)
    return float((np.outer(a, discount).max(1) + np.outer(b, forward).max(1)).min())


def price_bounds(problem: Problem) -> tuple[float, float]:
    """They are infinite where none is known."""
    accounts, terms = problem.equation.driver.accounts, problem.contract
    if not (accounts and problem.has_only_built_in_parts()):
        return -np.inf, np.inf
    is_static = problem.equation.has_positive_underlying and not terms.has_clauses
    if not is_static or accounts.default_spreads or problem.equation.process.quanto:
        return 0.0 if terms.is_never_negative else -np.inf, np.inf
    legs, ranges = problem.equation.claim.legs, _ranges(problem)
    return -_superhedge(legs, -1, *ranges), _superhedge(legs, 1, *ranges)


def arbitrages(problem: Problem, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    low, high = price_bounds(problem)
    for side, estimate in estimates.items():
        excess = max(low - estimate.value, estimate.value - high)
        if estimate.error is not None and excess > _ERRORS * estimate.error:
            yield (
                f"{side}: the price is {excess:.3g} outside its no-arbitrage bounds, "
                f"{low:z.6g} to {high:z.6g}. Raise time_steps and evaluation.paths."
            )
