"""Contracts made of legs on one underlying."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, field_validator, model_validator

from bsde_cli.fbsde.contracts.leg import Leg
from bsde_cli.spec.notices import Notice
from bsde_cli.spec.payoffs.averaging import AverageStrike, Averaging
from bsde_cli.spec.payoffs.barrier import Barrier
from bsde_cli.spec.payoffs.clause import Clause
from bsde_cli.spec.payoffs.pooled import Pooled
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, numpy_for_tensorflow
from bsde_cli.units.numbers import Number

_BESIDE = 1e-12  # relative to a strike: on either side of a digital's jump, but within rounding


_MOST_BARRIERS = 20


def _without_blanks(given: Any) -> Any:
    """The configuration lists a clause's keys as null, so that each can be set or swept."""
    if not isinstance(given, Mapping):
        return given
    return {key: value for key, value in given.items() if value is not None} or None


def _as_barriers(given: Any) -> Any:
    """Each mapping becomes a barrier here, so that its own keys are named in any refusal."""

    def one(each: Any) -> Any:
        return Barrier(**_without_blanks(each) or {}) if isinstance(each, Mapping) else each

    if not isinstance(given := _without_blanks(given), list | tuple):
        return one(given)
    if len(given) > _MOST_BARRIERS:
        raise ValueError(f"has more than {_MOST_BARRIERS} barriers, which is the limit")
    return tuple(map(one, given)) or None


class Option(Pooled):
    """An option, with any barriers and averaging."""

    barrier: Annotated[Barrier | Sequence[Barrier] | None, BeforeValidator(_as_barriers)] = None
    averaging: Averaging | None = None

    @field_validator("averaging", mode="before")
    @classmethod
    def _is_given(cls, given: Any) -> Any:
        return _without_blanks(given)

    def _listed_knock_ins(self) -> list[Barrier]:
        listed = self.barrier if isinstance(self.barrier, tuple) else ()
        return [each for each in listed if each.knocks_in]

    @model_validator(mode="after")
    def _rebates_agree(self) -> Self:
        if len({each.rebate for each in self._listed_knock_ins()}) > 1:
            raise InputError("payoff.barrier: the knock-ins must have the same rebate")
        return self

    def alternative_knock_ins(self) -> Sequence[int]:
        own = set(map(id, self._listed_knock_ins()))
        return [i for i, each in enumerate(self.all_clauses()) if id(each) in own]

    def input_notices(self) -> Iterator[Notice]:
        is_a_mean = self.underlying in ("mean", "geometric_mean")
        if is_a_mean and np.size(self.weights) > 1 and np.isclose(np.sum(self.weights), 1, 0.02):  # type: ignore[arg-type]
            yield Notice(
                "refusal",
                f"payoff.weights sum to 1, so the {self.underlying} of weight * price is far below "
                "the prices. For a weighted average, set payoff.underlying=sum.",
            )

    def never_negative(self) -> bool:
        """The legs are linear between strikes, so they are checked at those and at both ends."""
        legs = self.all_legs()
        strikes = np.array([leg.strike for leg in legs])
        beside = _BESIDE * (np.abs(strikes).max() or 1)
        with numpy_for_tensorflow():
            values = self.as_claim.value_at_level(np.add.outer(strikes, [-beside, 0, beside]))
        if values is None or any(leg.kind == "forward" for leg in legs):
            return False
        slopes = (sum(leg.quantity for leg in legs if leg.kind == kind) for kind in ("call", "put"))
        return min(slopes) >= 0 and bool(np.min(values) >= -beside)


