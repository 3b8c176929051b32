"""Brownian increments from scrambled Sobol points.

The path is built by a Brownian bridge, and the first Sobol coordinates go to the terms of largest
variance (Glasserman 2004). Each replicate shifts the points' digits at random, so the
replicates' means are independent and their spread gives the error.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from bsde_cli.support.tensors import Array

REPLICATES = 16
_BITS = 30
_MOST_COORDINATES = 256  # Later ones are hardly more even than random numbers.


def _bridge_order(count: int) -> Iterator[tuple[int, int, int]]:
    """Each inner node of `count` steps, with the two that are known before it."""
    spans = deque([(0, count)])
    while spans:
        left, right = spans.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            yield left, middle, right
            spans += [(left, middle), (middle, right)]


class Increments:
    """For `times`, which start at 0, and independent motions of the given `importance`."""

    def __init__(self, times: Array, importance: Array, rng: np.random.Generator) -> None:
        from scipy.stats import qmc  # It is slow to import, and a PDE needs none of it.

        self._rng, self._shape = rng, (len(times) - 1, len(importance))
        self._nodes = list(_bridge_order(len(times) - 1))
        left, middle, right = times[np.array(self._nodes, int).reshape(-1, 3).T]
        self._shares = (middle - left) / (right - left)
        self._deviations = np.sqrt(np.append(times[-1], self._shares * (right - middle)))
        variances = np.outer(self._deviations**2, importance).ravel()
        self._leading = np.argsort(-variances, kind="stable")[:_MOST_COORDINATES]
        self._sobol = qmc.Sobol(len(self._leading), bits=_BITS, rng=rng)
        self._shifts = rng.integers(2**_BITS, size=(len(self._leading), REPLICATES, 1))

    def _normals(self, count: int) -> Array:
        digits = (self._sobol.random(count).T * 2**_BITS).astype(np.int64)
        points = ((digits[:, None] ^ self._shifts) + 0.5) / 2**_BITS
        normals = np.empty((np.prod(self._shape), REPLICATES * count))
        normals[self._leading] = ndtri(points).reshape(len(points), -1)
        others = np.setdiff1d(np.arange(len(normals)), self._leading)
        normals[others] = self._rng.standard_normal((len(others), normals.shape[1]))
        return normals.reshape(*self._shape, -1)

    def draw(self, count: int) -> Array:
        """ΔW as `[step, motion, path]`, for the next `count` points of each replicate in turn."""
        terms = self._normals(count)
        terms *= self._deviations[:, None, None]
        w = np.zeros((len(terms) + 1, *terms.shape[1:]))
        w[-1] = terms[0]
        for (left, middle, right), share, term in zip(
            self._nodes, self._shares, terms[1:], strict=True
        ):
            w[middle] = w[left] + share * (w[right] - w[left]) + term
        return np.diff(w, axis=0)
