"""The clauses of a note. Amounts are in cash, and levels are those of the underlying."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from bsde_cli.fbsde.contracts.action import Event, Memory, Moment
from bsde_cli.spec.payoffs.barrier import Barrier
from bsde_cli.spec.payoffs.clause import Clause, RightToEnd, Stated
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, Tensor, as_tensor, tf

# One number for all dates saves a look-up on every path.
_OneOrEach = Annotated[
    float | Array, PlainValidator(lambda e: e if np.ptp(e) else float(np.max(e)))
]


class _ByDate(Clause):
    """`dates` is a list of times here. `amounts` is one number, or has one for each date."""

    section: ClassVar[str] = "payoff"

    amounts: _OneOrEach

    def _index(self, t: Tensor) -> Tensor:
        """That of the nearest date."""
        times = as_tensor(self.dates, t.dtype)
        return tf.reduce_sum(tf.cast(t[..., None] > (times[1:] + times[:-1]) / 2, "int32"), -1)

    def _on_the_date(self, values: Tensor, t: Tensor) -> Tensor:
        return tf.gather(as_tensor(values, t.dtype), self._index(t)) if np.ndim(values) else values


class _Conditional(_ByDate):
    """Pays on a date if the underlying is at or above that date's level. Zero is always met."""

    levels: _OneOrEach

    def _is_met(self, now: Moment) -> Tensor:
        level = self._on_the_date(self.levels, now.t)
        return tf.cast((now.level >= level) | tf.equal(level, 0), now.level.dtype)

    def _by_date(self) -> tuple[Array, Array]:
        return np.broadcast_arrays(np.asarray(self.dates), self.levels)  # type: ignore[return-value]

    def jump_levels(self) -> Sequence[float]:
        """Of levels that change, the first to come and the last."""
        times, levels = self._by_date()
        coming = levels[(times > 0) & (levels > 0)].tolist()
        return sorted({*coming[:1], *coming[-1:]})

    def jump_level_by_date(self) -> Array | None:
        return self.levels if isinstance(self.levels, np.ndarray) else None

    def needs_the_closes(self, time: float, memory: Sequence[float]) -> bool:
        times, levels = self._by_date()
        return bool(levels[np.abs(times - time).argmin()])


class Coupons(_Conditional):
    """Its memory is the number of coupons owed, which are the last ones before this date."""

    keeps_missed: bool
    owed: int | None = None

    def memory_at_start(self) -> tuple[float, ...]:
        return (0.0,) if self.keeps_missed and np.any(self.levels) else ()

    def may_end_the_contract(self) -> bool:
        return False

    def stated_memory(self) -> Stated:
        passed = np.count_nonzero(np.asarray(self.dates) <= 0)
        if np.ndim(self.amounts) and (self.owed or 0) > passed:
            raise InputError(
                f"payoff.coupons_owed: the coupons differ, and {passed} of payoff.dates have "
                "passed. List the past dates and coupons too."
            )
        return Stated("payoff.coupons_owed", self.owed)

    def findings(self, memory: Sequence[float], since: str | None) -> dict[str, Any]:
        return {"coupons_owed": round(memory[0])} if memory else {}

    def event(self, now: Moment) -> Event:
        if not (np.ndim(self.amounts) and now.memory):
            amount = self._on_the_date(self.amounts, now.t)
            return Event(self._is_met(now) * amount * (1 + sum(now.memory)))
        index = self._index(now.t)
        totals = tf.pad(tf.cumsum(as_tensor(self.amounts, now.t.dtype)), [[1, 0]])
        first = tf.maximum(index - tf.cast(tf.round(now.memory[0]), "int32"), 0)
        return Event(self._is_met(now) * (tf.gather(totals, index + 1) - tf.gather(totals, first)))

    def remember(self, now: Moment) -> Memory:
        return tuple((owed + 1) * (1 - self._is_met(now)) for owed in now.memory)


class Autocall(_Conditional):
    def may_pay_and_go_on(self) -> bool:
        return False

    def event(self, now: Moment) -> Event:
        called = self._is_met(now)
        return Event(called * self._on_the_date(self.amounts, now.t), 1 - called)


class IssuerCall(_ByDate, RightToEnd):
    chooser: ClassVar[int] = -1

    def may_end_the_contract(self) -> bool:
        return True

    def repayment(self, t: Tensor) -> Tensor:
        return self._on_the_date(self.amounts, t)


class KnockIn(Barrier):
    was_hit: bool | None = None

    def dates_key(self) -> str:
        return "payoff.knock_in_dates"

    def stated_memory(self) -> Stated:
        return Stated("payoff.knocked_in", self.was_hit)

    def final_payment(self, now: Moment, payment: Tensor) -> Tensor:
        """The loss is at most the notional, even if the underlying is a spread below zero."""
        return super().final_payment(now, tf.maximum(payment, 0))

    def never_charges_the_holder(self) -> bool:
        return True
