"""What the networks are given at a point: features, and basis functions for the hedge.

A basis function is a shape that delta is expected to have, such as each asset's weight in the
underlying. The hedge is a sum of basis functions, and a network gives their coefficients.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from bsde_cli.support.tensors import Array, Tensor

# The sizes that the pilot simulation measures. They are saved with the networks, by these keys.
Scales = dict[str, Array]


class Horizon(NamedTuple):
    """A time on which the hedge depends: maturity, or the contract's next date."""

    time_left: Tensor  # [time, 1]
    basis: Tensor  # the main basis function of delta, broadcastable to [asset, time, path]
    further_bases: Tensor = None  # [basis, asset, time, path]


class Discontinuity(NamedTuple):
    """A level of the underlying at which the contract's value is discontinuous on a coming date.

    `relevance` and `width` have a row for each asset if the underlying is their maximum or minimum,
    and otherwise one row.
    """

    level: float
    time_left: Tensor
    relevance: Tensor  # the probability that this row decides, or 0 once the level has no effect
    width: Tensor  # the standard deviation of the underlying up to the date
    digital_delta: Tensor  # of a digital call at the level, times `relevance`
    call_delta: Tensor  # of a call at the level, likewise
    above: Tensor  # the probability that the underlying ends above the level, [time, path]


class Inputs(NamedTuple):
    own: list[Tensor]  # features of each asset, each [asset, time, path]
    pooled: list[Tensor]  # features of the whole state, each [time, path]
    horizons: list[Horizon]  # maturity first
    discontinuities: list[Discontinuity]
    smoothed_payoff: Callable[[], Tensor]  # a first guess at the value, worked out on demand
    x: Tensor  # the assets' prices
    of_trades: Any = None  # for a book, the `SummedHedge` that the network corrects