class Portfolio(Option):
    """g = the sum of the legs, on the underlying S.

    Fields, beside those of `Payoff`:
        legs: 1 to 200 of `Leg`.
        underlying: S is the `max`, `min`, `mean`, `geometric_mean` or `sum` of weight * price.
        weights: one for each asset; by default 1. Those of a `sum` may be negative.
        initial_levels: `spot`, the strike date, or a level for each asset. Each then counts as
            100 * price / level.
        barrier, averaging: a `Barrier` on S and an `Averaging` of it, or mappings of their fields.
            Of a list of barriers, any knock-out ends the contract, and any knock-in is enough.
        clauses: your own, each a `Clause`.
        alive: True states, in place of `fixings`, that it was not knocked out on a past date.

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

    @model_validator(mode="after")
    def _strikes_fit(self) -> Self:
        if self.underlying != "sum" and (lowest := min(leg.strike for leg in self.legs)) < 0:
            raise InputError(f"payoff.legs.strike: must not be negative (got {lowest})")
        return self

    def all_legs(self) -> Sequence[Leg]:
        return self.legs


class _OneStrike(Option):
    strike: Number

    @model_validator(mode="after")
    def _strike_fits(self) -> Self:
        if self.underlying != "sum" and self.strike <= 0:
            raise InputError(f"payoff.strike: must be greater than 0 (got {self.strike})")
        return self

    def _has_an_average_strike(self) -> bool:
        return type(self.averaging) is Averaging and self.averaging.of == "strike"

    def all_clauses(self) -> list[Clause]:
        if not (self.averaging and self._has_an_average_strike()):
            return super().all_clauses()
        struck = AverageStrike(**dict(self.averaging), strike=self.strike)
        return [struck if each is self.averaging else each for each in super().all_clauses()]

    def struck_at(self, spots: Array) -> Self:
        """Beside an average strike, `strike` cancels. It is put where the networks need it."""
        struck = super().struck_at(spots)
        if not self._has_an_average_strike():
            return struck
        level = struck.as_claim.level_at(spots)
        return struck if level == self.strike else struck.model_copy(update={"strike": level})

    def input_notices(self) -> Iterator[Notice]:
        yield from super().input_notices()
        if self._has_an_average_strike():
            yield Notice("remark", "payoff.strike plays no part, since the strike is the average")


class Call(_OneStrike):
    """g = (S - strike)⁺.

    Fields, beside those of `Payoff`:
        strike: positive, or on a `sum` any number.
        underlying, weights, initial_levels, barrier, averaging, clauses, alive: as for `Portfolio`.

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
        strike: positive, or on a `sum` any number.
        underlying, weights, initial_levels, barrier, averaging, clauses, alive: as for `Portfolio`.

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
        strike: positive, or on a `sum` any number.
        underlying, weights, initial_levels, barrier, averaging, clauses, alive: as for `Portfolio`.

    >>> import tensorflow as tf
    >>> from bsde_cli import Straddle
    >>> Straddle(strike=100, maturity=1).value(tf.constant([[[90.0, 120.0]]])).numpy()
    array([[10., 20.]], dtype=float32)
    """

    def all_legs(self) -> Sequence[Leg]:
        return [Leg(kind="call", strike=self.strike), Leg(kind="put", strike=self.strike)]


class ClausesOnly(Pooled):
    """A contract that pays what its clauses pay, and nothing else.

    Fields, beside those of `Payoff`:
        clauses: one or more of your own, each a `Clause`.
        underlying, weights, initial_levels, alive: as for `Portfolio`.

    >>> from bsde_cli import Clause, ClausesOnly, Event
    >>> class Annuity(Clause):
    ...     def event(self, now):
    ...         return Event(paid=5.0)
    >>> len(ClausesOnly(maturity=2, clauses=[Annuity(dates=4)]).all_clauses())
    1
    """

    @model_validator(mode="after")
    def _has_clauses(self) -> Self:
        if not self.clauses:
            raise InputError(
                "payoff.clauses: needs one or more, such as [{_target_:module.Class,dates:12}]"
            )
        return self

    def all_legs(self) -> Sequence[Leg]:
        return [Leg(kind="forward", strike=0, quantity=0)]
