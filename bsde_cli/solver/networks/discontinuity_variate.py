"""A control variate for a discontinuity and a kink that the value has on a coming date.

Near such a level no polynomial in the increments follows the value. A digital and a call that are
struck there do, and in Bachelier's model they have closed forms. Let d be the expected distance of
the underlying above the level on the date, in standard deviations. Over a step that takes the
share h of the time left, d moves by m = √h ξ with ξ standard normal. With
d' = (d + m) / √(1 - h), the two variates are

    digital = Φ(d') - Φ(d) - φ(d) m,
    call    = (d + m) (Φ(d') - Φ(d)) + √(1 - h) φ(d') - φ(d).

Each is the change in that option's value less the gain of its delta hedge. Each has mean zero and
is uncorrelated with ξ for any d that is fixed before the step, so no bias arises where the true
model is not Bachelier's. The construction is our own use of control variates (Glasserman 2004,
section 4.1). The underlying is measured as in `simulation.barrier_distance`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.simulation.barrier_distance import BarrierCoordinate
from bsde_cli.support.tensors import StepLength, Tensor, materialised, tf

_LARGEST_D = 6.0  # Beyond it both variates are zero to rounding.
_LARGEST_H = 1 - 1e-6  # The step that ends on the date would otherwise divide by zero.


class DigitalAndCall(NamedTuple):
    """How many of each option are held. If the underlying is a maximum or minimum there is a row
    for each asset, and otherwise one row."""

    level: float
    time_left: Tensor  # [time, 1]
    digitals: Tensor
    calls: Tensor  # their number, times the underlying's standard deviation up to the date


def _cdf_and_pdf(d: Tensor) -> tuple[Tensor, Tensor]:
    return 0.5 + 0.5 * tf.math.erf(d * 0.5**0.5), tf.exp(-0.5 * d * d) / math.sqrt(2 * math.pi)


def discontinuity_variate(
    equation: Equation,
    terms: Sequence[DigitalAndCall],
    t: Tensor,
    dt: StepLength,
    x: Tensor,
    dw: Tensor,
) -> Tensor:
    """The sum of the variates of all levels, as `[time, path]`."""
    process, coordinate, draws = equation.process, BarrierCoordinate(equation), dw / dt**0.5
    _, local_volatility, loading = coordinate.motion(t, x)
    if coordinate.extreme:  # Each asset of a maximum or minimum has its own ξ.
        shock = process.traded_rows(process.shock(t, x, draws))
        size = process.traded_rows(process.local_deviation(t, x))
    else:
        shock = tf.reduce_sum(loading * draws, 0, keepdims=True)
        size = tf.norm(loading, axis=0, keepdims=True)
    xi = tf.math.divide_no_nan(shock, size)
    total, drift = tf.zeros_like(xi), process.drift_at(t, x)
    for level, time_left, digitals, calls in terms:
        ahead = process.factors.volatility_ahead(x, time_left) if coordinate.extreme else None
        width = (local_volatility if ahead is None else ahead) * tf.sqrt(time_left)
        forward = equation.contract.dividends.less_coming(t, time_left, x + drift * time_left)
        convexity = width * width / 2 if coordinate.is_logarithmic else 0
        distance = coordinate.of_state(forward) - (coordinate.of_level(level, x.dtype) + convexity)
        d = tf.clip_by_value(tf.math.divide_no_nan(distance, width), -_LARGEST_D, _LARGEST_D)
        h = tf.minimum(dt / time_left, _LARGEST_H)
        m, root_left = tf.sqrt(h) * xi, tf.sqrt(1 - h)
        (cdf, pdf), (cdf_next, pdf_next) = _cdf_and_pdf(d), _cdf_and_pdf((d + m) / root_left)
        digital = cdf_next - cdf - pdf * m
        call = (d + m) * (cdf_next - cdf) + root_left * pdf_next - pdf
        # Fused into the sum over the assets, this would double the time of a note's pricing.
        total += materialised(digitals * digital + calls * call)
    # An underlying that stands still, as one absorbed at zero does, has no normal ξ.
    return tf.reduce_sum(tf.where(size > 0, total, 0), 0)
