"""Volatilities by time and price: from a file, and between its nodes."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator, model_validator

from bsde_cli.inputs.labels import listed
from bsde_cli.inputs.numbers import (
    LIKELY_A_PERCENTAGE,
    Number,
    as_fraction,
    refuse_percentage,
)
from bsde_cli.inputs.sheets import Sheet
from bsde_cli.inputs.times import Time, refuse_disorder
from bsde_cli.inputs.volatility_files import SURFACE, AssetFigures
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array

_KEY = "dynamics.surface"
_SAMPLED_TIMES = 16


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

    def row_at(self, time: float) -> Array:
        columns = np.transpose(self.volatilities)
        return np.array([np.interp(time, self.times, column) for column in columns])

    def at(self, time: float, spots: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(spots), self.spots, self.row_at(time)))

    def root_mean_squares(self, times: Array) -> Array:
        """Of σ over each step between `times`, as `[step, spot]`. Where σ is linear from a to b,
        the mean of σ² is (a² + a b + b²) / 3."""
        knots = np.union1d(times, np.clip(self.times, times[0], times[-1]))
        sigma = np.array([np.interp(knots, self.times, c) for c in np.transpose(self.volatilities)])
        a, b = sigma[:, :-1], sigma[:, 1:]
        pieces = np.diff(knots) * (a**2 + a * b + b**2) / 3
        integrals = np.add.reduceat(pieces, np.searchsorted(knots, times[:-1]), axis=1)
        return np.asarray(np.sqrt(integrals / np.diff(times)).T)

    def squared_skew(self, spot: float, maturity: float) -> float:
        """∫ (∂σ/∂log x)² dt up to maturity, with the slope over one deviation below or above."""
        found = []
        for time in maturity * (np.arange(_SAMPLED_TIMES) + 0.5) / _SAMPLED_TIMES:
            deviation = self.at(time, spot) * time**0.5
            sigma = self.at(time, spot * np.exp(deviation * np.array([-1, 0, 1])))
            found.append(np.max(np.diff(sigma) ** 2) / deviation**2)
        return float(maturity * np.mean(found))


def as_surface(given: object) -> VolatilitySurface:
    if isinstance(given, VolatilitySurface):
        return given
    if isinstance(given, Mapping):
        return VolatilitySurface(**given)
    raise ValueError("must name a file of volatilities by time and price")


def surface_from(figures: AssetFigures, sheet: Sheet) -> VolatilitySurface:
    """A gap is filled from the volatilities of the same time: linear between, and flat beyond."""
    spots = sorted({level for _, found in figures.by_time for level, _ in found})
    sheet.source.refuse_beyond(SURFACE, len(figures.by_time), len(spots))
    rows, filled = [], 0
    for _, found in figures.by_time:
        own = {level: entry.value or 0.0 for (level, _), entry in sorted(found.items())}
        between = np.interp(spots, list(own), list(own.values())).tolist()
        rows.append(tuple(own.get(level, each) for level, each in zip(spots, between, strict=True)))
        filled += len(spots) - len(own)
    where = f" on {listed('line', figures.gaps)}" if figures.gaps else ""
    if filled:
        sheet.cautions.append(f"filled {filled:,} gap(s){where} from the neighbouring levels")
    elif where:
        sheet.cautions.append(f"left out the times{where}, which have no volatility")
    times = tuple(time for time, _ in figures.by_time)
    spots = spots if len(spots) > 1 else [0.0]  # A term structure is the same for any spot.
    anchor = figures.spot if figures.follows == "strikes" and len(spots) > 1 else None
    return VolatilitySurface(
        times=times, spots=tuple(spots), volatilities=tuple(rows), at_the_money=anchor
    )
