"""The clauses of a note. Amounts are in cash, and levels are those of the underlying."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bsde_cli.problem.contracts.barrier import Barrier
from bsde_cli.problem.contracts.clause import Clause, Event, Memory, Moment, Right, Stated
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, Tensor, as_tensor, tf


class _ByDate(Clause):
    """`dates` is a list of times here, and `amounts` has a number for each."""

    section: ClassVar[str] = "payoff"

    amounts: Array

    @cached_property
    def _midpoints(self) -> Array:
        times = np.asarray(self.dates, float)
        return np.asarray((times[1:] + times[:-1]) / 2)

    @cached_property
    def _amount(self) -> float | None:
        return _the_one_value(self.amounts)

    def _index(self, t: Tensor) -> Tensor:
        """That of the nearest date."""
        return tf.reduce_sum(
            tf.cast(t[..., None] > as_tensor(self._midpoints, t.dtype), "int32"), -1
        )

    def _on_the_date(self, values: Array, t: Tensor) -> Tensor:
        return tf.gather(as_tensor(values, t.dtype), self._index(t))

    def _amount_at(self, t: Tensor) -> Tensor:
        return self._on_the_date(self.amounts, t) if self._amount is None else self._amount


def _the_one_value(values: Array) -> float | None:
    """None if they differ."""
    return None if np.ptp(values) else float(values[0])


class _Conditional(_ByDate):
    """Pays on a date if the underlying is at or above that date's level. Zero is always met."""

    levels: Array

    @cached_property
    def _level(self) -> float | None:
        return _the_one_value(self.levels)

    def _is_met(self, now: Moment) -> Tensor:
        level = self._on_the_date(self.levels, now.t) if self._level is None else self._level
        return tf.cast((now.level >= level) | tf.equal(level, 0), now.level.dtype)

    def jump_levels(self) -> Sequence[float]:
        """Of levels that change, the first to come and the last."""
        coming = self.levels[(np.asarray(self.dates) > 0) & (self.levels > 0)].tolist()
        return sorted({*coming[:1], *coming[-1:]})

    def jump_level_by_date(self) -> Array | None:
        return self.levels if self._level is None else None

    def needs_the_closes(self, time: float, memory: Sequence[float]) -> bool:
        return bool(self.levels[np.searchsorted(self._midpoints, time)])


class Coupons(_Conditional):
    """Its memory is the number of coupons owed, which are the last ones before this date."""

    keeps_missed: bool
    owed: int | None = None

    def memory_at_start(self) -> tuple[float, ...]:
        return (0.0,) if self.keeps_missed and self.levels.any() else ()

    def may_end_the_contract(self) -> bool:
        return False

    def stated_memory(self) -> Stated:
        passed = np.count_nonzero(np.asarray(self.dates) <= 0)
        if self._amount is None and (self.owed or 0) > passed:
            raise InputError(
                f"payoff.coupons_owed: the coupons differ, and {passed} of payoff.dates have "
                "passed. List the past dates and coupons too."
            )
        return Stated("payoff.coupons_owed", self.owed)

    def findings(self, memory: Sequence[float], since: str | None) -> dict[str, Any]:
        return {"coupons_owed": round(memory[0])} if memory else {}

    @cached_property
    def _total_before(self) -> Array:
        return np.append(0.0, self.amounts.cumsum())

    def event(self, now: Moment) -> Event:
        if self._amount is not None or not now.memory:
            return Event(self._is_met(now) * self._amount_at(now.t) * (1 + sum(now.memory)))
        index, totals = self._index(now.t), as_tensor(self._total_before, now.t.dtype)
        first = tf.maximum(index - tf.cast(tf.round(now.memory[0]), "int32"), 0)
        return Event(self._is_met(now) * (tf.gather(totals, index + 1) - tf.gather(totals, first)))

    def remember(self, now: Moment) -> Memory:
        return tuple((owed + 1) * (1 - self._is_met(now)) for owed in now.memory)


class Autocall(_Conditional):
    def may_pay_and_go_on(self) -> bool:
        return False

    def event(self, now: Moment) -> Event:
        called = self._is_met(now)
        return Event(called * self._amount_at(now.t), 1 - called)


class IssuerCall(_ByDate, Right):
    chooser: ClassVar[int] = -1

    def may_end_the_contract(self) -> bool:
        return True

    def repayment(self, t: Tensor) -> Tensor:
        return self._amount_at(t)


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
