"""A payoff and its clauses as one contract, so that no other layer knows a clause by name."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from bsde_cli.inputs.times import merged
from bsde_cli.problem.contracts.clause import Clause, Event, Memory, Moment, Right
from bsde_cli.problem.contracts.payoff import Payoff
from bsde_cli.support.tensors import Array, Tensor, tf


class Point(NamedTuple):
    """All that a value depends on."""

    t: Tensor  # [time, 1]
    x: Tensor  # the assets and then any factors, [row, time, path]
    memory: Memory = ()


class Terms:
    """A clause acts where a point's time equals one of its dates, so grids must hold `dates`
    exactly."""

    def __init__(self, payoff: Payoff, assets: int) -> None:
        self._payoff, self._assets = payoff, assets
        self.clauses = payoff.all_clauses()
        self.dates = np.array([payoff.maturity])
        self._schedules = [self._scheduled(each.times(payoff.maturity)) for each in self.clauses]
        self.memory_at_start = tuple(m for each in self.clauses for m in each.memory_at_start())
        self.jump_levels = sorted({level for each in self.clauses for level in each.jump_levels()})
        rights = [
            (clause, dates)
            for clause, dates in zip(self.clauses, self._schedules, strict=True)
            if isinstance(clause, Right)
        ]
        self.has_choice = bool(rights)
        self.chooses_at_any_time = any(right.at_any_time for right, _ in rights)
        self.choice_dates = np.setdiff1d([t for _, dates in rights for t in dates], self.dates[-1])

    @property
    def acts_early(self) -> bool:
        """Whether there is more to the contract than g at maturity."""
        return bool(self.clauses)

    def _scheduled(self, times: Array) -> Array:
        """Add these times to `dates`, and return them as they stand there."""
        self.dates = merged(self.dates, times)
        return np.unique([self.dates[np.abs(self.dates - time).argmin()] for time in times])

    def _each_clause(self, point: Point) -> Iterator[tuple[Clause, Tensor, Moment]]:
        """The clause, whether it is due, and what it sees."""
        x, slots = point.x[: self._assets], iter(point.memory)
        for clause, dates in zip(self.clauses, self._schedules, strict=True):
            memory = tuple(islice(slots, len(clause.memory_at_start())))
            now = Moment(point.t, x, self._payoff.underlying_level(x), memory)
            yield clause, among(point.t, dates), now

    def remember(self, point: Point) -> Memory:
        """The memory after the point's date, from that before."""
        return tuple(
            tf.where(due, new, old)
            for clause, due, now in self._each_clause(point)
            for new, old in zip(clause.remember(now), now.memory, strict=True)
        )

    def event(self, point: Point) -> Event:
        """What the clauses do at a point whose memory is up to date, as `[time, path]`."""
        if not self.clauses:
            return Event()
        zeros = tf.zeros_like(point.x[0])
        whole = Event(zeros, zeros + 1)
        for clause, due, now in self._each_clause(point):
            paid, survives = (zeros + part for part in clause.event(now))
            whole = whole.then(Event(tf.where(due, paid, 0), tf.where(due, survives, 1)))
        if self.chooses_at_any_time:  # a moment before the contract ends, too
            best = tf.maximum(whole.paid, self.offer(point))
            return whole._replace(paid=tf.where(whole.survives == 0, best, whole.paid))
        return whole

    def offer(self, point: Point) -> Tensor:
        """What the holder gets for exercising."""
        return self._payoff.value(point.x[: self._assets])

    def is_tempting(self, offer: Tensor) -> Tensor:
        """False where exercise cannot be better than going on."""
        return offer > (0 if self._never_negative else -np.inf)

    @cached_property
    def _never_negative(self) -> bool:
        with tf.init_scope():  # a fact about the contract, even if first needed inside a graph
            return self._payoff.never_negative()

    def final_payment(self, point: Point, payment: Tensor | None = None) -> Tensor:
        """What is left to pay after maturity's event. `payment` stands in for g."""
        if payment is None:
            payment = self.offer(point)
        for clause, _, now in self._each_clause(point):
            payment = clause.final_payment(now.memory, payment)
        return payment


def among(t: Tensor, dates: Array) -> Tensor:
    return tf.reduce_any(t[..., None] == tf.constant(dates, t.dtype), -1)
