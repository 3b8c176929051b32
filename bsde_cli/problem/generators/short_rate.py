"""Discounting at a short rate that is random."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import model_validator

from bsde_cli.problem.generators.base import Generator, State
from bsde_cli.problem.generators.rates import Curve, Rate, rate_cautions, rate_remarks
from bsde_cli.support.errors import InputError
from bsde_cli.support.shortcuts import derived_from
from bsde_cli.support.tensors import StepLength, Tensor, tf

_KEYS = ("lending_spread", "borrowing_spread")


class ShortRate(Generator):
    """f = -(r + lending_spread) y⁺ + (r + borrowing_spread) y⁻, with r the model's short rate.

    The hedge is made of swaps, which cost nothing to enter, so only the value itself is funded.

    Fields:
        lending_spread, borrowing_spread: each a number or a curve. The first is at most the second.

    >>> from bsde_cli import ShortRate
    >>> ShortRate().chooses_rates(), ShortRate(borrowing_spread="1%").chooses_rates()
    (False, True)
    """

    lending_spread: Rate = 0.0
    borrowing_spread: Rate = 0.0

    def spreads(self) -> tuple[Curve, Curve]:
        return Curve(self.lending_spread), Curve(self.borrowing_spread)

    def _gaps(self) -> np.ndarray:
        """The borrowing spread less the lending spread, from each change of either."""
        lending, borrowing = self.spreads()
        times = np.union1d(lending.times, borrowing.times)
        return np.zeros(1) if np.isnan(times).any() else borrowing.at(times) - lending.at(times)

    @model_validator(mode="after")
    def _admits_no_arbitrage(self) -> Self:
        if self._gaps().min() < 0:
            raise InputError("generator.borrowing_spread is below generator.lending_spread")
        return self

    @property
    def two_sided(self) -> bool:  # type: ignore[override]
        return bool(self._gaps().any())

    def needs_a_short_rate(self) -> bool:
        return True

    def input_cautions(self) -> Iterator[str]:
        return (e for key in _KEYS for e in rate_cautions(getattr(self, key)))

    def input_remarks(self) -> Iterator[str]:
        return (e for key in _KEYS for e in rate_remarks(f"generator.{key}", getattr(self, key)))

    @derived_from("value", "condense", "implicit_change")
    def only_discounts(self) -> bool:
        return True

    def chooses_rates(self) -> bool:
        return self.only_discounts() and self.two_sided

    def condense(self, state: State) -> tuple[Tensor, ...]:
        """The lending and the borrowing rate."""
        return tuple(state.short_rate + e.over_step(state.t, state.dt) for e in self.spreads())

    def value(self, state: tuple[Tensor, ...], y: Tensor) -> Tensor:
        return -tf.where(y > 0, *state) * y

    @derived_from("value")
    def implicit_change(
        self, state: tuple[Tensor, ...], y_next: Tensor, gain: Tensor, dt: StepLength
    ) -> Tensor | None:
        """The rate compounds over the step, as it does in pricing."""
        target = y_next - gain
        return target * tf.math.expm1(-tf.where(target > 0, *state) * dt) - gain
