"""The one way in which a contract acts on a date, for the solver, the PDE and the back-test."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

from bsde_cli.inputs.times import Schedule, times_of
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.recurrence import iterate, preceding
from bsde_cli.support.shortcuts import overridden
from bsde_cli.support.tensors import Array, Tensor, tf

Memory = tuple[Tensor, ...]  # each [time, path]
# From `[maturity]` times to the prices of their zero bonds, as `[maturity, time, path]`.
Bonds = Callable[[Tensor], Tensor]


class Event(NamedTuple):
    """What a date does to a live contract.

    Fields:
        paid: to the holder.
        survives: 1 where the contract goes on, and 0 where it ends.

    >>> from bsde_cli import Event
    >>> Event(paid=2.0).before(98.0), Event(paid=100.0, survives=0.0).before(98.0)
    (100.0, 100.0)
    """

    paid: Tensor = 0.0
    survives: Tensor = 1.0

    def before(self, after: Tensor) -> Tensor:
        """The value just before the date, from the value just after."""
        return self.paid + self.survives * after

    def then(self, later: "Event") -> "Event":
        """This event followed at once by another."""
        return Event(self.before(later.paid), self.survives * later.survives)

    def signed(self, sign: Tensor) -> "Event":
        is_nothing = isinstance(self.paid, float) and self.paid == 0  # and has no time axis
        return self if is_nothing else Event(sign * self.paid, self.survives)


class Moment(NamedTuple):
    """What a clause sees on one of its dates."""

    t: Tensor  # [time, 1]
    x: Tensor  # the traded assets, [asset, time, path]
    level: Tensor  # the underlying, [time, path]
    memory: Memory  # the clause's own
    touched: Tensor = False  # whether its continuous barrier was reached during the last step
    factors: Tensor = None  # the rest of the state, [factor, time, path]; None on a past date
    bonds: Bonds | None = None  # under a model of interest rates


class ContinuousBarrier(NamedTuple):
    """A level of the underlying that is monitored continuously, and so between time steps too."""

    level: float
    direction: int  # +1 if it is touched from below
    start: float | None = None  # of its window, if it has one
    end: float | None = None

    @property
    def has_window(self) -> bool:
        return self.start is not None or self.end is not None

    def is_reached_by(self, level: Tensor) -> Tensor:
        return self.direction * (level - self.level) >= 0

    def is_watched_at(self, t: Tensor) -> Tensor:
        """Both ends of the window count."""
        return (self.start is None or t >= self.start) & (self.end is None or t <= self.end)


class Stated(NamedTuple):
    """A clause's memory as the user may give it in place of fixings, and the key for it."""

    key: str = ""
    value: bool | int | None = None


class Clause(Checked):
    """A part of a contract that acts on dates. Subclass with the methods that you need, and list
    it in a payoff's `clauses`.

    Fields:
        dates: a count of equally spaced dates that end at maturity, a list of times, `daily`, or
            a mapping such as `{"every": "3M"}`.

    >>> from bsde_cli import Call, Clause, Event
    >>> class Premium(Clause):
    ...     def event(self, now):
    ...         return Event(paid=-1.5)
    >>> Call(strike=100, maturity=2, clauses=[Premium(dates=4)]).clauses[0].times(2).tolist()
    [0.5, 1.0, 1.5, 2.0]
    """

    section: ClassVar[str] = "payoff.clauses"

    dates: Schedule = 1

    def dates_key(self) -> str:
        """The configuration key that holds the dates, for messages."""
        return f"{self.section}.dates"

    def times(self, maturity: float) -> Array:
        return times_of(self.dates, maturity, self.dates_key())

    def memory_at_start(self) -> tuple[float, ...]:
        return ()

    def acts_today(self) -> bool:
        """Whether it also remembers something of the market as it is at time 0."""
        return False

    def memory_from(self, start: Moment) -> tuple[float, ...]:
        """`memory_at_start`, for a clause that begins from the prices when the contract is struck.
        `start.level` is a number, and `start.x` has one for each asset."""
        return self.memory_at_start()

    def event(self, now: Moment) -> Event:
        """What the clause pays on a date, and whether the contract goes on. `now.memory` is the
        memory from before the date."""
        return Event()

    def remember(self, now: Moment) -> Memory:
        """The memory after a date."""
        return now.memory

    def final_level(self, now: Moment) -> Tensor | None:
        """What the legs pay on at maturity, in place of the underlying."""
        return None

    def final_payment(self, now: Moment, payment: Tensor) -> Tensor:
        """What a contract that is alive at maturity pays, in place of `payment`."""
        return payment

    def jump_levels(self) -> Sequence[float]:
        """Levels of the underlying at which the payoff is discontinuous. They are a hint to the
        networks and the control variates, and cannot bias the price."""
        return ()

    def jump_level_by_date(self) -> Array | None:
        """In place of those, one level for each date, or 0 where that date has none."""
        return None

    def expected_level(self, now: Moment, maturity: float) -> tuple[Tensor, Tensor] | None:
        """A hint to the networks: what `final_level` would be if the underlying stood still from
        now on, and the share of it that is not yet fixed."""
        return None

    def never_charges_the_holder(self) -> bool:
        """Whether it is known to make no payment negative, given legs that are not."""
        return False

    def watched_level(self) -> tuple[float, int] | ContinuousBarrier | None:
        """A level that is watched continuously, and +1 if it is reached from below or else -1. The
        clause then acts after every time step, and `now.touched` says whether it was reached."""
        return None

    def knocked_in(self, memory: Memory) -> Tensor | None:
        """For a knock-in, 1 where it has been hit and 0 elsewhere. A holder may exercise only once
        it has."""
        return None

    def needs_the_closes(self, time: float, memory: Sequence[float]) -> bool:
        """Whether the prices on a past date matter to the clause."""
        return True

    def may_end_the_contract(self) -> bool:
        return bool(overridden(type(self), Clause, ("event",)))

    def may_pay_and_go_on(self) -> bool:
        return bool(overridden(type(self), Clause, ("event",)))

    def stated_memory(self) -> Stated:
        return Stated()

    def findings(self, memory: Sequence[float], since: str | None) -> dict[str, Any]:
        """What to report of today's memory, which last changed on the date `since`."""
        return {f"memory_of_{type(self).__name__}": list(memory)} if memory else {}


def barrier_of(clause: Clause) -> ContinuousBarrier | None:
    if (watched := clause.watched_level()) is None:
        return None
    if not isinstance(watched, tuple) or len(watched) < 2 or watched[1] not in (1, -1):
        raise InputError(
            f"{clause.section}: {type(clause).__name__}.watched_level must return a level, and +1 "
            "or -1 for the direction in which it is reached"
        )
    return ContinuousBarrier(float(watched[0]), int(watched[1]), *watched[2:])


class Right(Clause):
    """A right to end the contract early. On a shared date it acts after the other clauses."""

    at_any_time: ClassVar[bool] = False
    chooser: ClassVar[int] = 1  # the holder, who wants the higher price, or -1 for the issuer

    def never_charges_the_holder(self) -> bool:
        return True

    def repayment(self, t: Tensor) -> Tensor | None:
        """What exercise at t pays, if that is a fixed amount and not the payoff."""
        return None


def alive_before(survives: Tensor) -> Tensor:
    """The product of `survives` over all earlier times, as `[time, path]`."""
    return preceding(ones := tf.ones_like(survives[:1]), iterate(tf.multiply, ones, survives))
