"""Refine the PDE's grid until its price settles, within a budget of work.

The budget counts operations and not seconds, so a problem has a reference on every machine or on
none.
"""

import math
from dataclasses import replace

import numpy as np

from bsde_cli.reference.pde import NODES, STEPS, OneAsset, estimated_work, solve_pde
from bsde_cli.reference.surface import Surface

_FINENESS = (0.5, 1, 2, 4)  # of each grid, in both nodes and steps, against the default one
# A note with memory has a layer for each state, so the default grid can take as long as the
# training. On the notes that were measured, these settled in a quarter of its time or less.
_COARSE = (0.125, 0.25)
_SLOW = 1e7  # the work, of under a second, above which the coarse grids are worth a try
_AGREEMENT = 2e-5  # of the values within a deviation of the spot
# At a discontinuity the error under a band is of first order in space, and is about the change.
_AGREEMENT_UNDER_A_BAND = 2e-4
# For one side, in steps of one node. One of those takes 50 to 85 ns, which makes this up to 30 s.
_BUDGET = 3.6e8


class LeftOutError(Exception):
    """The problem is of a kind that has a reference, but it is not given. The message says why."""


def _size(fineness: float) -> tuple[int, int]:
    return int(fineness * (NODES - 1)) + 1, int(fineness * STEPS)


def _gains_from_coarse_grids(market: OneAsset) -> bool:
    """Not where most of the work is on the dates, which costs the same on every grid."""
    usual, *coarse = (estimated_work(market, *_size(each)) for each in (1, *_COARSE))
    return usual > max(_SLOW, 4 * sum(coarse))


def solved_on(market: OneAsset, side: str, nodes: int, steps: int) -> Surface:
    """Under a band, Crank-Nicolson may converge to a wrong solution (Pooley, Forsyth and Vetzal
    2003). The implicit scheme is monotone, and two of its solutions extrapolate in time."""
    if not market.band:
        return solve_pde(market, side, nodes=nodes, steps=steps)
    long, short = (
        solve_pde(market, side, nodes=nodes, steps=each, stepping="implicit")
        for each in (steps // 2, steps)
    )
    return replace(long, values=2 * np.array([*map(short.at, long.times)]) - long.values)


def settled_surface(market: OneAsset, side: str, coarse_first: bool = False) -> Surface:
    """The solution on the first grid that agrees with one half as fine.

    No grid is begun unless it and all before it fit the budget. The first alone would prove
    nothing, so it is not begun unless the second fits too.
    """
    reach = min(market.volatility * math.sqrt(market.maturity), 1)
    first = _COARSE if coarse_first and _gains_from_coarse_grids(market) else ()
    agreement = _AGREEMENT_UNDER_A_BAND if market.band else _AGREEMENT
    (nodes, steps), *finer = map(_size, (*first, *_FINENESS))
    work, coarse = estimated_work(market, nodes, steps), None
    for fine_nodes, fine_steps in finer:
        work += estimated_work(market, fine_nodes, fine_steps)
        if work > _BUDGET:
            raise LeftOutError(_over_budget(market, work))
        coarse = coarse or solved_on(market, side, nodes, steps)
        fine = solved_on(market, side, fine_nodes, fine_steps)
        near = np.clip(market.spot * np.exp([-reach, 0, reach]), fine.spots[0], fine.spots[-1])
        change = abs(fine.value(market.spot) - coarse.value(market.spot))
        if change <= agreement * np.abs(fine.value(near)).max():
            return replace(fine, last_change=float(change))
        coarse = fine
    raise LeftOutError("the PDE's price has not settled on its finest grid")


def _over_budget(market: OneAsset, work: float) -> str:
    dates = len(market.dates())
    return (
        f"with {dates:,} date(s), the PDE would need at least {work / _BUDGET:.0%} of its budget "
        "of work"
    )
