"""Richardson extrapolation to Δt = 0, with its sampling error and an allowance for the bias left.

A scheme of weak order one has a bias in proportion to Δt (Talay and Tubaro 1990). With means V_c
and V_f on n_c < n_f steps, that term cancels in

    V = V_f + (V_f - V_c) n_c / (n_f - n_c).

The allowances below are empirical. `docs/validation.md` measures how often they hold.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsde_cli.support.statistics import sampling_error, standard_error
from bsde_cli.support.tensors import Array

# An extrapolation that no third grid checks is taken to be right to this share of itself.
UNCHECKED_SHARE = 0.25
# What is left after extrapolation has this order in Δt. It is 2 if smooth, and less at a kink.
_ORDER_LEFT = 1.5
# The coarsest grid's noise can hide a real bias, so this share of the extrapolation always counts.
_LEAST_SHARE = 0.04
# What is left of an inexact scheme's bias may fall no faster than Δt. On a volatility surface with
# kinks, it was a fifth of the extrapolation.
_SAFETY_OF_A_SCHEME = 2


def beyond_noise(chunks: Array) -> Array:
    """The size of their mean, less what sampling explains: √(mean² - standard error²)⁺."""
    return np.asarray(np.sqrt(np.maximum(chunks.mean(0) ** 2 - standard_error(chunks) ** 2, 0)))


class Extrapolation(NamedTuple):
    chunks: Array  # each independent chunk's estimate, as [chunk, ...]
    bias_allowance: Array  # how far their mean may be off, sampling aside

    @property
    def mean(self) -> Array:
        return np.asarray(self.chunks.mean(0))

    def error(self, other_bias: Array | float = 0.0) -> Array:
        """The 95% half-width √((t standard error)² + (bias allowance + other bias)²)."""
        return np.asarray(np.hypot(sampling_error(self.chunks), self.bias_allowance + other_bias))


def extrapolate(means: Array, steps: Sequence[int], inexact_paths: bool = False) -> Extrapolation:
    """Extrapolate from the two finest grids. `means` is `[chunk, grid, ...]`, coarsest first.

    With three grids, the two coarser ones give a second extrapolation. Its bias is 2^order times
    that of the first, so the difference between the two measures the bias that is left.
    """

    def from_pair(fine: int) -> Array:
        share = steps[fine - 1] / (steps[fine] - steps[fine - 1])
        return np.asarray(means[:, fine] + share * (means[:, fine] - means[:, fine - 1]))

    if len(steps) == 1:
        return Extrapolation(means[:, 0], np.zeros(means.shape[2:]))
    v = from_pair(-1)
    correction = v - means[:, -1]
    if len(steps) == 2:
        return Extrapolation(v, UNCHECKED_SHARE * beyond_noise(correction))
    left = beyond_noise(v - from_pair(-2)) / (2**_ORDER_LEFT - 1)
    safety, least = (_SAFETY_OF_A_SCHEME, UNCHECKED_SHARE) if inexact_paths else (1, _LEAST_SHARE)
    return Extrapolation(v, np.maximum(safety * left, least * np.abs(correction.mean(0))))
