"""Discounting at a short rate that is random."""

from typing import Self

import numpy as np
from pydantic import model_validator

from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.drivers.base import Driver
from bsde_cli.fbsde.drivers.short_rate import RandomDiscount
from bsde_cli.spec.generators.base import BuiltInGenerator
from bsde_cli.spec.rates import Rate, curve_of
from bsde_cli.support.errors import InputError


class ShortRate(BuiltInGenerator):
    """f = -(r + lending_spread) y⁺ + (r + borrowing_spread) y⁻, with r the model's short rate.

    The hedge is made of swaps, which cost nothing to enter, so only the value itself is funded.

    Fields:
        lending_spread, borrowing_spread: each a number or a curve. The first is at most the second.

    >>> from bsde_cli import ShortRate
    >>> ShortRate().two_sided, ShortRate(borrowing_spread="1%").two_sided
    (False, True)
    """

    lending_spread: Rate = 0.0
    borrowing_spread: Rate = 0.0

    def spreads(self) -> tuple[Curve, Curve]:
        return curve_of(self.lending_spread), curve_of(self.borrowing_spread)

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

    def _model(self) -> Driver:
        return RandomDiscount(*self.spreads())
