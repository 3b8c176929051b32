"""The times at which exposure is measured, and their weights in CVA and DVA.

With intensities λ and λ' of the counterparty's default and of ours, and a recovery R,

    CVA = (1 - R) ∫ λ(t) exp(-∫ (λ + λ')) EPE(t) dt,

and DVA is the same of our own default and ENE. The integral takes EPE at
the middle of each cell, with the exact probability of default within it. Cells end where the
exposure jumps. Joining them in threes gives a coarser rule, and the difference between the two
is taken as the first one's error.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.equation import Equation
from bsde_cli.support.tensors import Array
from bsde_cli.units.times import merged, nearest

_FEWEST_COARSE_CELLS, _MOST_JUMPS = 16, 64


class ExposurePlan(NamedTuple):
    """What to work out. Each pair is the counterparty's and our own."""

    times: tuple[float, ...]  # of the profile
    quantile: float
    paths: int | None
    adjustments: Sequence[str]  # those of `cva` and `dva` that are wanted
    intensities: Sequence[Curve]
    recoveries: tuple[float, float]
    threshold: float | None  # None without a margin agreement
    margin_years: float


class Nodes(NamedTuple):
    """The profile's dates come first, and then the middles of the cells."""

    times: Array
    margin_times: Array  # when the collateral that is held at each of them was called
    on_profile: int
    weights: Array  # [fine or coarse rule, CVA or DVA, node]

    def grid_dates(self, equation: Equation) -> Array:
        return merged(equation.dates(), np.union1d(self.times, self.margin_times))

    def steps_done(self, grid_times: Array) -> tuple[Array, Array]:
        """How many steps have ended by each time, and by each margin time."""
        return tuple(  # type: ignore[return-value]
            np.searchsorted(grid_times, nearest(grid_times, each)) for each in self[:2]
        )


def _cell_edges(equation: Equation, lag: float) -> Array:
    jumps = np.append(0, equation.contract.sparse_dates)
    end = np.array([jumps[-1] + lag])
    edges = np.append(0, merged(end, np.union1d(jumps, jumps + lag)))
    if len(edges) > _MOST_JUMPS:  # Each is then small, and the coarser rule measures their effect.
        return np.linspace(0, end[0], 3 * _MOST_JUMPS + 1)
    cells = (
        np.linspace(a, b, 3 * math.ceil(_FEWEST_COARSE_CELLS * (b - a) / end[0]) + 1)[1:]
        for a, b in pairwise(edges)
    )
    return np.concatenate([[0], *cells])


def _losses(plan: ExposurePlan, edges: Array) -> Array:
    """Loss given default times the chance of defaulting first within each cell, for both."""
    curves = plan.intensities
    times = np.unique(np.concatenate([edges, *(c.times[c.times < edges[-1]] for c in curves)]))
    rates = np.array([each.at(times[:-1]) for each in curves])
    either = -np.diff(np.exp(-sum(each.integral(times) for each in curves)))
    first = either * rates / np.maximum(rates.sum(0), np.finfo(float).tiny)
    lost = 1 - np.array(plan.recoveries)[:, None]
    return np.asarray(lost * np.add.reduceat(first, np.searchsorted(times, edges[:-1]), 1))


def nodes_of(equation: Equation, plan: ExposurePlan) -> Nodes:
    profile, lag = np.array(plan.times), plan.margin_years
    times, weights = profile, np.zeros((2, 2, len(profile)))
    if plan.adjustments:
        edges = _cell_edges(equation, lag)
        fine = _losses(plan, edges)
        coarse = np.zeros_like(fine)
        coarse[:, 1::3] = fine.reshape(2, -1, 3).sum(2)
        times = np.append(profile, (edges[1:] + edges[:-1]) / 2)
        weights = np.concatenate([weights, [fine, coarse]], 2)
    return Nodes(times, np.maximum(times - lag, 0), len(profile), weights)
