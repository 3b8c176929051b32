"""Barriers that are watched on dates."""

from collections.abc import Sequence
from typing import ClassVar, Literal

from pydantic import Field

from bsde_cli.inputs.numbers import Number
from bsde_cli.inputs.times import Schedule, times_of
from bsde_cli.problem.contracts.clause import Clause, Event, Memory, Moment
from bsde_cli.support.tensors import Array, Tensor, tf


class Barrier(Clause):
    """Hit on the first of `dates` on which the underlying is at or beyond `level`.

    A knock-out then ends the contract and pays `rebate`. A knock-in pays the legs at maturity if
    it was hit, and otherwise `rebate`.

    Fields:
        kind: `up_and_out`, `down_and_out`, `up_and_in` or `down_and_in`.
        level: of the underlying.
        dates: a count of equally spaced dates that end at maturity, or a list of times.
        rebate: in cash.

    >>> from bsde_cli import Barrier, Call
    >>> barrier = Barrier(kind="up_and_out", level=150, dates=4)
    >>> Call(strike=100, maturity=2, barrier=barrier).barrier.times(2).tolist()
    [0.5, 1.0, 1.5, 2.0]
    """

    section: ClassVar[str] = "payoff.barrier"

    kind: Literal["up_and_out", "down_and_out", "up_and_in", "down_and_in"]
    level: Number
    dates: Schedule
    rebate: Number = Field(default=0.0, ge=0)

    @property
    def knocks_in(self) -> bool:
        return self.kind.endswith("_in")

    def _hit(self, now: Moment) -> Tensor:
        beyond = now.level >= self.level if self.kind.startswith("up") else now.level <= self.level
        return tf.cast(beyond, now.level.dtype)

    def times(self, maturity: float) -> Array:
        return times_of(self.dates, maturity, "payoff.barrier.dates")

    def memory_at_start(self) -> tuple[float, ...]:
        return (0.0,) if self.knocks_in else ()

    def remember(self, now: Moment) -> Memory:
        return tuple(tf.maximum(knocked_in, self._hit(now)) for knocked_in in now.memory)

    def event(self, now: Moment) -> Event:
        if self.knocks_in:
            return Event()
        hit = self._hit(now)
        return Event(hit * self.rebate, 1 - hit)

    def final_payment(self, memory: Memory, payment: Tensor) -> Tensor:
        return memory[0] * payment + (1 - memory[0]) * self.rebate if self.knocks_in else payment

    def jump_levels(self) -> Sequence[float]:
        return (self.level,)
