"""A book's trades as the one contract that the solver, the PDE and the back-test see.

The book never ends before its last date. What each trade pays is part of the book's payment, and
whether a trade has ended is part of the book's memory.
"""

import copy
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Self

import numpy as np

from bsde_cli.inputs.times import MAX_DATES, merged, nearest
from bsde_cli.problem.books.book import Book
from bsde_cli.problem.books.held_trade import ExerciseRule, HeldTrade, Outcome
from bsde_cli.problem.books.plain_legs import PlainLegs
from bsde_cli.problem.books.positions import Position
from bsde_cli.problem.books.trade import KEY, naming_the_trade
from bsde_cli.problem.contracts.clause import Event, Memory
from bsde_cli.problem.contracts.history import History
from bsde_cli.problem.contracts.terms import Point, Terms
from bsde_cli.problem.dynamics.base import Dynamics
from bsde_cli.problem.dynamics.payouts import DiscreteDividends
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, Tensor, tf

# A plain leg costs about this share of an asset's step, and a trade with networks this many assets.
_LEGS_AN_ASSET, _ASSETS_A_NETWORK = 8, 2


class BookTerms(Terms):
    def __init__(self, book: Book, dynamics: Dynamics, positions: Sequence[Position]) -> None:
        super().__init__(book, dynamics, History([]))
        self.names = [each.trade.name for each in positions]
        self.plain = PlainLegs(
            [
                (i, assets[0], trade.quantity, trade.contract)
                for i, (trade, assets, alone) in enumerate(positions)
                if alone is None
            ]
        )
        self.held = [
            HeldTrade(i, each, dynamics)
            for i, each in enumerate(positions)
            if each.alone is not None
        ]
        self._rules: Mapping[int, ExerciseRule] = {}
        times = np.unique(np.concatenate([self.plain.maturities, *(e.times() for e in self.held)]))
        if len(times) > MAX_DATES:
            raise InputError(f"{KEY}: they have more than {MAX_DATES:,} dates, which is the limit")
        self.dates = merged(times[-1:], times)
        self.maturity = float(self.dates[-1])
        self.plain.maturities = nearest(self.dates, self.plain.maturities)
        for each in self.held:
            with naming_the_trade(self.names[each.place], positions[each.place].trade.line):
                each.move_onto(self.dates)
        paying = [self.plain.maturities, *(each.payment_times() for each in self.held)]
        self.sparse_dates = np.unique(nearest(self.dates, np.unique(np.concatenate(paying))))
        payouts = dynamics.dated_payouts()
        self.discrete_dividends = DiscreteDividends(payouts, self.dates, dynamics.assets)
        live = set(self.names)
        expired = (each.name for each in book.all_trades() if each.name not in live)
        self.remarks = [*book.input_remarks(), *self.discrete_dividends.remarks]
        self.remarks += [f"{name} expires today, so it counts as settled" for name in expired]
        self.memory_at_start = tuple(slot for each in self.held for slot in each.memory_at_start)
        self.continuous_barriers = [b for e in self.held for b in e.barriers_in_book(self.dates)]
        self.clauses = [clause for each in self.held for clause in each.terms.clauses]
        self.discontinuity_levels = sorted(
            {level for each in self.held for level in each.terms.discontinuity_levels}
        )
        self.fixes_today = any(each.terms.fixes_today for each in self.held)
        self.forecasts_final_level = any(each.terms.forecasts_final_level for each in self.held)

    def with_rules(
        self, rules: Mapping[int, ExerciseRule], exercised_today: Collection[int]
    ) -> Self:
        """The book whose rights are exercised by these rules, by the trade's place in the book.
        A trade that is exercised today has ended, and its payment is left to the caller."""
        ruled = copy.copy(self)
        ruled._rules = rules
        ruled.memory_at_start = tuple(
            0.0 if each.place in exercised_today else slot
            for each in self.held
            for slot in each.memory_at_start
        )
        return ruled

    @property
    def has_clauses(self) -> bool:
        return True

    def work_of_the_contract(self) -> int:
        of_held = sum(_ASSETS_A_NETWORK + len(each.rows) for each in self.held)
        return len(self.plain) // _LEGS_AN_ASSET + of_held

    def kinds_of_dates(self) -> Sequence[Hashable]:
        return list(self.dates)

    def bridge_streams(self) -> Sequence[int]:
        """Like barriers of different trades share their uniforms. A knock-in and a knock-out at one
        level then agree on every path, as they must for their sum to be the plain option."""
        streams: dict[Hashable, int] = {}
        found = []
        for each in self.held:
            ways = [barrier.direction for barrier in each.terms.continuous_barriers]
            for i, way in enumerate(ways):
                key = frozenset(each.rows), way, ways[:i].count(way)
                found.append(streams.setdefault(key, len(streams)))
        return found

    def prices_that_matter(self, spots: Array) -> Array:
        """Each asset's lowest and highest strike among the plain trades, and its spot."""
        low, high, legs = spots.copy(), spots.copy(), self.plain
        has_strike = (legs.forwards == 0) & (legs.strikes > 0)
        np.minimum.at(low, legs.assets[has_strike], legs.strikes[has_strike])
        np.maximum.at(high, legs.assets[has_strike], legs.strikes[has_strike])
        return np.column_stack([low, high])

    def with_own_memory(self, memory: Memory) -> Iterator[tuple[HeldTrade, Memory]]:
        slots = iter(memory)
        return ((each, tuple(islice(slots, len(each.memory_at_start)))) for each in self.held)

    def outcomes(self, point: Point, touched: Sequence[Tensor] = ()) -> Iterator[Outcome]:
        """For each of `held`."""
        flags = iter(touched)
        for each, memory in self.with_own_memory(point.memory):
            own = tuple(islice(flags, len(each.terms.continuous_barriers)))
            yield each.outcome(point._replace(memory=memory), own, self._rules.get(each.place))

    def is_open(self, point: Point) -> Tensor:
        """Whether any trade may still pay after the point's date."""
        plain = tf.zeros_like(point.x[0]) + point.t < self.plain.maturities.max(initial=0)
        held = (each.is_open(point.t, own) for each, own in self.with_own_memory(point.memory))
        return tf.reduce_any([plain, *held], 0)

    def remember(self, point: Point, touched: Sequence[Tensor] = ()) -> Memory:
        return tuple(slot for each in self.outcomes(point, touched) for slot in each.memory)

    def event(self, point: Point, touched: Sequence[Tensor] = (), begins: bool = False) -> Event:
        zeros = tf.zeros_like(point.x[0])
        paid = tf.reduce_sum(self.plain.paid(point.t, point.x), 0) if len(self.plain) else zeros
        return Event(sum((each.paid for each in self.outcomes(point, touched)), paid), zeros + 1)

    def at_inception(self, point: Point) -> tuple[Event, Memory]:
        """`memory_at_start` already has what today's market does to each trade. A rate is fixed
        again here, so that its derivative in the curve is known."""
        zeros, memory = tf.zeros_like(point.x[0]), list[Tensor]()
        for each, own in self.with_own_memory(point.memory):
            if each.terms.fixes_today:
                own = (own[0], *each.terms.at_inception(each.own_point(*point[:2], own))[1])
            memory += own
        return Event(zeros, zeros + 1), tuple(memory)

    def final_payment(self, point: Point, payment: Tensor | None = None) -> Tensor:
        return tf.zeros_like(point.x[0])
