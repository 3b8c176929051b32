"""One trade that is not plain, as it acts within a book.

Its part of the book's memory is a flag that is 1 until it ends, its own memory, and the amounts
that it has decided and not yet paid. The book's grid holds its payment dates, so those amounts are
funded with the rest of the book, and count as exposure until they are paid.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bsde_cli.inputs.times import nearest
from bsde_cli.problem.books.positions import Position
from bsde_cli.problem.contracts.clause import ContinuousBarrier, Event, Memory
from bsde_cli.problem.contracts.terms import Point, Terms, is_among
from bsde_cli.problem.dynamics.base import Dynamics
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, Tensor, tf

# Along paths, an American right is exercised on this many dates, and on those of dividends. The
# solver and the PDE each add what exercise at any time is worth beyond that.
AMERICAN_DATES = 48
_A_DAY = 1 / 365

# From a trade's own point to its time value, which is negative where the right should be used.
ExerciseRule = Callable[[Point], Tensor]


class Outcome(NamedTuple):
    """What a date does to a trade. All are `[time, path]`."""

    paid: Tensor  # times the quantity
    memory: Memory  # after the date
    time_value: Tensor  # where it could have been exercised, and infinity elsewhere
    exercise_value: Tensor


class HeldTrade:
    def __init__(self, place: int, position: Position, dynamics: Dynamics) -> None:
        self.place, self.quantity = place, position.trade.quantity
        self.rows = dynamics.rows_of_some_assets(position.assets)  # of the book's state
        self._has_every_row = self.rows == list(range(dynamics.state_rows))
        self.alone = alone = position.alone
        terms: Terms = alone.terms
        self.terms, self.exercise_dates = terms, terms.exercise_dates
        if terms.is_american:
            even = np.linspace(0, terms.maturity, AMERICAN_DATES + 1)[1:-1]
            named = np.union1d(terms.dates, terms.discrete_dividends.times)[:-1]
            self.exercise_dates = np.union1d(nearest(terms.with_times(even), even), named)
        self._own_times = terms.with_times(
            np.append(terms.discrete_dividends.times, self.exercise_dates)
        )
        self._times = self._own_times
        decided, lags = terms.late_payments()
        self._decided, self._due = decided[lags > 0], (decided + lags)[lags > 0]
        # This many amounts can be owed at once.
        owed = np.arange(1, len(self._due) + 1) - np.searchsorted(self._due, self._decided, "right")
        self._owed_slots = int(owed.max(initial=0))
        rebate = [(_A_DAY, alone.settlement)] if alone.settlement else []
        self._known = np.reshape([*alone.history.pending, *rebate], (-1, 2))

        today = alone.point_at(0, alone.dynamics.each("spot")[:, None]).memory
        self.has_ended = alone.settlement is not None
        is_alive = float(not self.has_ended)
        own = (is_alive * each.item() for each in today)
        self.memory_at_start = (is_alive, *own, *[0.0] * self._owed_slots)

    def times(self) -> Array:
        """All that must be among the book's dates."""
        return np.concatenate([self._times, self._due, self._known[:, 0]])

    def payment_times(self) -> Array:
        """Those on which much of its value may be paid."""
        return np.concatenate([self.terms.sparse_dates, self._due, self._known[:, 0]])

    def move_onto(self, dates: Array) -> None:
        """Take note of where its times stand among the book's `dates`."""
        self._times = nearest(dates, self._own_times)
        if len(np.unique(self._times)) < len(self._times):
            raise InputError("two of its dates are too close to tell apart in a book so long")
        self._due, self._known[:, 0] = nearest(dates, self._due), nearest(dates, self._known[:, 0])

    def barriers_in_book(self, dates: Array) -> list[ContinuousBarrier]:
        """With the levels of a trade on one asset as prices, and windows that close by its end."""
        multiplier = float(np.ravel(self.alone.payoff.asset_multipliers())[0]) or 1.0

        def moved(time: float) -> float:
            return float(nearest(dates, np.array([time]))[0])

        return [
            each._replace(
                level=each.level / multiplier,
                start=each.start and moved(each.start),
                end=moved(each.end or self.terms.maturity),
            )
            for each in self.terms.continuous_barriers
        ]

    def own_rows(self, state: Tensor) -> Tensor:
        return state if self._has_every_row else tf.gather(state, self.rows)

    def own_point(self, t: Tensor, x: Tensor, memory: Memory) -> Point:
        """From the book's time and state, and the trade's part of the book's memory."""
        moved = self._times != self._own_times
        for theirs, own in zip(self._times[moved], self._own_times[moved], strict=True):
            t = tf.where(t == theirs, tf.constant(own, t.dtype), t)
        return Point(t, self.own_rows(x), memory[1 : len(memory) - self._owed_slots])

    def is_open(self, t: Tensor, memory: Memory) -> Tensor:
        """Whether it may still pay anything after t."""
        owes = (each != 0 for each in memory[len(memory) - self._owed_slots :])
        found = (memory[0] > 0) | (t < self._known[:, 0].max(initial=0))
        return tf.reduce_any([found, *owes], 0)

    def outcome(self, book: Point, touched: Sequence[Tensor], rule: ExerciseRule | None) -> Outcome:
        """`book.memory` is the trade's part, from before the date. Its clauses act, then any right,
        and then maturity. Without a rule, the right is never used."""
        terms, alive, point = self.terms, book.memory[0], self.own_point(*book)
        after = point._replace(memory=terms.remember(point, touched))
        event, time_value = terms.event(point, touched), tf.zeros_like(alive) + np.inf
        value = terms.exercise_value(after) if rule else tf.zeros_like(alive)
        if rule:
            may = is_among(point.t, self.exercise_dates) & terms.is_in_the_money(after, value)
            time_value = tf.where(may & (alive * event.survives > 0), rule(after), time_value)
            exercises = tf.cast(time_value < 0, alive.dtype)
            event = event.then(Event(exercises * value, 1 - exercises))
        matures = is_among(point.t, terms.dates[-1:])
        final = tf.where(matures, terms.final_payment(after), 0)
        event = event.then(Event(final, tf.cast(~matures, alive.dtype)))
        paid, owed = self._after_lags(book, point.t, tf.where(alive > 0, event.paid, 0))
        alive *= event.survives
        # An ended trade forgets, so that the PDE needs only one layer for it.
        memory = (alive, *(tf.where(alive > 0, each, 0) for each in after.memory), *owed)
        return Outcome(self.quantity * paid, memory, time_value, value)

    def _after_lags(self, book: Point, own_time: Tensor, decided: Tensor) -> tuple[Tensor, Memory]:
        """What is paid now, and what is still owed. The late dates use the slots in turn."""
        t, slots, owed = book.t, self._owed_slots, []
        paid = (
            tf.where(is_among(own_time, self._decided), 0 * decided, decided) if slots else decided
        )
        for slot, amount in enumerate(book.memory[len(book.memory) - slots :]):
            is_due = is_among(t, self._due[slot::slots])
            is_decided = is_among(own_time, self._decided[slot::slots])
            paid += tf.where(is_due, amount, 0)
            owed.append(tf.where(is_decided, decided, tf.where(is_due, 0 * amount, amount)))
        for time, amount in self._known:
            paid += amount * tf.cast(t == time, t.dtype)
        return paid, tuple(owed)
