"""Crossings of a continuous barrier between two time steps, by the Brownian bridge.

A Brownian motion that begins a step at the distance d0 from a barrier, ends it at the distance d1
on the same side, and has the variance v over it, crosses in between with the probability

    p = exp(-2 d0 d1 / v)                                         (Glasserman 2004, section 6.4).

The distances are in the coordinate of `barrier_distance`, and v uses the mean of the local
variances at the two ends. This is exact for one lognormal asset, and otherwise leaves a bias that
vanishes with Δt.

The crossing is drawn with the probability p. Weighting each path by 1 - p would have less
variance, but it would price an average of contracts, which is wrong under a nonlinear generator.
"""

from collections.abc import Sequence

from bsde_cli.fbsde.equation import Equation
from bsde_cli.fbsde.processes.base import Process
from bsde_cli.solver.simulation.barrier_distance import BarrierCoordinate
from bsde_cli.solver.simulation.random_numbers import Use, key_for, uniforms
from bsde_cli.support.tensors import StepLength, Tensor, tf

_LEAST_VARIANCE = 1e-16  # This floor is relative to the square of the level.
# Probabilities are kept this far from 0 in a logarithm, and this far from 1 in a division.
_LEAST_PROBABILITY, _BELOW_ONE = 1e-6, 1 - 1e-6 / 8


def crossing_probabilities(
    equation: Equation, t: Tensor, dt: StepLength, x: Tensor, x_next: Tensor, scale: Tensor = 1.0
) -> list[Tensor]:
    """p for each continuous barrier, as `[time, path]`. `scale` multiplies each volatility."""
    of_trades = [
        tf.where(t + dt / 2 < trade.contract.maturity, p, 0)
        for trade in equation.contract.held
        if trade.contract.continuous_barriers
        for own in [map(trade.own_rows, (x, x_next, scale + tf.zeros_like(x)))]
        for p in crossing_probabilities(trade.alone, t, dt, *own)
    ]
    if not (barriers := equation.contract.own_barriers):
        return of_trades
    coordinate, found = BarrierCoordinate(equation), []
    scale *= equation.process.step_volatility_ratio(t, dt, x)
    ends = coordinate.motion(t, x, scale), coordinate.motion(t + dt, x_next, scale)
    v = (ends[0].volatility ** 2 + ends[1].volatility ** 2) * (dt / 2)
    for barrier in barriers:
        level, direction = coordinate.of_level(barrier.level, x.dtype), barrier.direction
        d0, d1 = (tf.nn.relu(direction * (level - end.b)) for end in ends)
        size = 1.0 if coordinate.is_logarithmic else tf.where(level == 0, level + 1, level * level)
        p = tf.exp(-2 * d0 * d1 / tf.maximum(v, _LEAST_VARIANCE * size))
        if barrier.has_window:  # Its ends are dates, so a step lies wholly inside or outside.
            p = tf.where(barrier.is_watched_at(t + dt / 2), p, 0)
        if coordinate.extreme == direction and equation.process.assets > 1:
            found.append(_probability_of_any(equation.process, t, x, p))
        else:  # Either p has one row, or every asset must cross and the least likely one decides.
            found.append(tf.reduce_min(p, 0))
    return found


def _probability_of_any(process: Process, t: Tensor, x: Tensor, p: Tensor) -> Tensor:
    """The probability that any asset crosses, from each one's own probability p_i.

    With k the likeliest asset and ρ_i its local correlation with asset i, floored at zero, this is
    1 - (1 - p_k) Π_{i≠k} (1 - (1 - ρ_i²) p_i). The formula is our own interpolation between assets
    that are independent and assets that move as one, and is exact for both. Otherwise it errs only
    where two assets are near the level in one step.
    """
    p = tf.minimum(p, _BELOW_ONE)
    is_likeliest = tf.one_hot(tf.argmax(p, 0), process.state_rows, axis=0, dtype=p.dtype)
    deviation = process.local_deviation(t, x)
    unit = process.exposure(t, x, tf.math.divide_no_nan(is_likeliest, deviation))
    rho = process.traded_rows(tf.math.divide_no_nan(process.shock(t, x, unit), deviation))
    rho = tf.stop_gradient(tf.clip_by_value(rho, 0, 1))
    weight = tf.maximum(1 - rho * rho, process.traded_rows(is_likeliest))
    return -tf.math.expm1(tf.reduce_sum(tf.math.log1p(-weight * p), 0))


def crossing_uniforms(
    equation: Equation, key: Tensor, shape: tuple[int, int], dtype: str
) -> tuple[Tensor, ...]:
    """Uniforms of the given `[time, path]` shape for each continuous barrier."""
    streams = equation.contract.bridge_streams()
    return tuple(uniforms(key_for(key, Use.BRIDGE + n), shape, dtype) for n in streams)


def draw_crossings(
    probabilities: Sequence[Tensor], draws: Sequence[Tensor]
) -> tuple[tuple[Tensor, ...], tuple[Tensor, ...]]:
    """Whether each barrier is crossed, which it is where u < p, and a uniform for the next step.

    Given a crossing, u / p is again uniform, and given none, (u - p) / (1 - p) is. One draw thus
    serves a whole path, and coarse and fine grids that share it mostly agree on whether the path
    crosses. A path goes on after a knock-in, and the Greeks' scores have mean zero only if its
    later crossings also have the probability p.
    """
    pairs = list(zip(draws, probabilities, strict=True))
    left = (tf.where(u < p, u / p, (u - p) / (1 - p)) for u, p in pairs)
    return tuple(u < p for u, p in pairs), tuple(tf.minimum(u, _BELOW_ONE) for u in left)


def log_likelihood(probabilities: Sequence[Tensor], crossed: Sequence[Tensor]) -> Tensor:
    """The log-probability of the drawn crossings. Its gradient is part of a Greek's score."""
    drawn = (tf.where(flag, p, 1 - p) for p, flag in zip(probabilities, crossed, strict=True))
    return tf.add_n([tf.math.log(tf.maximum(each, _LEAST_PROBABILITY)) for each in drawn])
