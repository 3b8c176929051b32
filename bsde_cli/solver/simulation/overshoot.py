"""The part of a step that lies after its path has touched a continuous barrier.

The true delta jumps there. A hedge that is held over the whole step learns a mean of both sides,
and so has a false gamma within a step's move of the barrier. If its gain changes over to the next
step's delta at the barrier, it learns the true one. On an up-and-out call under a band, that cut
what the learned worst case falls short by from 0.06 to under 0.01.
"""

from collections.abc import Iterator

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.simulation.paths import Paths
from bsde_cli.support.tensors import Tensor, tf


def _gains(equation: Equation, x: Tensor, x_next: Tensor, jump: Tensor) -> Iterator[Tensor]:
    """For each continuous barrier, were it touched. The jump of delta is normal to the barrier."""
    for trade in equation.contract.held:
        yield from _gains(trade.alone, *map(trade.own_rows, (x, x_next, jump)))
    for barrier in equation.contract.own_barriers:
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(x_next)
            level = equation.claim.level(x_next)
        normal = tape.gradient(level, x_next)
        across, squared_length = tf.reduce_sum(jump * normal, 0), tf.reduce_sum(normal * normal, 0)
        slope = tf.math.divide_no_nan(across, squared_length)
        gain = slope * (level - barrier.level)
        yield tf.where(barrier.is_reached_by(equation.claim.level(x)), tf.zeros_like(gain), gain)


def gain_after_touching(equation: Equation, paths: Paths, delta: Tensor) -> Tensor:
    """The jump of delta times the move after the touch, as `[time, path]`."""
    after = tf.stop_gradient(tf.concat([delta[:, 1:], delta[:, -1:]], 1)) * paths.event.survives
    rows = map(equation.process.traded_rows, (paths.start.x, paths.cum, after - delta))
    pairs = zip(paths.crossed, _gains(equation, *rows), strict=True)
    return tf.add_n([tf.where(is_touched, gain, 0) for is_touched, gain in pairs])
