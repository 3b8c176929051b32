"""Time steps between the dates that the contract and the market name."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from bsde_cli.support.tensors import Array, StepLength

_ON_THE_GRID = 1e-3  # of a step: what a time typed to a few digits may be off by
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Grid:
    """Each date ends a stretch of equal steps. Another grid on the same dates scales every
    stretch alike, so that prices on the two can be extrapolated.

    In a `graded` grid the steps shrink linearly towards each date, where a value is roughest.
    """

    dates: tuple[float, ...]
    counts: tuple[int, ...]
    dtype: str
    graded: bool = False
    first_share: float = 1.0  # of its usual length that the first step has; the second gains

    @classmethod
    def through(cls, dates: Iterable[float], steps: int, dtype: str, multiple: int = 1) -> "Grid":
        """No step is longer than maturity / `steps`, and each stretch has a `multiple` of them."""
        ends = tuple(map(float, dates))
        shares = np.diff(ends, prepend=0) / ends[-1] * steps / multiple
        return cls(ends, tuple(multiple * math.ceil(s * (1 - _ROUNDING)) for s in shares), dtype)

    def scaled(self, factor: float) -> "Grid":
        return replace(self, counts=tuple(int(count * factor) for count in self.counts))

    @property
    def steps(self) -> int:
        return sum(self.counts)

    @cached_property
    def edges(self) -> Array:
        """Time 0 and the end of each step, in float64. The dates are among them exactly."""
        edges = [np.zeros(1)]
        for (begin, end), count in zip(pairwise((0.0, *self.dates)), self.counts, strict=True):
            graded = end - (end - begin) * np.linspace(1, 0, count + 1) ** 2
            edges.append((graded if self.graded else np.linspace(begin, end, count + 1))[1:])
        edges[1][0] *= self.first_share
        return np.concatenate(edges)

    @property
    def lengths(self) -> Array:
        """Of the steps, as `[time, 1]` in float64."""
        return np.diff(self.edges)[:, None]

    @property
    def starts(self) -> Array:
        """When each step begins, as `[time, 1]`."""
        return self.edges[:-1, None].astype(self.dtype)

    @property
    def ends(self) -> Array:
        return self.edges[1:, None].astype(self.dtype)

    @property
    def dt(self) -> StepLength:
        if len(self.dates) == 1 and not self.graded and self.first_share == 1:
            return self.dates[0] / self.steps
        return self.lengths.astype(self.dtype)

    def step_at(self, time: float) -> int | None:
        """The step that begins at `time`, if one does."""
        step = int(np.abs(self.edges - time).argmin())
        if step == self.steps:
            return None
        near = abs(self.edges[step] - time) < _ON_THE_GRID * np.diff(self.edges)[step]
        return step if near else None

    def steps_on(self, other: "Grid") -> Array:
        """For each step, the one of `other` in which it begins."""
        firsts = np.cumsum([0, *other.counts[:-1]])
        stretches = zip(firsts, self.counts, other.counts, strict=True)
        return np.concatenate([first + np.arange(n) * m // n for first, n, m in stretches])
