"""The one way in which a contract acts on a date, for the solver, the PDE and the back-test."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from bsde_cli.support.checked import Checked
from bsde_cli.support.recurrence import iterate, preceding
from bsde_cli.support.tensors import Array, Tensor, tf

Memory = tuple[Tensor, ...]  # each [time, path]


class Event(NamedTuple):
    """What a date does to a live contract: it pays the holder, and a share of it goes on."""

    paid: Tensor = 0.0
    survives: Tensor = 1.0

    def before(self, after: Tensor) -> Tensor:
        """The value just before the date, from the value just after."""
        return self.paid + self.survives * after

    def then(self, later: "Event") -> "Event":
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


class Clause(Checked):
    """A part of a contract that acts on dates. A payoff has those that its fields hold."""

    @abstractmethod
    def times(self, maturity: float) -> Array:
        """Its dates."""

    def memory_at_start(self) -> tuple[float, ...]:
        return ()

    def remember(self, now: Moment) -> Memory:
        """The memory after a date."""
        return now.memory

    def event(self, now: Moment) -> Event:
        """What it does on a date, once it has remembered."""
        return Event()

    def final_payment(self, memory: Memory, payment: Tensor) -> Tensor:
        """What a contract that is alive at maturity pays, in place of `payment`."""
        return payment

    def jump_levels(self) -> Sequence[float]:
        """Levels of the underlying at which it makes the value jump, as a hint to the networks."""
        return ()


class Right(Clause):
    """Lets the holder end the contract for its payoff, on its dates once the others have acted."""

    at_any_time: ClassVar[bool] = False


def alive_before(survives: Tensor) -> Tensor:
    """The share of a contract that reaches each of a run of events, along the time axis."""
    return preceding(ones := tf.ones_like(survives[:1]), iterate(tf.multiply, ones, survives))
