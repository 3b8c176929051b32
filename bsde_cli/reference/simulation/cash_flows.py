"""What a contract pays along each path, and the dates on which it may be ended early."""

from typing import NamedTuple

import numpy as np

from bsde_cli.reference.simulation.path import Day, Path
from bsde_cli.support.tensors import Array


class ExerciseDate(NamedTuple):
    """An exercise opportunity, of the holder or the issuer. Amounts are discounted to today."""

    is_open: Array  # the paths that may exercise
    amount: Array  # the exercise value
    paid_before: Array
    deflator: Array | float
    level: Array  # the main regressor, such as the underlying
    others: list[Array]  # the other regressors


class CashFlows:
    def __init__(self, path: Path) -> None:
        self._discount = path.discount
        self.alive = np.ones(path.size)
        self.total = np.zeros(path.size)  # without early exercise
        self.exercise_dates: list[ExerciseDate] = []
        self.chooser = 1  # the holder, or -1 for the issuer

    def _present_value(self, day: Day, amount: Array | float, paid_at: float | None) -> Array:
        discount = self._discount(day.time if paid_at is None else paid_at) * day.deflator
        return np.asarray(self.alive * discount * amount)

    def pay(self, day: Day, amount: Array | float, paid_at: float | None = None) -> None:
        """To the holder, where the contract is alive. What was paid up to today is left out."""
        if day.kind == "spot" or (day.time if paid_at is None else paid_at) > 0:
            self.total = self.total + self._present_value(day, amount, paid_at)

    def end(self, where: Array) -> None:
        self.alive = self.alive * (1 - where)

    def may_exercise(
        self,
        day: Day,
        amount: Array | float,
        level: Array,
        others: list[Array],
        *,
        paid_at: float | None = None,
        where: Array | bool = True,
    ) -> None:
        """The `chooser` may end the contract here, for `amount`."""
        value = self._present_value(day, amount, paid_at)
        self.exercise_dates.append(
            ExerciseDate(where & (value != 0), value, self.total, day.deflator, level, others)
        )
