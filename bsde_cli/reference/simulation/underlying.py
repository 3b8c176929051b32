"""The one number that a contract watches, and its crossings of a continuous barrier."""

from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.action import ContinuousBarrier
from bsde_cli.reference.simulation.path import Day, Path
from bsde_cli.support.tensors import Array

_TINY = 1e-30
_MOST_IN_THE_REGRESSION = 5  # assets, each of which adds a row of products to the basis


class Underlying(NamedTuple):
    """The `kind` of pooling, of each price times its multiplier."""

    kind: str
    multipliers: Array  # [asset, 1]

    def of(self, prices: Array) -> Array:
        terms = self.multipliers * prices
        if self.kind == "geometric_mean":
            return np.asarray(np.exp(np.log(np.maximum(terms, _TINY)).mean(0)))
        return np.asarray(getattr(terms, self.kind)(0))

    def slopes(self, prices: Array) -> Array:
        """Its derivative in each price."""
        terms = self.multipliers * prices
        if self.kind in ("min", "max"):
            leader = getattr(terms, f"arg{self.kind}")(0)
            return np.asarray(self.multipliers * (np.arange(len(terms))[:, None] == leader))
        if self.kind == "geometric_mean":
            return np.asarray(self.of(prices) / len(terms) / np.maximum(prices, _TINY))
        return self.multipliers / (len(terms) if self.kind == "mean" else 1)

    def other_state(self, day: Day) -> list[Array]:
        """What an exercise policy should see beside the underlying itself."""
        terms, found = self.multipliers * day.prices, []
        if len(terms) > 1 and self.kind in ("min", "max"):
            ranked = np.sort(terms, 0)[:: 1 if self.kind == "min" else -1]
            found = list(ranked[1:_MOST_IN_THE_REGRESSION])
        elif len(terms) > 1:
            found = list(terms[:_MOST_IN_THE_REGRESSION])
        return found if day.variances is None else [*found, day.variances.mean(0)]


class BridgeCrossings:
    """Says on each day, in order, where a continuous barrier was reached since the day before.

    Between two days at distances a and b from the barrier, a Brownian bridge of variance s²
    crosses it with chance exp(-2 a b / s²) (Glasserman 2004, section 6.4).
    """

    def __init__(
        self, barrier: ContinuousBarrier, underlying: Underlying, path: Path, stream: int
    ) -> None:
        self._barrier, self._underlying, self._path = barrier, underlying, path
        self._rng = np.random.default_rng([path.seed, stream])
        # A path crosses when the hazards -log(1 - chance) of its steps add up to an exponential
        # draw. Two grids with the same draws then mostly agree on which paths cross.
        self._hazard_left = self._rng.standard_exponential(path.size)
        self._before: Day | None = None
        self._slack = 1e-9 * path.days[-1].time
        # A barrier below a minimum, or above a maximum, is reached by any one asset.
        self._by_any = underlying.kind == ("max" if barrier.direction > 0 else "min")

    def is_on(self, day: Day) -> bool:
        start, end = self._barrier.start, self._barrier.end
        has_begun = start is None or day.time >= start - self._slack
        return has_begun and (end is None or day.time <= end + self._slack)

    def reached(self, day: Day) -> Array:
        if not self.is_on(day):
            return np.zeros(self._path.size, bool)
        before, self._before = self._before, day
        barrier, level = self._barrier, self._underlying.of(day.prices)
        hit = np.asarray(barrier.direction * (level - barrier.level) >= 0)
        if before is None or day.deviations is None:
            return hit | np.zeros(self._path.size, bool)
        self._hazard_left -= self._hazard(before.prices, day.prices, day.deviations)
        crossed = self._hazard_left <= 0
        self._hazard_left[crossed] = self._rng.standard_exponential(crossed.sum())
        return np.asarray(hit | crossed)

    def _hazard(self, before: Array, after: Array, deviations: Array) -> Array:
        underlying, (level, direction, *_) = self._underlying, self._barrier
        if self._by_any:
            first, second = underlying.multipliers * before, underlying.multipliers * after
            variance = (underlying.multipliers * deviations) ** 2
        else:
            first, second = underlying.of(before)[None], underlying.of(after)[None]
            moves = underlying.slopes(before) * deviations
            variance = (moves * (self._path.correlation @ moves)).sum(0, keepdims=True)
        if level > 0 and underlying.multipliers.min() > 0 and min(before.min(), after.min()) >= 0:
            # In logarithms, the bridge is exact for a lognormal price.
            variance = variance / first.clip(_TINY) ** 2
            first = np.log(first.clip(_TINY))
            second = np.log(second.clip(_TINY))
            level = np.log(level)
        a, b = ((direction * (level - each)).clip(0) for each in (first, second))
        misses = -np.expm1(-2 * a * b / variance.clip(_TINY))
        return np.asarray(-np.log(misses.clip(_TINY)).sum(0))
