"""Terms of mean zero that cancel a jump, and a kink, which the value has on a coming date.

For a normal move to that date, a digital and a call at the jump's level have values in closed form.
Their change over a step, less its linear part, has mean zero and is uncorrelated with every move.
"""

import math
from typing import NamedTuple

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.gauge import Gauge
from bsde_cli.support.tensors import StepLength, Tensor, tf

_FARTHEST = 6.0  # deviations from the level
_LEAST_LEFT = 1e-6  # of the time to the date, after a step


class Break(NamedTuple):
    """Sizes that are known before the step, with a row for each of the gauge's."""

    level: float
    horizon: Tensor
    jump: Tensor
    kink: Tensor  # the change of slope, times the deviation up to the date


def _normal(u: Tensor) -> tuple[Tensor, Tensor]:
    """Distribution and density."""
    return 0.5 + 0.5 * tf.math.erf(u * 0.5**0.5), tf.exp(-0.5 * u * u) / math.sqrt(2 * math.pi)


def edge_variate(
    problem: Problem, breaks: list[Break], dt: StepLength, t: Tensor, x: Tensor, dw: Tensor
) -> Tensor:
    dynamics, gauge, draws = problem.dynamics, Gauge(problem), dw / dt**0.5
    _, deviation, direction = gauge.read(t, x)
    if gauge.extreme:
        own = tf.math.divide_no_nan(dynamics.shock(t, x, draws), dynamics.local_deviation(t, x))
        draw = dynamics.traded_rows(own)
    else:
        draw = tf.reduce_sum(direction * draws, 0, keepdims=True) / deviation
    total, drift = tf.zeros_like(x[0]), dynamics.drift_at(t, x)
    for level, horizon, jump, kink in breaks:
        if gauge.extreme and dynamics.factors_are_variances():
            deviation = dynamics.volatility_ahead(x, horizon)
        width = deviation * tf.sqrt(horizon)
        expected = gauge.position(problem.terms.drops.ahead(t, horizon, x + drift * horizon))
        expected -= gauge.of_level(level) + (width * width / 2 if gauge.is_logarithmic else 0)
        before = tf.clip_by_value(tf.math.divide_no_nan(expected, width), -_FARTHEST, _FARTHEST)
        share = tf.minimum(dt / horizon, 1 - _LEAST_LEFT)
        move, left = tf.sqrt(share) * draw, tf.sqrt(1 - share)
        (was, density), (now, density_now) = _normal(before), _normal((before + move) / left)
        digital = now - was - density * move
        call = (before + move) * (now - was) + left * density_now - density
        total += tf.reduce_sum(jump * digital + kink * call, 0)
    return total
