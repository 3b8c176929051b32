"""A payoff and its clauses as one contract, so that no other layer knows a clause by name.

On each date the clauses act in the order in which the payoff lists them, and any right to exercise
acts last. The value just before the date is `paid + survives * after`.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from bsde_cli.inputs.times import SAME_TIME, merged, nearest
from bsde_cli.problem.contracts.clause import (
    Bonds,
    Clause,
    ContinuousBarrier,
    Event,
    Memory,
    Moment,
    Right,
    barrier_of,
)
from bsde_cli.problem.contracts.history import History
from bsde_cli.problem.contracts.payoff import Payoff
from bsde_cli.problem.dynamics.base import Dynamics
from bsde_cli.problem.dynamics.payouts import DiscreteDividends
from bsde_cli.support.errors import InputError
from bsde_cli.support.shortcuts import is_built_in, overridden
from bsde_cli.support.tensors import Array, Tensor, as_tensor, tf

_FREQUENT = 48  # dates of one clause, from which the networks treat it like a continuous one


class Point(NamedTuple):
    """The Markov state: all that a contract's value depends on."""

    t: Tensor  # [time, 1]
    x: Tensor  # the assets and then any factors, [row, time, path]
    memory: Memory = ()  # of all the clauses, one after another

    def as_tensors(self) -> "Point":
        return Point(*tf.nest.map_structure(tf.constant, tuple(self)))


class _Scheduled(NamedTuple):
    """One clause, with its times as they stand among the contract's."""

    clause: Clause
    dates: Array  # those still to come
    barrier: ContinuousBarrier | None  # unless its window has closed
    slots: int  # of memory


class _ClauseAt(NamedTuple):
    """One clause, and what it sees of a point."""

    scheduled: _Scheduled
    now: Moment
    crossed: Tensor  # whether the path itself reached its barrier, and no dividend took it there

    @property
    def clause(self) -> Clause:
        return self.scheduled.clause

    @property
    def is_due(self) -> Tensor:
        _, dates, barrier, _ = self.scheduled
        return barrier.is_watched_at(self.now.t) if barrier else is_among(self.now.t, dates)


