"""The matrix C of `fbsde.processes.band`, as the slope of the learned delta.

Each bump of some assets costs one more evaluation of the hedge. A few assets are bumped one at a
time. For more, C is taken to be a diagonal matrix plus κ p pᵀ, where p is the hedge's basis
function. That is its shape for options on a mean, a sum or a maximum, and for a book of options on
single assets. Two bumps then give it, one of each half of the assets.
"""

from collections.abc import Callable

import numpy as np

from bsde_cli.fbsde.processes.band import Gammas
from bsde_cli.fbsde.processes.correlation import Correlation
from bsde_cli.support.tensors import Tensor, tf

# From directions v, as [direction, asset, time, path], to C v in the same shape.
Slopes = Callable[[Tensor], Tensor]

_TINY = 1e-30


def _correlated(noise: Correlation, rows: Tensor) -> Tensor:
    """R times the rows."""
    return noise.mix(noise.mix(rows))


def whole_matrix(slopes: Slopes, like: Tensor) -> Tensor:
    """C, as `[asset, asset, time, path]`."""
    c = slopes(tf.eye(like.shape[0], dtype=like.dtype)[..., None, None] + tf.zeros_like(like))
    return (c + tf.transpose(c, [1, 0, 2, 3])) / 2


def of_a_matrix(c: Tensor) -> Gammas:
    eye = tf.eye(c.shape[0], dtype=c.dtype)[..., None, None]

    def across(noise: Correlation, k: Tensor) -> Tensor:
        return tf.reduce_sum((_correlated(noise, eye) - eye) * c * k[None], 1)

    return Gammas(tf.reduce_sum(eye * c, 1), across)


def of_two_halves(slopes: Slopes, p: Tensor) -> Gammas:
    size, way = tf.abs(p) + _TINY**0.5, tf.where(p < 0, -tf.ones_like(p), 1)
    size /= tf.reduce_sum(size, 0)
    # The halves have about the same weight in p, so that each shows κ in the other's deltas.
    up_to = tf.constant(np.tri(p.shape[0]) - np.eye(p.shape[0]) / 2, p.dtype)
    is_first = tf.tensordot(up_to, size, 1) < 0.5
    halves = tf.cast(tf.stack([is_first, ~is_first]), p.dtype)
    weights, found = tf.reduce_sum(halves * size, 1, keepdims=True), slopes(halves * way) * way
    kappa = tf.reduce_sum((1 - halves) * found, (0, 1)) / (2 * weights[0] * weights[1] + 1e-6)
    diagonal = tf.reduce_sum(halves * (found - kappa * size * (weights - size)), 0)
    p = way * size
    return Gammas(diagonal, lambda noise, k: kappa * p * (_correlated(noise, p * k) - p * k))
