"""A clause: when it acts, what it does, and what a replay of its past needs to know."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from bsde_cli.fbsde.contracts.action import Action, ContinuousBarrier, Moment
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.subclasses import is_built_in
from bsde_cli.support.tensors import Array
from bsde_cli.units.times import Schedule, times_of


class Stated(NamedTuple):
    """A clause's memory as the user may give it in place of fixings, and the key for it."""

    key: str = ""
    value: bool | int | None = None


class Clause(Checked, Action):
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

    def as_action(self, times: Array) -> Action:
        """What acts along paths. A built-in clause takes its `times` in place of its schedule."""
        if not is_built_in(self):
            return self
        fields: dict[str, Any] = dict(self) | {"dates": times}
        return self.model_construct(**fields)

    def memory_at_start(self) -> tuple[float, ...]:
        return ()

    def acts_today(self) -> bool:
        """Whether it also remembers something of the market as it is at time 0."""
        return False

    def memory_from(self, start: Moment) -> tuple[float, ...]:
        """`memory_at_start`, for a clause that begins from the prices when the contract is struck.
        `start.level` is a number, and `start.x` has one for each asset."""
        return self.memory_at_start()

    def jump_levels(self) -> Sequence[float]:
        """Levels of the underlying at which the payoff is discontinuous. They are a hint to the
        networks and the control variates, and cannot bias the price."""
        return ()

    def jump_level_by_date(self) -> Array | None:
        """In place of those, one level for each date, or 0 where that date has none."""
        return None

    def never_charges_the_holder(self) -> bool:
        """Whether it is known to make no payment negative, given legs that are not."""
        return False

    def watched_level(self) -> tuple[float, int] | ContinuousBarrier | None:
        """A level that is watched continuously, and +1 if it is reached from below or else -1. The
        clause then acts after every time step, and `now.touched` says whether it was reached."""
        return None

    def needs_the_closes(self, time: float, memory: Sequence[float]) -> bool:
        """Whether the prices on a past date matter to the clause."""
        return True

    def may_end_the_contract(self) -> bool:
        return type(self).event is not Action.event

    def may_pay_and_go_on(self) -> bool:
        return type(self).event is not Action.event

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


class RightToEnd(Clause):
    """A right to end the contract early. On a shared date it acts after the other clauses."""

    at_any_time: ClassVar[bool] = False
    chooser: ClassVar[int] = 1  # the holder, who wants the higher price, or -1 for the issuer

    def never_charges_the_holder(self) -> bool:
        return True
