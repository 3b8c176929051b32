"""What a term sheet reads: the market on each day, past and simulated."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from bsde_cli.support.tensors import Array
from bsde_cli.units.times import SAME_TIME


class Day(NamedTuple):
    """A `close` is what a contract's dates refer to. Today's `spot`, and the prices just before a
    dividend, count only for continuous barriers and American exercise."""

    time: float
    prices: Array  # [asset, path]; NaN for a past close that was not given
    kind: Literal["close", "spot", "cum_dividend"] = "close"
    deviations: Array | None = None  # of the prices over the step that ends here, if one does
    variances: Array | None = None  # Heston's
    deflator: Array | float = 1.0  # one over the bank account, where that is random

    def place_in(self, dates: Array) -> int | None:
        """Which of these ascending dates this day is, if any."""
        if self.kind != "close" or not len(dates):
            return None
        place = int(np.abs(dates - self.time).argmin())
        slack = SAME_TIME * max(abs(dates[-1]), abs(self.time))
        is_on_the_same_side = (dates[place] > 0) == (self.time > 0)
        return place if abs(dates[place] - self.time) <= slack and is_on_the_same_side else None

    def is_among(self, dates: Array) -> bool:
        return self.place_in(dates) is not None


class Path(NamedTuple):
    days: list[Day]  # in order; the last is the contract's last date
    correlation: Array  # of the assets
    discount: Callable[[float], float]  # the part of the discount factor that is not random
    seed: int  # of the draws that decide whether a barrier was crossed between two days

    @property
    def size(self) -> int:
        """The number of paths."""
        return int(self.days[-1].prices.shape[1])
