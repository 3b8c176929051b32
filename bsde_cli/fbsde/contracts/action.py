"""The one way in which a contract acts on a date, for the solver, the PDE and the back-test."""

from collections.abc import Callable
from typing import NamedTuple

from bsde_cli.support.recurrence import iterate, preceding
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

    def then(self, later: Event) -> Event:
        """This event followed at once by another."""
        return Event(self.before(later.paid), self.survives * later.survives)

    def signed(self, sign: Tensor) -> Event:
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


class Action:
    """What a clause does along a path."""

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

    def expected_level(self, now: Moment, dates: Array) -> tuple[Tensor, Tensor] | None:
        """A hint to the networks: what `final_level` would be if the underlying stood still from
        now on, and the share of it that is not yet fixed. `dates` are those still to come."""
        return None

    def knocked_in(self, memory: Memory) -> Tensor | None:
        """For a knock-in, 1 where it has been hit and 0 elsewhere. A holder may exercise only once
        it has."""
        return None


def alive_before(survives: Tensor) -> Tensor:
    """The product of `survives` over all earlier times, as `[time, path]`."""
    return preceding(ones := tf.ones_like(survives[:1]), iterate(tf.multiply, ones, survives))
