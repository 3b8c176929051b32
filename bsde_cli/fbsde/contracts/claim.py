"""What a contract pays at maturity or on exercise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from bsde_cli.fbsde.contracts.action import Bonds
from bsde_cli.fbsde.contracts.leg import Leg
from bsde_cli.support.tensors import Array, Tensor, numpy_for_tensorflow, per_asset, tf

Pool = Literal["max", "min", "mean", "geometric_mean", "sum"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Claim:
    """g is the user's `formula`, or else the sum of the `legs` on the underlying.

    The underlying is the `pool` of the prices times their `multipliers`. Without a pool it is
    their mean, and only clauses and plots use it.
    """

    formula: Callable[[Tensor], Tensor] | None = None
    legs: Sequence[Leg] = ()
    pool: Pool | None = None
    multipliers: Array | float = 1.0
    is_weighted: bool = False  # whether the multipliers need be applied
    keeps_positive: bool = False  # whether positive prices make a positive underlying

    @property
    def extreme(self) -> int:
        """+1 if the underlying is the maximum of the assets, -1 for the minimum, and else 0."""
        return {"max": 1, "min": -1}.get(self.pool or "", 0)

    def level(self, x: Tensor) -> Tensor:
        """The underlying."""
        if self.is_weighted:
            x = tf.convert_to_tensor(x)
            x *= per_asset(self.multipliers, x)
        if self.pool == "geometric_mean":
            return tf.exp(tf.reduce_mean(tf.math.log(tf.maximum(x, 1e-30)), 0))
        return getattr(tf, f"reduce_{self.pool or 'mean'}")(x, 0)

    def value_at_level(self, level: Tensor) -> Tensor | None:
        """g, if it depends on the underlying alone."""
        if self.formula or not self.legs:
            return None
        return tf.add_n([leg.value(level) for leg in self.legs])

    def value(self, x: Tensor) -> Tensor:
        """g(x), from `[asset, time, path]` to `[time, path]`."""
        if self.formula:
            return self.formula(x)
        return self.value_at_level(self.level(x)) if self.legs else tf.zeros_like(x[0])

    def value_with_bonds(self, t: Tensor, x: Tensor, bonds: Bonds | None) -> Tensor:
        """g, for a claim that depends on the time or on the prices of bonds."""
        return self.value(x)

    def plotted_level(self, t: Tensor, x: Tensor, bonds: Bonds | None) -> Tensor:
        return self.level(x)

    def level_at(self, spots: Array) -> float:
        with numpy_for_tensorflow():
            return float(self.level(spots[:, None, None]).item())
