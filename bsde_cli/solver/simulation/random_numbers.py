"""Counter-based random numbers, which depend on (seed, stream, index) and on nothing else.

Any batch can therefore be drawn again, and a resumed run sees the numbers of an unbroken one.
"""

from enum import IntEnum

import numpy as np

from bsde_cli.support.tensors import Array, Tensor, tf


class Stream(IntEnum):
    """Each stage of a run has its own numbers, so the pricing paths are new to the networks."""

    WEIGHTS = 0
    PILOT = 1
    TRAINING = 2
    EVALUATION = 3
    SAMPLES = 4
    EXPOSURE = 5


class Use(IntEnum):
    """What a batch draws beside its Brownian increments."""

    JITTER = 1
    BRIDGE = 3  # The n-th continuous barrier takes 3 + n.


def random_key(seed: int, stream: Stream, index: int) -> Array:
    """The key of one batch. It has two 32-bit words, since TensorFlow drops any higher bits."""
    word = np.random.SeedSequence([stream, 0, seed]).generate_state(1).view("int32")[0]
    return np.array([word, index], "int32")


def with_index(key: Tensor, index: Tensor) -> Tensor:
    """The key of another batch of the same stream."""
    return tf.stack([key[0], index])


def key_for(key: Tensor, use: int) -> Tensor:
    """A key for the same batch whose numbers are independent of those of `key`."""
    return tf.bitwise.bitwise_xor(key, [int(use), 0])


def uniforms(key: Tensor, shape: tuple[int, ...], dtype: str) -> Tensor:
    # Under XLA on a CPU the default algorithm is many times slower. Threefry exists only there.
    algorithm = "philox" if tf.executing_eagerly() else "threefry"
    return tf.random.stateless_uniform(shape, key, dtype=dtype, alg=algorithm)


def normals(key: Tensor, shape: tuple[int, ...], dtype: str) -> Tensor:
    """Standard normals by inversion. The uniforms move by half their spacing, to avoid zero."""
    centred = 2 * uniforms(key, shape, dtype) - (1 - float(np.finfo(dtype).eps))
    return 2**0.5 * tf.math.erfinv(centred)
