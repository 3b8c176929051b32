"""Where a contract stands today: its clauses are replayed on the closes of their past dates.

The replay calls the same `event` and `remember` as the solver does, in the same order. No right to
exercise or to call is taken to have been used.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import numpy as np

from bsde_cli.fbsde.contracts.action import Moment
from bsde_cli.fbsde.contracts.contract import at_maturity
from bsde_cli.inputs.fixings import Fixings
from bsde_cli.spec.notices import Notice
from bsde_cli.spec.payoffs.clause import Clause, RightToEnd, barrier_of
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.support.errors import InputError
from bsde_cli.support.subclasses import overridden
from bsde_cli.support.tensors import Array, tf
from bsde_cli.units.business_days import is_business_day
from bsde_cli.units.calendar import Calendar
from bsde_cli.units.times import SAME_TIME


@dataclass
class History:
    memories: list[tuple[float, ...]]  # today's, for each of the payoff's clauses
    has_begun: bool = False  # whether any of their dates has passed
    payment_times: tuple[Array, Array] | None = None  # as `Payoff.payment_times` gives them
    has_ended: bool = False
    pending: list[tuple[float, float]] = field(default_factory=list)  # (time, amount), not yet paid
    days: list[date] = field(default_factory=list)  # whose closes were used
    findings: dict[str, Any] = field(default_factory=dict)  # for results.json
    notices: list[Notice] = field(default_factory=list)


def closes_on(fixings: Fixings, day: date, names: Sequence[str], key: str) -> Array:
    """`key` is what needs them."""
    for name, close in zip(names, fixings.get(day) or [None] * len(names), strict=True):
        if close is None:
            hint = "; set calendar to leave out weekends" if day.weekday() > 4 else ""
            raise InputError(f"fixings: no close of {name} on {day}, which {key} needs{hint}")
    return np.array(fixings[day])


class Replay:
    def __init__(
        self,
        payoff: Payoff,
        spots: Array,
        names: Sequence[str],
        calendar: Calendar,
        fixings: Fixings | None,
    ) -> None:
        self._payoff, self._spots, self._names = payoff, spots, names
        self._calendar, self._fixings = calendar, fixings
        self._clauses = payoff.all_clauses()
        times = [each.times(payoff.maturity) for each in self._clauses]
        self._passed = [each[each <= 0] for each in times]
        payment_times = payoff.payment_times(calendar)
        self._has_begun = any(map(len, self._passed))
        memories = [*map(self._memory_when_struck, self._clauses)]
        self._found = History(memories, self._has_begun, payment_times)
        self._changed_on: dict[int, str] = {}

    def history(self) -> History:
        found = self._found
        if self._payoff.maturity <= 0:
            self._refuse_unless_owing()
        if self._fixings is None:
            self._without_fixings()
        else:
            self._replay(self._fixings)
        self._refuse_contradictions()
        for i, clause in enumerate(self._clauses):
            self._apply_what_is_stated(i, clause)
        if found.days or self._has_begun or any(c.stated_memory().value for c in self._clauses):
            self._report()
        return found

    def _refuse_unless_owing(self) -> None:
        """For a contract that has matured."""
        if self._paid_at(self._payoff.maturity) <= 0:
            raise InputError("payoff.maturity: must be after valuation_date; all has been paid")
        if self._fixings is None:
            raise InputError("payoff.maturity has passed, so its last payment needs fixings")

    def _memory_when_struck(self, clause: Clause) -> tuple[float, ...]:
        if not overridden(clause, "memory_from"):
            return tuple(clause.memory_at_start())
        if (prices := self._payoff.initial_prices()) is None and self._has_begun:
            raise InputError(
                f"{clause.section}: {type(clause).__name__} begins from the prices on the strike "
                "date, which has passed. Give them, or that date, as payoff.initial_levels."
            )
        x = np.broadcast_to(self._spots if prices is None else prices, self._spots.shape)
        start = Moment(0.0, x, float(self._moment(0.0, x, ()).level[0, 0]), ())
        return tuple(map(float, clause.memory_from(start)))

    def _moment(self, time: float, closes: Array, memory: Sequence[float]) -> Moment:
        x, ones = tf.constant(closes[:, None, None], "float64"), tf.ones((1, 1), "float64")
        level = self._payoff.as_claim.level(x)
        return Moment(time * ones, x, level, tuple(each * ones for each in memory))

    def _label(self, time: float) -> str:
        return str(self._calendar.date_of(time) or f"{time:g}")

    def _paid_at(self, time: float) -> float:
        if self._found.payment_times is None:
            return time
        decided, paid = self._found.payment_times
        near = np.abs(decided - time) <= SAME_TIME * abs(self._payoff.maturity)
        return float(paid[near].max(initial=time))

    def _without_fixings(self) -> None:
        """Without closes, the user must state all that the past dates decided."""
        missing = [*self._missing_keys()]
        if (undecided := self._act_without_closes()) and self._payoff.stated_unpaid() is None:
            missing.append(
                f"payoff.unpaid, the cash that was earned on {self._label(undecided[-1])}"
            )
        elif undecided:
            left = (self._payoff.stated_unpaid() or 0) - sum(e for _, e in self._found.pending)
            self._found.pending += [(self._paid_at(undecided[-1]), left)] * (left > 0)
        if missing:
            keys = f", or state all of: {'; '.join(dict.fromkeys(missing))}"
            refusal = (
                "some of the contract's dates have passed, and its price depends on what happened "
                f"then. Give fixings{keys if 'alive' in type(self._payoff).model_fields else ''}"
            )
            self._found.notices.append(Notice("refusal", refusal))
        dropped = (
            f"{clause.dates_key()}: dropped {len(passed)} that passed, up to "
            f"{self._label(passed[-1])}"
            for clause, passed in zip(self._clauses, self._passed, strict=True)
            if len(passed)
        )
        self._found.notices += (Notice("remark", each) for each in dict.fromkeys(dropped))

    def _missing_keys(self) -> Iterator[str]:
        """Those that would state a clause's memory, or that it has not ended the contract."""
        for clause, passed, memory in zip(
            self._clauses, self._passed, self._found.memories, strict=True
        ):
            stated = clause.stated_memory()
            if memory and len(passed) and not stated.key:
                raise InputError(
                    f"{clause.dates_key()}: {self._label(passed[0])} has passed, and what is paid "
                    "depends on what happened then. Give fixings."
                )
            may_have_changed = len(passed) or (self._has_begun and _may_have_knocked_in(clause))
            if memory and stated.key and stated.value is None and may_have_changed:
                yield stated.key
            if len(passed) and clause.may_end_the_contract() and not self._payoff.stated_alive():
                yield "payoff.alive=true"

    def _act_without_closes(self) -> list[float]:
        """Find the payments to come that need no close. Give the times of those that do."""
        undecided = []
        for i, (clause, passed) in enumerate(zip(self._clauses, self._passed, strict=True)):
            if isinstance(clause, RightToEnd) or clause.stated_memory().value:
                continue
            memory = self._found.memories[i]
            for time in (each for each in passed if self._paid_at(each) > 0):
                if not (memory or clause.needs_the_closes(time, memory)):
                    self._act(i, time, np.full(len(self._names), np.nan))
                elif clause.may_pay_and_go_on():
                    undecided.append(time)
        return sorted(undecided)

    def _watched_days(self, clause: Clause, fixings: Fixings) -> list[date]:
        """The past days of a continuous barrier. Today is checked at the spot."""
        barrier, calendar = barrier_of(clause), self._calendar
        assert barrier and calendar.valuation_date
        if barrier.start is not None:
            first = calendar.day_at(barrier.start)
        elif calendar.strike_date:
            first = calendar.strike_date + timedelta(1)
        else:
            raise InputError(
                f"{clause.dates_key()}: with fixings, a continuous barrier must know when it "
                "began. Give payoff.initial_levels as the strike date, or the barrier a start."
            )
        last = calendar.valuation_date - timedelta(1)
        if (end := self._payoff.maturity if barrier.end is None else barrier.end) <= 0:
            last = calendar.day_at(end)
        days = [first + timedelta(n) for n in range((last - first).days + 1)]
        if calendar.calendar:
            watched = [day for day in days if is_business_day(calendar.markets, day)]
        else:
            watched = [day for day in days if day in fixings]
        if days:
            caution = (
                f"{clause.dates_key()} is continuous, but its {len(days):,} past days are checked "
                f"on {len(watched):,} closes alone. A touch between them is not seen."
            )
            self._found.notices.append(Notice("caution", caution))
        return watched

    def _days_due(self, fixings: Fixings) -> dict[date, list[int]]:
        """The clauses that act on each past day."""
        due: dict[date, list[int]] = {}
        for i, (clause, passed) in enumerate(zip(self._clauses, self._passed, strict=True)):
            if isinstance(clause, RightToEnd):
                continue
            if barrier_of(clause):
                days: list[Any] = self._watched_days(clause, fixings)
            elif None in (days := [*map(self._calendar.date_of, passed)]):
                raise InputError(
                    f"{clause.dates_key()}: {passed[days.index(None)]:g} years is not a whole "
                    "day, so fixings have no close for it. Give the past dates as dates."
                )
            for day in days:
                due.setdefault(day, []).append(i)
        return due

    def _replay(self, fixings: Fixings) -> None:
        found = self._found
        for day, clauses in sorted(self._days_due(fixings).items()):
            time = float(self._calendar.years(day, "fixings"))
            for i in clauses:
                clause, closes = self._clauses[i], np.full(len(self._names), np.nan)
                if clause.needs_the_closes(time, found.memories[i]):
                    closes = closes_on(fixings, day, self._names, clause.dates_key())
                    found.days.append(day)
                self._act(i, time, closes)
                if found.has_ended:
                    found.findings["ended_on"] = str(day)
                    return
        if self._payoff.maturity <= 0:
            self._mature(fixings)

    def _mature(self, fixings: Fixings) -> None:
        found, time = self._found, self._payoff.maturity
        day = self._calendar.day_at(time)
        closes = closes_on(fixings, day, self._names, "payoff.maturity")
        moments = (self._moment(time, closes, memory) for memory in found.memories)
        claim, clauses = self._payoff.as_claim, [*zip(self._clauses, moments, strict=True)]
        payment = at_maturity(claim, clauses, claim.value(self._moment(time, closes, ()).x))
        if paid := np.asarray(payment, float).item():
            found.pending.append((self._paid_at(time), paid))
        found.days.append(day)
        found.has_ended, found.findings["ended_on"] = True, str(day)

    def _act(self, i: int, time: float, closes: Array) -> None:
        found, clause = self._found, self._clauses[i]
        now = self._moment(time, closes, found.memories[i])
        if barrier := barrier_of(clause):
            now = now._replace(touched=barrier.is_reached_by(now.level))
        paid, survives = (np.asarray(part, float).item() for part in clause.event(now))
        if survives not in (0, 1) or not np.isfinite(paid):
            raise InputError(
                f"{clause.section}: on {self._label(time)}, {type(clause).__name__} pays {paid:g} "
                f"and survives by {survives:g}. In the past, that must be 0 or 1."
            )
        if paid and self._paid_at(time) > 0:
            found.pending.append((self._paid_at(time), paid))
        found.has_ended = not survives
        memory = tuple(np.asarray(each, float).item() for each in clause.remember(now))
        if memory != found.memories[i]:
            sharing = self._payoff.alternative_knock_ins()
            for j in sharing if i in sharing else [i]:
                found.memories[j], self._changed_on[j] = memory, self._label(time)

    def _apply_what_is_stated(self, i: int, clause: Clause) -> None:
        (key, value), found = clause.stated_memory(), self._found
        if value is None or not found.memories[i]:
            return
        if self._fixings is None or not (self._has_begun or found.days):
            found.memories[i] = (float(value),)
        elif (replayed := type(value)(found.memories[i][0])) != value:
            since = f" since {self._changed_on[i]}" if i in self._changed_on else ""
            raise InputError(
                f"{key} is {str(value).lower()}, but by the fixings it is "
                f"{str(replayed).lower()}{since}. Leave it out, or correct the fixings."
            )

    def _refuse_contradictions(self) -> None:
        found, unpaid = self._found, self._payoff.stated_unpaid()
        if self._payoff.stated_alive() and found.has_ended:
            raise InputError(
                f"payoff.alive is true, but by the fixings it ended on {found.findings['ended_on']}"
            )
        owed = sum(amount for _, amount in found.pending)
        if unpaid is not None and not np.isclose(unpaid, owed):
            raise InputError(
                f"payoff.unpaid is {unpaid:g}, but {owed:g} is fixed and still to be paid. Leave "
                "it out, or correct it."
            )

    def _report(self) -> None:
        found = self._found
        for i, clause in enumerate(self._clauses if not found.has_ended else ()):
            for name, value in clause.findings(found.memories[i], self._changed_on.get(i)).items():
                found.findings[name if name not in found.findings else f"{name}_{i}"] = value
        if found.pending:
            totals: dict[str, float] = {}
            for time, amount in found.pending:
                totals[self._label(time)] = totals.get(self._label(time), 0) + amount
            found.findings["not_yet_paid"] = totals


def _may_have_knocked_in(clause: Clause) -> bool:
    """Whether it is a knock-in with dates before maturity, whose past may have been left out."""
    return clause.knocked_in((0.0,)) is not None and clause.dates != 1
