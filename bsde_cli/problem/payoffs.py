"""The terminal condition g(X_T)."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal

from pydantic import Field, field_validator

from bsde_cli.checked import Checked, Number
from bsde_cli.tensors import Tensor, tf

Underlying = Literal["max", "min", "mean", "geometric_mean"]


class Payoff(Checked):
    """Subclass with `value`."""

    section: ClassVar[str] = "payoff"

    maturity: Number = Field(gt=0, le=100)

    @abstractmethod
    def value(self, x: Tensor) -> Tensor:
        """g(x), from `[asset, time, path]` to `[time, path]`."""


class Leg(Checked):
    """A digital pays `quantity` in cash; a forward pays the underlying less the strike."""

    section: ClassVar[str] = "payoff.legs"

    kind: Literal["call", "put", "digital_call", "digital_put", "forward"]
    strike: Number = Field(ge=0)
    quantity: Number = 1.0

    @property
    def is_digital(self) -> bool:
        return self.kind.startswith("digital")

    @property
    def direction(self) -> int:
        """+1 where the leg pays above the strike, -1 where it pays below."""
        return -1 if self.kind.endswith("put") else 1

    def value(self, level: Tensor) -> Tensor:
        excess = self.direction * (level - self.strike)
        if self.is_digital:
            return self.quantity * tf.cast(excess > 0, level.dtype)
        return self.quantity * (excess if self.kind == "forward" else tf.nn.relu(excess))


class Contract(Payoff):
    """European legs on one underlying: the assets' maximum, minimum or a mean."""

    underlying: Underlying = "max"

    @abstractmethod
    def all_legs(self) -> Sequence[Leg]: ...

    def level(self, x: Tensor) -> Tensor:
        if self.underlying == "geometric_mean":
            return tf.exp(tf.reduce_mean(tf.math.log(tf.maximum(x, 1e-30)), 0))
        pool = {"max": tf.reduce_max, "min": tf.reduce_min, "mean": tf.reduce_mean}
        return pool[self.underlying](x, 0)

    def value(self, x: Tensor) -> Tensor:
        level = self.level(x)
        return tf.add_n([leg.value(level) for leg in self.all_legs()])


class Portfolio(Contract):
    legs: Sequence[Leg]

    @field_validator("legs")
    @classmethod
    def _has_legs(cls, legs: Sequence[Leg]) -> Sequence[Leg]:
        if not 1 <= len(legs) <= 200:
            raise ValueError("needs 1 to 200 legs, such as [{kind:call,strike:95,quantity:1}]")
        return tuple(legs)

    def all_legs(self) -> Sequence[Leg]:
        return self.legs


class _OneStrike(Contract):
    strike: Number = Field(gt=0)


class Call(_OneStrike):
    def all_legs(self) -> Sequence[Leg]:
        return [Leg(kind="call", strike=self.strike)]


class Put(_OneStrike):
    def all_legs(self) -> Sequence[Leg]:
        return [Leg(kind="put", strike=self.strike)]


class Straddle(_OneStrike):
    def all_legs(self) -> Sequence[Leg]:
        return [Leg(kind="call", strike=self.strike), Leg(kind="put", strike=self.strike)]
