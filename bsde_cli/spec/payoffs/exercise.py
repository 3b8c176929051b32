"""The holder's right to take the payoff before maturity."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

from bsde_cli.spec.payoffs.clause import RightToEnd
from bsde_cli.units.times import word_or_schedule

ExerciseStyle = Annotated[
    Literal["european", "american"] | int | Sequence[float],
    word_or_schedule("european", "american"),
]


class Bermudan(RightToEnd):
    def dates_key(self) -> str:
        return "payoff.exercise"


class American(RightToEnd):
    at_any_time: ClassVar[bool] = True


def rights_of(style: object) -> list[RightToEnd]:
    if isinstance(style, str):
        return [American()] if style == "american" else []
    return [Bermudan(dates=style)]  # type: ignore[arg-type]
