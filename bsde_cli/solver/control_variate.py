"""Terms of mean zero that cancel what a delta hedge leaves over one step. They cannot be traded.

The Hessian of the value is approximated by a diagonal plus a rank-one matrix, which is its shape
for options on a maximum, minimum or mean, at a cost linear in the assets. A third-order term
along the same direction helps near a strike at maturity.
"""

from bsde_cli.problem.problem import Problem
from bsde_cli.tensors import Tensor, tf

HEADS = 3


def control_variate(
    problem: Problem, heads: Tensor, gate: Tensor, dt: float, t: Tensor, x: Tensor, dw: Tensor
) -> Tensor:
    """Hermite polynomials of standard normals, times coefficients known before the step."""
    dynamics, gate = problem.dynamics, gate + tf.zeros_like(x)
    draws = dw / dt**0.5
    deviation = dynamics.local_deviation(t, x)
    own = tf.math.divide_no_nan(dynamics.shock(t, x, draws), deviation)
    direction = dynamics.exposure(t, x, gate)
    length = tf.norm(direction, axis=0)
    joint = tf.math.divide_no_nan(tf.reduce_sum(direction * draws, 0), length)

    # Gamma grows like 1 / √(T - t) and its slope like 1 / (T - t); scaling by that keeps the
    # network's outputs of order one, and valid on other time grids.
    nearness = tf.sqrt(dt / (problem.payoff.maturity - t))
    diagonal = tf.reduce_sum(heads[0] * gate * deviation * (own * own - 1), 0)
    second, third = (tf.reduce_sum(head * gate, 0) for head in (heads[1], heads[2]))
    along = second * (joint * joint - 1) + third * nearness / 3 * joint * (joint * joint - 3)
    return (diagonal + along * length / tf.reduce_sum(gate, 0)) * (0.25 * dt**0.5 * nearness)
