"""The coordinate in which the distance to a barrier is measured, and its local volatility.

The coordinate b(X) is the logarithm of the underlying where that is positive, and otherwise the
underlying itself. By Itô's formula its random part is ∇b · σ dW, so that over a short step b is
nearly a Brownian motion with the volatility |σᵀ ∇b|.

A maximum or minimum is not smooth enough for that. There b has a row for each asset.
"""

from typing import Any, NamedTuple

from bsde_cli.fbsde.equation import Equation
from bsde_cli.support.tensors import Tensor, as_tensor, per_asset, tf

_TINY = 1e-30


class LocalMotion(NamedTuple):
    b: Tensor  # [1, time, path], or [asset, time, path] for an extreme
    volatility: Tensor  # |σᵀ ∇b|, shaped like b
    loading: Tensor = None  # σᵀ ∇b as [noise, time, path], unless the underlying is an extreme


class BarrierCoordinate:
    def __init__(self, equation: Equation) -> None:
        self._equation, self._process = equation, equation.process
        self.extreme = equation.claim.extreme
        self.is_logarithmic = equation.has_positive_underlying

    def of_level(self, level: Tensor, dtype: Any) -> Tensor:
        """The level is a number, or `[time, 1]` if it changes from date to date."""
        level = as_tensor(level, dtype)
        return tf.math.log(tf.maximum(level, _TINY)) if self.is_logarithmic else level

    def of_state(self, x: Tensor) -> Tensor:
        claim, x = self._equation.claim, self._process.traded_rows(x)
        level = x * per_asset(claim.multipliers, x) if self.extreme else claim.level(x)[None]
        return self.of_level(level, x.dtype)

    def motion(self, t: Tensor, x: Tensor, scale: Tensor = 1.0) -> LocalMotion:
        """b and its volatility, if each row of σ were multiplied by `scale`."""
        process = self._process
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(x)
            b = self.of_state(x)
        gradient = scale * tape.gradient(b, x, unconnected_gradients="zero")
        if self.extreme:
            return LocalMotion(b, process.traded_rows(gradient * process.local_deviation(t, x)))
        loading = process.exposure(t, x, gradient)
        variance = tf.reduce_sum(loading * loading, 0, keepdims=True)
        return LocalMotion(b, tf.sqrt(variance + _TINY), loading)
