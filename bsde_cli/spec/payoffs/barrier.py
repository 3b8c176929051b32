"""Barriers that are watched on dates, or all the time."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bsde_cli.fbsde.contracts.action import ContinuousBarrier, Event, Memory, Moment
from bsde_cli.spec.payoffs.clause import Clause
from bsde_cli.support.errors import InputError
from bsde_cli.support.subclasses import overridden
from bsde_cli.support.tensors import Array, Tensor, tf
from bsde_cli.units.numbers import Number, shown
from bsde_cli.units.times import SAME_TIME, Time, times_of, word_or_schedule

Monitoring = Annotated[
    Literal["continuous"] | int | Sequence[float], word_or_schedule("continuous")
]


class Barrier(Clause):
    """Hit the first time, among `dates`, that the underlying is at or beyond `level`.

    A knock-out then ends the contract and pays `rebate`. A knock-in pays the legs at maturity if
    it was hit, and otherwise `rebate`.

    Fields:
        kind: `up_and_out`, `down_and_out`, `up_and_in` or `down_and_in`.
        level: of the underlying.
        dates: `continuous`, or a schedule.
        rebate: in cash.
        start, end: of a window, outside which the barrier is not watched. Both count.

    >>> from bsde_cli import Barrier, Call
    >>> barrier = Barrier(kind="up_and_out", level=150, dates=4)
    >>> Call(strike=100, maturity=2, barrier=barrier).barrier.times(2).tolist()
    [0.5, 1.0, 1.5, 2.0]
    """

    section: ClassVar[str] = "payoff.barrier"

    kind: Literal["up_and_out", "down_and_out", "up_and_in", "down_and_in"]
    level: Number
    dates: Monitoring = "continuous"  # type: ignore[assignment]
    rebate: Number = Field(default=0.0, ge=0)
    start: Time | None = None
    end: Time | None = None

    @model_validator(mode="after")
    def _window_fits(self) -> Self:
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise InputError(
                f"payoff.barrier.end ({shown(self.end)}) must be after payoff.barrier.start "
                f"({shown(self.start)})"
            )
        return self

    @property
    def knocks_in(self) -> bool:
        return self.kind.endswith("_in")

    @property
    def direction(self) -> int:
        return 1 if self.kind.startswith("up") else -1

    def _hit(self, now: Moment) -> Tensor:
        beyond = self.direction * (now.level - self.level) >= 0
        return tf.cast(beyond | now.touched, now.level.dtype)

    def times(self, maturity: float) -> Array:
        """Those of a continuous barrier are the ends of its window."""
        for name, time in (("start", self.start), ("end", self.end)):
            if time is not None:
                times_of([time], maturity, f"{self.section}.{name}")
        if isinstance(self.dates, str):
            end = maturity if self.end is None else self.end
            return np.array([self.start, end] if self.start else [end])
        times, slack = times_of(self.dates, maturity, self.dates_key()), SAME_TIME * abs(maturity)
        # A date that is not yet settled is NaN, and stays.
        is_early = times < (-np.inf if self.start is None else self.start - slack)
        is_late = times > (np.inf if self.end is None else self.end + slack)
        if np.all(is_early | is_late):
            raise InputError(f"{self.dates_key()}: none lies between its start and its end")
        return np.asarray(times[~(is_early | is_late)])

    def watched_level(self) -> ContinuousBarrier | None:
        if self.dates != "continuous":
            return None
        return ContinuousBarrier(self.level, self.direction, self.start, self.end)

    def memory_at_start(self) -> tuple[float, ...]:
        return (0.0,) if self.knocks_in else ()

    def event(self, now: Moment) -> Event:
        if self.knocks_in:
            return Event()
        hit = self._hit(now)
        return Event(hit * self.rebate, 1 - hit)

    def remember(self, now: Moment) -> Memory:
        return tuple(tf.maximum(knocked_in, self._hit(now)) for knocked_in in now.memory)

    def knocked_in(self, memory: Memory) -> Tensor | None:
        return memory[0] if self.knocks_in else None

    def needs_the_closes(self, time: float, memory: Sequence[float]) -> bool:
        return not any(memory) or bool(overridden(self, "event", "remember"))

    def may_end_the_contract(self) -> bool:
        return not self.knocks_in or bool(overridden(self, "event"))

    def may_pay_and_go_on(self) -> bool:
        return bool(overridden(self, "event"))

    def findings(self, memory: Sequence[float], since: str | None) -> dict[str, Any]:
        if overridden(self, "remember"):
            return super().findings(memory, since)
        return {"knocked_in": bool(memory[0]) and (since or True)} if memory else {}

    def final_payment(self, now: Moment, payment: Tensor) -> Tensor:
        if not self.knocks_in:
            return payment
        return now.memory[0] * payment + (1 - now.memory[0]) * self.rebate

    def never_charges_the_holder(self) -> bool:
        return not overridden(self, "event", "final_payment")

    def jump_levels(self) -> Sequence[float]:
        return (self.level,)
