"""One trade that is not plain, as it acts within a book.

Its part of the book's memory is a flag that is 1 until it ends, its own memory, and the amounts
that it has decided and not yet paid. The book's grid holds its payment dates, so those amounts are
funded with the rest of the book, and count as exposure until they are paid.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.action import ContinuousBarrier, Event, Memory
from bsde_cli.fbsde.contracts.contract import ExerciseRule, Point, is_among
from bsde_cli.fbsde.equation import Equation
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, Tensor, as_tensor, numpy_for_tensorflow, tf
from bsde_cli.support.trees import flattened
from bsde_cli.units.times import merged, nearest

# Along paths, an American right is exercised on this many dates, and on those of dividends. The
# solver and the PDE each add what exercise at any time is worth beyond that.
AMERICAN_DATES = 48
_A_DAY = 1 / 365


class Outcome(NamedTuple):
    """What a date does to a trade. All are `[time, path]`."""

    paid: Tensor  # times the quantity
    memory: Memory  # after the date
    time_value: Tensor  # where it could have been exercised, and infinity elsewhere
    exercise_value: Tensor


class HeldTrade:
    def __init__(self, place: int, quantity: float, rows: Sequence[int], alone: Equation) -> None:
        """`rows` are those of the book's state that are the trade's, whose equation is `alone`."""
        self.place, self.quantity, self.rows = place, quantity, list(rows)
        # Any control is the book's, so the trade learns its own hedge without one.
        self.alone = replace(alone, process=alone.process.uncontrolled())
        self.contract = contract = alone.contract
        self.exercise_dates = contract.right.dates if contract.right else np.zeros(0)
        if contract.is_american:
            even = np.linspace(0, contract.maturity, AMERICAN_DATES + 1)[1:-1]
            named = np.union1d(contract.dates, contract.dividends.times)[:-1]
            self.exercise_dates = np.union1d(nearest(merged(contract.dates, even), even), named)
        others = np.append(contract.dividends.times, self.exercise_dates)
        self._own_times = merged(contract.dates, others)
        self._moved: list[tuple[float, float]] = []  # The book's times that differ, with its own.
        decided, lags = contract.lags or np.zeros((2, 0))
        self._decided, self._due = decided[lags > 0], (decided + lags)[lags > 0]
        # This many amounts can be owed at once.
        owed = np.arange(1, len(self._due) + 1) - np.searchsorted(self._due, self._decided, "right")
        self._owed_slots = int(owed.max(initial=0))
        with numpy_for_tensorflow(not flattened(alone).is_opaque):
            settlement = alone.settlement
            today = alone.point_at(0, alone.process.spots[:, None]).memory
        self._known = [*contract.pending, *([(_A_DAY, settlement)] if settlement else [])]
        self.has_ended = settlement is not None
        is_alive = float(not self.has_ended)
        own = (is_alive * each.numpy().item() for each in today)
        self.memory_at_start = (is_alive, *own, *[0.0] * self._owed_slots)

    @property
    def assets(self) -> list[int]:
        """Its `rows`, without those of any factors."""
        return self.rows[: self.alone.process.assets]

    def times(self) -> Array:
        """All that must be among the book's dates."""
        return np.concatenate([self._own_times, self._due, [time for time, _ in self._known]])

    def payment_times(self) -> Array:
        """Those on which much of its value may be paid."""
        return np.concatenate(
            [self.contract.sparse_dates, self._due, [time for time, _ in self._known]]
        )

    def move_onto(self, dates: Array) -> None:
        """Take note of where its times stand among the book's `dates`."""
        times = nearest(dates, self._own_times)
        if len(np.unique(times)) < len(times):
            raise InputError("two of its dates are too close to tell apart in a book so long")
        self._moved = [(a, b) for a, b in zip(times, self._own_times, strict=True) if a != b]
        self._due = nearest(dates, self._due)
        self._known = [(nearest(dates, np.array([t]))[0], amount) for t, amount in self._known]

    def barriers_in_book(self, dates: Array) -> list[ContinuousBarrier]:
        """With the levels of a trade on one asset as prices, and windows that close by its end."""
        multiplier = float(np.ravel(self.contract.claim.multipliers)[0]) or 1.0

        def moved(time: float) -> float:
            return float(nearest(dates, np.array([time]))[0])

        return [
            each._replace(
                level=each.level / multiplier,
                start=each.start and moved(each.start),
                end=moved(each.end or self.contract.maturity),
            )
            for each in self.contract.continuous_barriers
        ]

    def own_rows(self, state: Tensor) -> Tensor:
        """Of the state, or of its first rows, such as the assets."""
        rows = [row for row in self.rows if row < state.shape[0]]
        return state if rows == list(range(state.shape[0])) else tf.gather(state, rows)

    def own_point(self, t: Tensor, x: Tensor, memory: Memory) -> Point:
        """From the book's time and state, and the trade's part of the book's memory."""
        for theirs, own in self._moved:
            t = tf.where(t == theirs, as_tensor(own, t.dtype), t)
        return Point(t, self.own_rows(x), memory[1 : len(memory) - self._owed_slots])

    def is_open(self, t: Tensor, memory: Memory) -> Tensor:
        """Whether it may still pay anything after t."""
        owes = (each != 0 for each in memory[len(memory) - self._owed_slots :])
        comes = (tf.zeros_like(memory[0]) + t < time for time, _ in self._known)
        return tf.reduce_any([memory[0] > 0, *owes, *comes], 0)

    def outcome(self, book: Point, touched: Sequence[Tensor], rule: ExerciseRule | None) -> Outcome:
        """`book.memory` is the trade's part, from before the date. Its clauses act, then any right,
        and then maturity. Without a rule, the right is never used."""
        contract, alive, point = self.contract, book.memory[0], self.own_point(*book)
        after = point._replace(memory=contract.remember(point, touched))
        event, time_value = contract.event(point, touched), tf.zeros_like(alive) + np.inf
        value = contract.exercise_value(after) if rule else tf.zeros_like(alive)
        if rule:
            may = is_among(point.t, self.exercise_dates) & contract.is_in_the_money(after, value)
            time_value = tf.where(may & (alive * event.survives > 0), rule(after), time_value)
            exercises = tf.cast(time_value < 0, alive.dtype)
            event = event.then(Event(exercises * value, 1 - exercises))
        matures = is_among(point.t, contract.dates[-1:])
        final = tf.where(matures, contract.final_payment(after), 0)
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
