"""How far the underlying is from a level, in a coordinate in which its moves are nearly normal."""

import math
from typing import NamedTuple

from bsde_cli.problem.problem import Problem
from bsde_cli.support.tensors import Tensor, per_asset, tf

_TINY = 1e-30


class Reading(NamedTuple):
    """With a row for each asset where the underlying is an extreme of them, and else with one."""

    position: Tensor
    deviation: Tensor  # over unit time
    direction: Tensor = None  # the one row's exposure to the Brownian motions


class Gauge:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._dynamics = problem, problem.dynamics
        self.extreme = {"max": 1, "min": -1}.get(problem.payoff.pooled_by() or "", 0)
        self.is_logarithmic = problem.has_positive_underlying()

    def of_level(self, level: float) -> float:
        return math.log(max(level, _TINY)) if self.is_logarithmic else level

    def position(self, x: Tensor) -> Tensor:
        payoff, x = self._problem.payoff, self._dynamics.traded_rows(x)
        if self.extreme:
            level = x * per_asset(payoff.asset_multipliers(), x)
        else:
            level = payoff.underlying_level(x)[None]
        return tf.math.log(tf.maximum(level, _TINY)) if self.is_logarithmic else level

    def read(self, t: Tensor, x: Tensor, scale: Tensor = 1.0) -> Reading:
        """`scale` multiplies each row's volatility."""
        dynamics = self._dynamics
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(x)
            position = self.position(x)
        slope = scale * tape.gradient(position, x, unconnected_gradients="zero")
        if self.extreme:
            deviation = dynamics.traded_rows(slope * dynamics.local_deviation(t, x))
            return Reading(position, deviation)
        direction = dynamics.exposure(t, x, slope)
        variance = tf.reduce_sum(direction * direction, 0, keepdims=True)
        return Reading(position, tf.sqrt(variance + _TINY), direction)
