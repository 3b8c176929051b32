"""Terms of mean zero that cancel what a delta hedge leaves over one step. They cannot be traded.

The Hessian of the value is approximated by a diagonal plus a rank-one matrix, which is its shape
for options on a maximum, minimum or mean, at a cost linear in the assets. A third-order term
along the same direction helps near a strike at maturity.
"""

from collections.abc import Sequence
from typing import NamedTuple

from bsde_cli.problem.dynamics.base import Dynamics
from bsde_cli.support.tensors import StepLength, Tensor, tf

HEADS = 3
_SIZE = 0.25  # about half of gamma at the money, in the units below


class Curvature(NamedTuple):
    """Coefficients that are known before the step, for one horizon."""

    heads: Sequence[Tensor]
    gate: Tensor
    horizon: Tensor


def control_variate(
    dynamics: Dynamics, bends: Sequence[Curvature], dt: StepLength, t: Tensor, x: Tensor, dw: Tensor
) -> Tensor:
    """Hermite polynomials of standard normals, times the coefficients."""
    draws = dw / dt**0.5
    deviation = dynamics.traded_rows(dynamics.local_deviation(t, x))
    own = tf.math.divide_no_nan(dynamics.traded_rows(dynamics.shock(t, x, draws)), deviation)
    no_factors = [[0, dynamics.state_rows - dynamics.assets], [0, 0], [0, 0]]
    total = tf.zeros_like(x[0])
    for heads, gate, horizon in bends:
        gate = gate + tf.zeros_like(own)
        direction = dynamics.exposure(t, x, tf.pad(gate, no_factors))
        length = tf.norm(direction, axis=0)
        joint = tf.math.divide_no_nan(tf.reduce_sum(direction * draws, 0), length)

        # Gamma grows like 1 / √(T - t) and its slope like 1 / (T - t); scaling by that keeps the
        # network's outputs of order one, and valid on other time grids.
        nearness = tf.sqrt(dt / horizon)
        diagonal = tf.reduce_sum(heads[0] * gate * deviation * (own * own - 1), 0)
        weight = tf.abs(gate)
        second, third = (tf.reduce_sum(head * weight, 0) for head in (heads[1], heads[2]))
        along = second * (joint * joint - 1) + third * nearness / 3 * joint * (joint * joint - 3)
        along *= tf.math.divide_no_nan(length, tf.reduce_sum(weight, 0))
        total += (diagonal + along) * (_SIZE * dt**0.5 * nearness)
    return total
