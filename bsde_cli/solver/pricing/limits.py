"""From figures on several grids to their limit as the step vanishes, with its uncertainty."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsde_cli.support.tensors import Array

T_QUANTILE = 2.04  # Student's t at 97.5%, for the fewest chunks that are drawn
TRUSTED_TO = 0.25  # an extrapolation that nothing checks is taken to be right to this share

_BIAS_LEFT_ORDER = 1.5  # in Δt, after extrapolation: 2 for a smooth payoff, less at a kink
# Of the extrapolation. With many paths such a bias matters, yet the coarsest grid's noise hides it.
_LEAST_DOUBT = 0.04
_SAFETY_OF_A_SCHEME = 2  # what is left of its bias may fall no faster than the step


def standard_error(chunks: Array) -> Array:
    """Of the mean over the first axis."""
    return np.asarray(chunks.std(0, ddof=1) / np.sqrt(len(chunks)))


def unexplained(chunks: Array) -> Array:
    """The size of their mean, less what sampling explains."""
    return np.asarray(np.sqrt(np.maximum(chunks.mean(0) ** 2 - standard_error(chunks) ** 2, 0)))


class Limit(NamedTuple):
    chunks: Array  # each one's estimate
    doubt: Array  # how far their mean may be off, sampling aside

    @property
    def mean(self) -> Array:
        return np.asarray(self.chunks.mean(0))

    def error(self, other: Array | float = 0.0) -> Array:
        """A 95% half-width, with an `other` part beside sampling and the doubt."""
        return np.asarray(np.hypot(T_QUANTILE * standard_error(self.chunks), self.doubt + other))


def extrapolated(means: Array, steps: Sequence[int], biased_paths: bool = False) -> Limit:
    """Richardson's extrapolation of `[chunk, grid, ...]` from the two finest grids. The two
    coarsest, if there are three, show what bias is left. A scheme with `biased_paths` keeps
    more: a fifth of the extrapolation on a volatility surface with kinks."""

    def from_pair(fine: int) -> Array:
        share = steps[fine - 1] / (steps[fine] - steps[fine - 1])
        return np.asarray(means[:, fine] + share * (means[:, fine] - means[:, fine - 1]))

    if len(steps) == 1:
        return Limit(means[:, 0], np.zeros(means.shape[2:]))
    limit = from_pair(-1)
    if len(steps) == 2:
        return Limit(limit, TRUSTED_TO * unexplained(limit - means[:, -1]))
    # The coarser extrapolation has 2^order times the finer one's bias.
    left = unexplained(limit - from_pair(-2)) / (2**_BIAS_LEFT_ORDER - 1)
    safety, least = (_SAFETY_OF_A_SCHEME, TRUSTED_TO) if biased_paths else (1, _LEAST_DOUBT)
    return Limit(limit, np.maximum(safety * left, least * np.abs((limit - means[:, -1]).mean(0))))
