"""Time grids 0 = t_0 < ... < t_N = T that contain every date of the contract and the market."""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from bsde_cli.support.tensors import Array, StepLength

_ON_THE_GRID = 1e-3  # A time that is typed to a few digits may be off by this share of a step.
_ROUNDING = 1e-9


class Grid:
    """The interval that ends on `dates[k]` has `counts[k]` steps.

    The steps of an interval are equal, unless the grid is `graded`. Then an interval [a, b] with
    n steps has the times b - (b - a) (1 - i / n)². Its steps shrink towards the date, where a kink
    or a discontinuity of the payoff makes the value least smooth.
    """

    def __init__(
        self,
        dates: ArrayLike,
        counts: Iterable[int],
        dtype: str,
        graded: bool = False,
        first_share: float = 1.0,
    ) -> None:
        """The first step is cut to `first_share` of itself, and the second gains the rest."""
        self.dates, self.counts = np.asarray(dates, float), tuple(counts)
        self.dtype, self.graded, self.steps = dtype, graded, sum(self.counts)
        times = [np.zeros(1)]
        for (begin, end), count in zip(pairwise((0.0, *self.dates)), self.counts, strict=True):
            shrinking = end - (end - begin) * np.linspace(1, 0, count + 1) ** 2
            times.append((shrinking if graded else np.linspace(begin, end, count + 1))[1:])
        times[1][0] *= first_share
        self.times = np.concatenate(times)  # t_0 to t_N, in float64, with the dates exactly
        self.lengths = np.diff(self.times)[:, None]
        # When each step begins and ends, as [time, 1].
        self.starts, self.ends = (
            self.times[e, None].astype(dtype) for e in (np.s_[:-1], np.s_[1:])
        )
        is_even = len(self.dates) == 1 and not graded and first_share == 1
        self.dt: StepLength = (
            float(self.dates[0]) / self.steps if is_even else self.lengths.astype(dtype)
        )

    @classmethod
    def through(cls, dates: Iterable[float], steps: int, dtype: str, multiple: int = 1) -> Grid:
        """No step is longer than T / `steps`, and each interval's count divides by `multiple`."""
        ends = np.fromiter(dates, float)
        shares = np.diff(ends, prepend=0) / ends[-1] * steps / multiple
        return cls(ends, (multiple * math.ceil(s * (1 - _ROUNDING)) for s in shares), dtype)

    def scaled(self, factor: float) -> Grid:
        """Multiply the steps of every interval alike, as Richardson extrapolation requires."""
        return Grid(self.dates, (int(n * factor) for n in self.counts), self.dtype, self.graded)

    def respaced(self, graded: bool, first_share: float = 1.0) -> Grid:
        return Grid(self.dates, self.counts, self.dtype, graded, first_share)

    def step_at(self, time: float) -> int | None:
        """The step that begins at `time`, if one does."""
        step = int(np.abs(self.times - time).argmin())
        if step == self.steps:
            return None
        near = abs(self.times[step] - time) < _ON_THE_GRID * np.diff(self.times)[step]
        return step if near else None

    def steps_on(self, other: Grid) -> Array:
        """For each step, the index of the step of `other` in which it begins."""
        firsts = np.cumsum([0, *other.counts[:-1]])
        intervals = zip(firsts, self.counts, other.counts, strict=True)
        return np.concatenate([first + np.arange(n) * m // n for first, n, m in intervals])
