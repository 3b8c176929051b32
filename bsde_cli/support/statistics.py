"""The 95% error of a mean over independent chunks, which lie along the first axis."""

import numpy as np

from bsde_cli.support.tensors import Array


def standard_error(chunks: Array) -> Array:
    return np.asarray(chunks.std(0, ddof=1) / np.sqrt(len(chunks)))


def t_quantile(count: int) -> float:
    from scipy.special import stdtrit  # It is slow to import, and `bsde-price` needs none of SciPy.

    return float(stdtrit(count - 1, 0.975))


def sampling_error(chunks: Array) -> Array:
    return t_quantile(len(chunks)) * standard_error(chunks)