class Terms:
    """What a contract pays and remembers, as functions of a `Point` that give `[time, path]`.

    A clause acts where a point's time equals one of its dates, so grids must hold `dates` exactly.
    It sees the prices after any dividend on that date. Where a method takes `touched`, that has a
    flag for each of `continuous_barriers`: whether the step that led to the point touched it.
    """

    def __init__(self, payoff: Payoff, dynamics: Dynamics, history: History) -> None:
        self._payoff, self._dynamics, self._assets = payoff, dynamics, dynamics.assets
        self.maturity = float(payoff.last_event_time())
        self.dates = np.array([self.maturity])
        self._scheduled: list[_Scheduled] = []
        self.memory_at_start: tuple[float, ...] = ()
        self._either_knock_in: list[int] = []  # their places in the memory
        alternatives = payoff.alternative_knock_ins()
        for i, (each, memory) in enumerate(
            zip(payoff.all_clauses(), history.memories, strict=True)
        ):
            payoff.refuse_exercise_with(each, memory)
            dates = self._with_dates(each.times(payoff.maturity))
            if len(dates) or memory or _acts_at_maturity(each):
                dates = np.append(0.0, dates) if each.acts_today() else dates
                self._scheduled.append(_Scheduled(each, dates, self._barrier_of(each), len(memory)))
                self._either_knock_in += [len(self.memory_at_start)] * (i in alternatives)
                self.memory_at_start += memory
        self.clauses = [each.clause for each in self._scheduled]
        self.schedules = [each.dates[each.dates > 0] for each in self._scheduled]
        self.fixes_today = any(each.acts_today() for each in self.clauses)
        self.discrete_dividends = DiscreteDividends(
            dynamics.dated_payouts(), self.dates, dynamics.assets
        )
        self.remarks = [*payoff.input_remarks(), *history.remarks, *self.discrete_dividends.remarks]
        coming = [each.clause for each in self._scheduled if len(each.dates)]
        self.discontinuity_levels = sorted({x for each in coming for x in each.jump_levels()})
        self.continuous_barriers = [each.barrier for each in self._scheduled if each.barrier]
        self._late_dates, self._lags = self._lags_of(*history.payment_times or np.zeros((2, 0)))
        self.pays_late = bool(self._lags.any())
        self._right = next((each for each in self.clauses if isinstance(each, Right)), None)
        dates = self.schedules[self.clauses.index(self._right)] if self._right else np.zeros(0)
        self.has_exercise_right = self._right is not None
        self.is_american = bool(self._right and self._right.at_any_time)
        self.chooser = self._right.chooser if self._right else 1  # or -1 for an issuer's call
        self.exercise_dates = np.setdiff1d(dates, self.dates[-1])

    @property
    def has_clauses(self) -> bool:
        """Whether there is more to the contract than g at maturity."""
        return bool(self.clauses)

    @cached_property
    def sparse_dates(self) -> Array:
        """`dates`, less those of clauses that act so often that no one of them stands out."""
        scheduled = zip(self.clauses, self.schedules, strict=True)
        kept = (dates for each, dates in scheduled if len(dates) < _FREQUENT or each is self._right)
        return np.unique(np.concatenate([self.dates[-1:], *kept]))

    @cached_property
    def forecasts_final_level(self) -> bool:
        """Whether any clause gives an `expected_level`, as an average does."""
        ones = np.ones((1, 1))
        start = tuple(each * ones for each in self.memory_at_start)
        return any(
            each.clause.expected_level(Moment(0 * ones, ones[None], ones, memory), self.dates[-1])
            for each, memory in self._with_memory(start)
        )

    def work_of_the_contract(self) -> int:
        """What a step costs beside the market's own move, counted in assets."""
        return 0

    def kinds_of_dates(self) -> Sequence[Hashable]:
        """A label for each date, which is equal where the same clauses act with the same levels."""
        changes = [each.jump_level_by_date() is not None for each in self.clauses]
        due = np.transpose([np.isin(self.dates, each) for each in self.schedules])
        pairs = zip(self.dates, due, strict=True)
        return [date if np.any(flags & changes) else tuple(flags) for date, flags in pairs]

    def bridge_streams(self) -> Sequence[int]:
        """For each continuous barrier, which stream of uniforms draws its crossings."""
        return list(range(len(self.continuous_barriers)))

    def with_times(self, times: Array) -> Array:
        """`dates`, and those of `times` that are not among them."""
        return merged(self.dates, times)

    def late_payments(self) -> tuple[Array, Array]:
        """The dates whose payments may be made later, and by how many years."""
        return self._late_dates, self._lags

    def prices_that_matter(self, spots: Array) -> Array:
        """Each asset's price at the contract's strikes and barriers, as `[asset, level]`.

        The assets of a basket are taken to move together. A spread has no such prices.
        """
        payoff, multipliers = self._payoff, self._payoff.asset_multipliers() + np.zeros_like(spots)
        if payoff.pooled_by() is None or multipliers.min() <= 0:
            return np.zeros((len(spots), 0))
        strikes = [leg.strike for leg in payoff.all_legs() if leg.kind != "forward"]
        barriers = [each.level for each in self.continuous_barriers]
        levels = np.unique([*strikes, *barriers, *self.discontinuity_levels])
        if payoff.pooled_by() in ("min", "max"):
            return np.outer(1 / multipliers, levels[levels > 0])
        today = float(payoff.underlying_level(tf.constant(spots[:, None, None]))[0, 0])
        return np.outer(spots / today, levels[levels > 0])

    @property
    def exercise_key(self) -> str:
        return "payoff.exercise" if self.chooser > 0 else "payoff.issuer_call"

    def _with_dates(self, times: Array) -> Array:
        """Add these times to `dates`, and return them as they stand there."""
        self.dates = merged(self.dates, times)
        return np.unique(nearest(self.dates, times[times > 0]))

    def _barrier_of(self, clause: Clause) -> ContinuousBarrier | None:
        """Its window's ends are among `dates`. A start that has passed is dropped."""
        if not (barrier := barrier_of(clause)) or (barrier.end is not None and barrier.end <= 0):
            return None
        start, end = (
            float(self._with_dates(np.array([time]))[0]) if time and time > 0 else None
            for time in (barrier.start, barrier.end)
        )
        return barrier._replace(start=start, end=end)

    def _lags_of(self, decided: Array, paid: Array) -> tuple[Array, Array]:
        """The coming dates whose payments are made later, and by how much."""
        times = nearest(self.dates, decided)
        is_a_date = (decided > 0) & (np.abs(times - decided) <= SAME_TIME * self.maturity)
        dates, first = np.unique(times[is_a_date], return_index=True)
        return dates, (paid - decided)[is_a_date][first]

    def payment_lag(self, t: Tensor) -> Tensor:
        """The years until what is decided at t is paid."""
        is_then = t[..., None] == as_tensor(self._late_dates, t.dtype)
        return tf.reduce_sum(tf.where(is_then, as_tensor(self._lags, t.dtype), 0), -1)

    def _with_memory(self, memory: Memory) -> Iterator[tuple[_Scheduled, Memory]]:
        slots = iter(memory)
        return ((each, tuple(islice(slots, each.slots))) for each in self._scheduled)

    def _bonds_at(self, point: Point) -> Bonds | None:
        dynamics = self._dynamics
        return partial(dynamics.bond_prices_at, *point[:2]) if dynamics.prices_bonds() else None

    def _payoff_at(self, point: Point) -> Tensor:
        return self._payoff.value_with_bonds(
            point.t, point.x[: self._assets], self._bonds_at(point)
        )

    def plotted_level(self, point: Point) -> Tensor:
        return self._payoff.plotted_level(point.t, point.x[: self._assets], self._bonds_at(point))

    def _clauses_at(self, point: Point, touched: Sequence[Tensor] = ()) -> Iterator[_ClauseAt]:
        x, flags = point.x[: self._assets], iter(touched)
        level = self._payoff.underlying_level(x) if self.clauses else None
        market = point.x[self._assets :], self._bonds_at(point)
        for each, memory in self._with_memory(point.memory):
            crossed = next(flags, False) if each.barrier else False
            reached = each.barrier.is_reached_by(level) | crossed if each.barrier else False
            yield _ClauseAt(each, Moment(point.t, x, level, memory, reached, *market), crossed)

    @cached_property
    def _discontinuities(self) -> list[list[tuple[float | Array, Array]]]:
        """For each clause, its levels with their dates."""

        def of(clause: Clause, dates: Array) -> list[tuple[float | Array, Array]]:
            if (levels := clause.jump_level_by_date()) is None:
                return [(level, dates) for level in clause.jump_levels() if len(dates)]
            times = clause.times(self.maturity)
            kept = (times > 0) & (levels > 0)
            return [(levels[kept], nearest(self.dates, times[kept]))] if kept.any() else []

        return [of(each.clause, each.dates) for each in self._scheduled]

    def discontinuities(self, memory: Memory) -> Iterator[tuple[float | Array, Array, Tensor]]:
        """Each level at which the value is discontinuous, its dates, and a flag that is 0 on the
        paths where it no longer matters, because they have knocked in. A level that changes has a
        number for each date."""
        for (each, own), found in zip(
            self._with_memory(memory), self._discontinuities, strict=True
        ):
            knocked_in = each.clause.knocked_in(own)
            for level, dates in found:
                yield level, dates, 1.0 if knocked_in is None else 1 - knocked_in

    def remember(self, point: Point, touched: Sequence[Tensor] = ()) -> Memory:
        """The memory after the point's date, from that before."""
        memory = tuple(
            tf.where(each.is_due, new, old)
            for each in self._clauses_at(point, touched)
            for new, old in zip(each.clause.remember(each.now), each.now.memory, strict=True)
        )
        if len(places := self._either_knock_in) < 2:
            return memory
        any_hit = tf.reduce_max([memory[i] for i in places], 0)
        return tuple(any_hit if i in places else each for i, each in enumerate(memory))

    def event(self, point: Point, touched: Sequence[Tensor] = (), begins: bool = False) -> Event:
        """What the clauses pay at a point, and whether the contract goes on.

        The point holds the memory from before the date. An American holder may exercise just
        before a clause ends the contract, unless the contract only `begins` here.
        """
        if not self.clauses:
            return Event()
        zeros = tf.zeros_like(point.x[0])
        whole = Event(zeros, zeros + 1)
        for each in self._clauses_at(point, touched):
            paid, survives = (zeros + part for part in each.clause.event(each.now))
            if self.is_american and not begins:
                paid = tf.where(survives == 0, self._or_exercised_before(point, each, paid), paid)
            due = each.is_due
            whole = whole.then(Event(tf.where(due, paid, 0), tf.where(due, survives, 1)))
        return whole

    def at_inception(self, point: Point) -> tuple[Event, Memory]:
        """What the continuous barriers and today's fixings do to a contract that begins here."""
        point = point._replace(t=tf.zeros_like(point.t))  # no other clause has a date at time 0
        return self.event(point, begins=True), self.remember(point)

    def expected_level(self, point: Point, level: Tensor) -> tuple[Tensor, Tensor] | None:
        """The first `Clause.expected_level` that there is, if the underlying stood at `level`."""
        hints = (
            each.clause.expected_level(each.now._replace(level=level), self.maturity)
            for each in self._clauses_at(point)
        )
        return next((hint for hint in hints if hint is not None), None)

    def _or_exercised_before(self, point: Point, ending: _ClauseAt, paid: Tensor) -> Tensor:
        """The better of `paid` and of exercise just before the clause ends the contract."""
        exercised, now = self.exercise_value(point), ending.now
        if barrier := ending.scheduled.barrier:
            # The holder exercises at the barrier itself, which a time step overshoots. Only a
            # dividend takes the price across without touching it.
            level = tf.zeros_like(paid) + barrier.level
            if (at_barrier := self._payoff.value_at_level(level)) is None:
                ratio = tf.math.divide_no_nan(level, now.level)
                at_barrier = tf.where(ratio > 0, self._payoff.value(now.x * ratio), exercised)
            cum = self.discrete_dividends.cum_dividend(point.t, now.x)
            has_dropped = self._payoff.underlying_level(cum) != now.level
            has_dropped &= ~tf.convert_to_tensor(ending.crossed)
            exercised = tf.where(has_dropped, self._payoff.value(cum), at_barrier)
            if barrier.start is not None:  # As a window opens, the price may be far beyond it.
                exercised = tf.where(
                    point.t == barrier.start, self.exercise_value(point), exercised
                )
        return tf.where(self.may_exercise(point), tf.maximum(paid, exercised), paid)

    def exercise_value(self, point: Point) -> Tensor:
        """What the holder gets if the right is exercised. On a dividend date, an American holder
        gets the better of just before and just after it."""
        if self._right and (amount := self._right.repayment(point.t)) is not None:
            return tf.zeros_like(point.x[0]) + amount
        x, dividends = point.x[: self._assets], self.discrete_dividends
        value = self._payoff_at(point)
        if self.is_american and dividends:
            return tf.maximum(value, self._payoff.value(dividends.cum_dividend(point.t, x)))
        return value

    def knocked_in(self, memory: Memory) -> Tensor | None:
        """1 where every knock-in has been hit and 0 elsewhere, or None if there is no knock-in."""
        found = (each.clause.knocked_in(own) for each, own in self._with_memory(memory))
        flags = [each for each in found if each is not None]
        return tf.reduce_min(flags, 0) if flags else None

    def may_exercise(self, point: Point) -> Tensor:
        """A holder must wait for the knock-in, but an issuer need not."""
        knocked_in = self.knocked_in(point.memory) if self.chooser > 0 else None
        return tf.ones_like(point.x[0], tf.bool) if knocked_in is None else knocked_in > 0

    def is_in_the_money(self, point: Point, exercise_value: Tensor) -> Tensor:
        """False where the right cannot be exercised, or cannot be better than going on."""
        least = 0 if self.is_never_negative else -np.inf
        return self.may_exercise(point) & (exercise_value > least)

    @cached_property
    def is_never_negative(self) -> bool:
        """Whether going on is worth at least zero, whatever happens."""
        is_free = all(each.never_charges_the_holder() for each in self.clauses)
        with tf.init_scope():  # This is a Python fact, even if it is first needed in a graph.
            return is_free and self._payoff.never_negative()

    def final_payment(self, point: Point, payment: Tensor | None = None) -> Tensor:
        """What is left to pay after maturity's event. `payment`, if given, stands in for g."""
        clauses = list(self._clauses_at(point))
        if payment is None:
            payment = self.exercise_value(point) if self.is_american else self._payoff_at(point)
        levels = [x for each in clauses if (x := each.clause.final_level(each.now)) is not None]
        if levels and (
            len(levels) > 1 or (payment := self._payoff.value_at_level(*levels)) is None
        ):
            raise InputError("payoff: only one clause may set the final level, and only for legs")
        for each in clauses:
            payment = each.clause.final_payment(each.now, payment)
        return payment


def _acts_at_maturity(clause: Clause) -> bool:
    """Whether a user's clause does, even if all its dates have passed."""
    changes_the_end = overridden(type(clause), Clause, ("final_level", "final_payment"))
    return bool(changes_the_end) and not is_built_in(clause)


def is_among(t: Tensor, dates: Array) -> Tensor:
    return tf.reduce_any(t[..., None] == as_tensor(dates, t.dtype), -1)
