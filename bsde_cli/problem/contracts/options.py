"""Contracts made of legs on one underlying."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from bsde_cli.inputs.numbers import Number
from bsde_cli.problem.contracts.barrier import Barrier
from bsde_cli.problem.contracts.leg import Leg
from bsde_cli.problem.contracts.payoff import Payoff, Underlying
from bsde_cli.support.tensors import Tensor, tf

_BESIDE = 1e-12  # relative to a strike: on either side of a digital's jump, but within rounding


class Contract(Payoff):
    """Legs on the assets' maximum, minimum or a mean."""

    underlying: Underlying = "max"
    barrier: Barrier | None = None

    @field_validator("barrier", mode="before")
    @classmethod
    def _without_blanks(cls, given: Any) -> Any:
        """The configuration lists a barrier's keys as null, so that each can be set or swept."""
        if not isinstance(given, Mapping):
            return given
        return {key: value for key, value in given.items() if value is not None} or None

    @abstractmethod
    def all_legs(self) -> Sequence[Leg]: ...

    def pooled_by(self) -> Underlying:
        return self.underlying

    def level(self, x: Tensor) -> Tensor:
        if self.underlying == "geometric_mean":
            return tf.exp(tf.reduce_mean(tf.math.log(tf.maximum(x, 1e-30)), 0))
        pool = {"max": tf.reduce_max, "min": tf.reduce_min, "mean": tf.reduce_mean}
        return pool[self.underlying](x, 0)

    def never_negative(self) -> bool:
        """The legs are linear between strikes, so they are checked at those and at both ends."""
        legs = self.all_legs()
        if type(self).value is not Contract.value or any(leg.kind == "forward" for leg in legs):
            return False
        strikes = np.array([leg.strike for leg in legs])
        levels = tf.constant(np.outer(strikes, [1 - _BESIDE, 1, 1 + _BESIDE]))
        slopes = (sum(leg.quantity for leg in legs if leg.kind == kind) for kind in ("call", "put"))
        lowest = np.min(tf.add_n([leg.value(levels) for leg in legs]))
        return min(slopes) >= 0 and bool(lowest >= -_BESIDE * strikes.max())

    def underlying_level(self, x: Tensor) -> Tensor:
        return self.level(x)

    def value(self, x: Tensor) -> Tensor:
        level = self.level(x)
        return tf.add_n([leg.value(level) for leg in self.all_legs()])


class Portfolio(Contract):
    """g = the sum of the legs, on the underlying S.

    Fields, beside those of `Payoff`:
        legs: 1 to 200 of `Leg`.
        underlying: S is the assets' `max`, `min`, `mean` or `geometric_mean`.
        barrier: a `Barrier` on S, or a mapping of its fields.

    >>> import tensorflow as tf
    >>> from bsde_cli import Leg, Portfolio
    >>> legs = [Leg(kind="call", strike=95), Leg(kind="call", strike=105, quantity=-1)]
    >>> Portfolio(legs=legs, maturity=1).value(tf.constant([[[90.0, 100.0, 120.0]]])).numpy()
    array([[ 0.,  5., 10.]], dtype=float32)
    """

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
    """g = (S - strike)⁺.

    Fields, beside those of `Payoff`:
        strike: positive.
        underlying, barrier: as for `Portfolio`.

    >>> import tensorflow as tf
    >>> from bsde_cli import Call
    >>> best_of = Call(strike=100, maturity=1, underlying="max")
    >>> best_of.value(tf.constant([[[90.0]], [[120.0]]])).numpy().item()
    20.0
    """

    def all_legs(self) -> Sequence[Leg]:
        return [Leg(kind="call", strike=self.strike)]


class Put(_OneStrike):
    """g = (strike - S)⁺.

    Fields, beside those of `Payoff`:
        strike: positive.
        underlying, barrier: as for `Portfolio`.

    >>> import tensorflow as tf
    >>> from bsde_cli import Put
    >>> worst_of = Put(strike=100, maturity=1, underlying="min")
    >>> worst_of.value(tf.constant([[[90.0]], [[120.0]]])).numpy().item()
    10.0
    """

    def all_legs(self) -> Sequence[Leg]:
        return [Leg(kind="put", strike=self.strike)]


class Straddle(_OneStrike):
    """g = |S - strike|.

    Fields, beside those of `Payoff`:
        strike: positive.
        underlying, barrier: as for `Portfolio`.

    >>> import tensorflow as tf
    >>> from bsde_cli import Straddle
    >>> Straddle(strike=100, maturity=1).value(tf.constant([[[90.0, 120.0]]])).numpy()
    array([[10., 20.]], dtype=float32)
    """

    def all_legs(self) -> Sequence[Leg]:
        return [Leg(kind="call", strike=self.strike), Leg(kind="put", strike=self.strike)]
