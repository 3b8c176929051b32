"""The LIBOR market model."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.processes.base import Process
from bsde_cli.fbsde.processes.libor_market import LiborProcess
from bsde_cli.spec.dynamics.curve_points import by_point
from bsde_cli.spec.dynamics.loadings import Loadings, as_loadings, as_table
from bsde_cli.spec.dynamics.rate_model import RateModel
from bsde_cli.spec.notices import Notice
from bsde_cli.spec.rates import Rate, curve_of
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import (
    Array,
)
from bsde_cli.units.numbers import Fraction, FractionPerAsset, refuse_doubtful
from bsde_cli.units.times import Tenor

MOST_FORWARDS = 600
# A time this close before a tenor date counts as that date, which allows for float32. It is a share
# of the last tenor date.
SLACK = 1e-6


class LiborMarket(RateModel):
    """Each forward rate, plus `displacement`, is lognormal.

    Fields:
        curve, forwards: give one: today's curve as any rate, or simple forward rates, one for all
            periods or one for each.
        period: of each forward: a tenor, or years.
        displacement: above minus the lowest rate that can occur.
        volatility: a number, or a file with the time to reset down and the factors across, or a
            mapping of those `times` and `loadings`. It is linear between times and flat beyond.
        tenor_dates: filled in by a `Problem`, to cover its contract, and kept with a run.

    >>> from bsde_cli import LiborMarket
    >>> factors = {"times": [0.25, 5], "loadings": [[0.15, 0.1], [0.15, -0.05]]}
    >>> LiborMarket(forwards="4%", period="3M", volatility=factors).volatility.times
    (0.25, 5.0)
    """

    falls_back_on_euler: ClassVar[bool] = False
    file_fields: ClassVar[tuple[str, ...]] = ("volatility",)

    curve: Rate | None = None
    forwards: FractionPerAsset | None = None
    period: Tenor
    displacement: Fraction = Field(default=0.0, ge=0, lt=1)
    volatility: Annotated[
        float | Loadings | str | Path | Mapping[str, Any], PlainValidator(as_loadings)
    ]
    tenor_dates: Annotated[tuple[float, ...], Field(max_length=MOST_FORWARDS + 1)] = ()

    @model_validator(mode="after")
    def _forwards_fit(self) -> Self:
        if (self.curve is None) == (self.forwards is None):
            raise InputError(
                "dynamics.curve and dynamics.forwards: give one, and set the other to null"
            )
        try:
            refuse_doubtful(self.forwards or 0.0)
        except ValueError as error:
            raise InputError(f"dynamics.forwards: {error}") from None
        if np.size(self.forwards or 0.0) > MOST_FORWARDS:
            raise InputError(
                f"dynamics.forwards: has more than {MOST_FORWARDS}, which is the limit"
            )
        return self

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.tenor_dates or [0.0, 1.0])

    @cached_property
    def assets(self) -> int:
        return len(self.lengths)

    @cached_property
    def _table(self) -> Loadings:
        return as_table(self.volatility)

    def _forwards_of(self, curve: Curve) -> Array:
        return np.asarray(np.expm1(np.diff(curve.integral(self.tenor_dates))) / self.lengths)

    def each(self, field: str) -> Array:
        """The spots are today's forward rates."""
        if field != "spot":
            return super().each(field)
        return (
            super().each("forwards")
            if self.curve is None
            else self._forwards_of(curve_of(self.curve))
        )

    @cached_property
    def loadings(self) -> Array:
        """λ as `[period, forward, factor]`. It is zero once a forward has reset."""
        resets = np.array(self.tenor_dates[:-1])
        ahead = resets - resets[:, None]
        return np.asarray(self._table.at(ahead) * (ahead > 0)[..., None])

    def market_dates(self) -> Sequence[float]:
        return self.tenor_dates

    def _volatility(self) -> Array:
        """Today's, in the units of the rates."""
        sizes = np.linalg.norm(self.loadings[0], axis=1)
        return np.asarray(sizes * (self.each("spot") + self.displacement))

    def curve_points(self) -> tuple[list[str], Array]:
        """The forwards are the state, so the curve needs no shifts."""
        labels, slopes = [f"from {each:.4g}" for each in self.tenor_dates[:-1]], np.eye(self.assets)
        if isinstance(self.curve, float):  # The ladder by forward says more, and has the same sum.
            slopes *= by_point(self.curve, self._forwards_of)[1]
        elif self.curve is not None:
            labels, slopes = by_point(self.curve, self._forwards_of)
        return labels, np.pad(slopes, [[0, 0], [0, 1]])

    def input_notices(self) -> Iterator[Notice]:
        times, longest = self._table.times, self.tenor_dates[-2]
        if len(times) > 1 and longest > times[-1] + self.lengths.max():
            yield Notice(
                "caution",
                f"dynamics.volatility ends at {times[-1]:g} years to reset, and is taken to be "
                f"flat from there to {longest:g}.",
            )

    def _model(self) -> Process:
        dates = np.array(self.tenor_dates)
        return LiborProcess(
            **self._shared(),
            curve_slopes=self.curve_points()[1],
            resets=dates[:-1] - SLACK * dates[-1],
            ends=dates[1:],
            lengths=self.lengths,
            loadings=self.loadings,
            displacement=float(self.displacement),
        )
