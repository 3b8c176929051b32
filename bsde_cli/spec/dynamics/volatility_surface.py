"""Volatilities by time and price."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from bsde_cli.fbsde.processes.surface_table import SurfaceNodes
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import LIKELY_A_PERCENTAGE, Number, as_fraction, refuse_percentage
from bsde_cli.units.times import Time, refuse_disorder

_KEY = "dynamics.surface"


def _volatility(value: object) -> float:
    if (volatility := as_fraction(value)) <= 0:
        raise ValueError("must be positive")
    refuse_percentage(volatility, LIKELY_A_PERCENTAGE)
    return volatility


class VolatilitySurface(Checked):
    section: ClassVar[str] = _KEY

    times: tuple[Time, ...]
    spots: tuple[Number, ...] = (0.0,)
    volatilities: tuple[tuple[Annotated[float, PlainValidator(_volatility)], ...], ...]
    at_the_money: Number | None = None  # the spot against which a file's moneyness gave `spots`

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        shape = [len(row) for row in self.volatilities]
        if not (self.times and self.spots) or shape != [len(self.spots)] * len(self.times):
            raise InputError(f"{_KEY} needs a row for each time, with a volatility for each spot")
        try:
            refuse_disorder(self.times)
        except ValueError as error:
            raise InputError(f"{_KEY}: {error}") from None
        if np.any(np.diff(self.spots) <= 0):
            raise InputError(f"{_KEY}: the spots must increase")
        return self

    def at_the_spot(self, spot: float) -> Self:
        if self.at_the_money is None or spot == self.at_the_money:
            return self
        spots = [each * spot / self.at_the_money for each in self.spots]
        return self.model_copy(update={"spots": spots, "at_the_money": spot})

    def nodes(self) -> SurfaceNodes:
        return SurfaceNodes(
            *(np.array(e, float) for e in (self.times, self.spots, self.volatilities))
        )


def as_surface(given: object) -> VolatilitySurface:
    if isinstance(given, VolatilitySurface):
        return given
    if isinstance(given, Mapping):
        return VolatilitySurface(**given)
    raise ValueError("must name a file of volatilities by time and price")
