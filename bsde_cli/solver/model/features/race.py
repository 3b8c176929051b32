"""Which asset will be the highest, or the lowest, given the level at which the race is won.

For independent lognormal assets, the holdings of any claim on the maximum are a mixture, over
that level, of each asset's chance of being the winner. A network then need only find the mixture,
however many the assets and however unlike.
"""

from typing import NamedTuple

import numpy as np

from bsde_cli.solver.model.arrays import namespace
from bsde_cli.support.tensors import Tensor

# The winning levels, in deviations from the expected one.
_LEVELS = np.array([-0.8, 0.0, 0.8])
_FARTHEST = 12.0  # deviations; beyond, a chance would underflow


class Race(NamedTuple):
    levels: Tensor  # [level, time, path]
    chances: Tensor  # [level, asset, time, path], which sum to 1 over the assets
    crowding: Tensor  # like `levels`: the logarithm of how many assets contend there


def _hazard(z: Tensor) -> Tensor:
    """Within 10% of a multiple of φ(z) / N(z), at the cost of one exponential."""
    xp = namespace(z)
    root = xp.sqrt(z * z + 1.5)
    ahead = (root + z) * 0.5
    return xp.exp(-0.5 * ahead * ahead) * (0.58 + 0.5 * (root - z))


def race(expected: Tensor, deviation: Tensor, centre: Tensor, width: Tensor) -> Race:
    """For the highest of normals with this `expected` value and `deviation`, which is about
    `centre`, give or take `width`."""
    xp = namespace(expected)
    levels = centre + xp.asarray(_LEVELS[:, None, None], centre.dtype) * width
    sharpness = 1 / deviation
    hazard = _hazard(xp.minimum((levels[:, None] - expected) * sharpness, _FARTHEST)) * sharpness
    total = xp.sum(hazard, 1)
    return Race(levels, hazard * (1 / total)[:, None], xp.log(total * width))
