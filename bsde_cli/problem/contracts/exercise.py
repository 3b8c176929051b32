"""The holder's right to take the payoff before maturity."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import PlainValidator

from bsde_cli.inputs.times import SCHEDULE_FORMS, Schedule, as_schedule, times_of
from bsde_cli.problem.contracts.clause import Right
from bsde_cli.support.tensors import Array


def _validated(value: object) -> object:
    if isinstance(value, str) and value in ("european", "american"):
        return value
    if isinstance(value, str | float | bool | None):
        raise ValueError(f"must be european, american, {SCHEDULE_FORMS}")
    return as_schedule(value)


ExerciseStyle = Annotated[
    Literal["european", "american"] | int | Sequence[float], PlainValidator(_validated)
]


class Bermudan(Right):
    dates: Schedule

    def times(self, maturity: float) -> Array:
        return times_of(self.dates, maturity, "payoff.exercise")


class American(Right):
    at_any_time: ClassVar[bool] = True

    def times(self, maturity: float) -> Array:
        return np.array([maturity])


def rights_of(style: object) -> list[Right]:
    """None for any other value, since a user's payoff may have its own field of this name."""
    if isinstance(style, int | tuple | list) and not isinstance(style, bool):
        return [Bermudan(dates=style)]
    return [American()] if isinstance(style, str) and style == "american" else []
