"""What the error of a learned exercise boundary does to the exposure.

It moves the price at second order only. But a path that is exercised by mistake loses its whole
exposure, so that moves at first order.

Take the paths that go on at a date with a learned time value below a small `band`. The mean of what
they then realise, less the value that was learned, is the error e of the time value on that date.
About the share e / band of so many paths are on the wrong side of the boundary. Each can change the
exposure at a later time by the trade's own value then.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bsde_cli.support.recurrence import iterate, preceding
from bsde_cli.support.statistics import sampling_error
from bsde_cli.support.tensors import Array, Tensor, tf

_PREFIX = "boundary_"
_SHARE_OF_THE_BAND = 0.25  # of that within which the policy is fitted most closely


class Boundary(NamedTuple):
    """One trade's, as `[time, path]` at the end of each step."""

    band: float
    time_value: Tensor
    learned: Tensor  # the value of one contract that goes on
    quantity: float


def near_the_boundary(
    place: int, boundary: Boundary, net: Tensor, discount: Tensor, by_t: Tensor
) -> dict[str, Tensor]:
    """Means over a chunk. `net` has the trade's own net flows, and `by_t` flags the steps that have
    ended by each node."""
    band, zeros = _SHARE_OF_THE_BAND * boundary.band, tf.zeros_like(net[:1])
    is_near = (boundary.time_value >= 0) & (boundary.time_value < band)
    later = preceding(zeros, iterate(tf.add, zeros, net, reverse=True), reverse=True)
    missed = tf.math.divide_no_nan(later / discount, boundary.quantity) - boundary.learned
    near, b = tf.cast(is_near, net.dtype), (1 - by_t) @ net
    sizes = tf.stack([tf.abs(b), tf.cast(b != 0, b.dtype)])
    found = {
        "near": tf.reduce_mean(near, 1),
        "missed": tf.reduce_mean(tf.where(is_near, missed, 0), 1) / band,
        "sizes": by_t * (sizes @ tf.transpose(near)) / net.shape[1],
    }
    return {f"{_PREFIX}{place}.{name}": each for name, each in found.items()}


def boundary_allowances(means: Mapping[str, Array], nodes: int) -> tuple[Array, Array]:
    """For each node, how far the expected exposure may be off, and the share of the paths that may
    be. `means` has a row for each batch of paths."""
    total = np.zeros((2, nodes))
    for lead in {name.partition(".")[0] for name in means if name.startswith(_PREFIX)}:
        near, missed, sizes = (means[f"{lead}.{name}"] for name in ("near", "missed", "sizes"))
        error = np.hypot(missed.mean(0), sampling_error(missed))
        total += sizes.mean(0) @ (error / np.maximum(near.mean(0), np.finfo(float).tiny))
    return total[0], total[1]
