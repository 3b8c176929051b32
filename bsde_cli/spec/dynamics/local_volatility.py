"""A volatility that depends on time and price."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import cycle
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PlainValidator

from bsde_cli.fbsde.processes.base import Process
from bsde_cli.fbsde.processes.local_volatility import LocalProcess
from bsde_cli.fbsde.processes.surface_table import SurfaceNodes, SurfaceTable, steep_times
from bsde_cli.spec.dynamics.asset_rates import for_each_asset
from bsde_cli.spec.dynamics.quoted import Quoted
from bsde_cli.spec.dynamics.volatility_surface import VolatilitySurface, as_surface
from bsde_cli.spec.notices import Notice
from bsde_cli.support.tensors import Array
from bsde_cli.units.times import MAX_DATES, Time


def _surfaces(given: object) -> VolatilitySurface | tuple[VolatilitySurface, ...]:
    if isinstance(given, list | tuple) and given:
        return tuple(map(as_surface, given))
    return as_surface(given)


_Given = VolatilitySurface | str | Path | Mapping[str, object]


class LocalVolatility(Quoted):
    """dX = drift X dt + σ(t, X) X dW, with σ linear between the surface's nodes and flat beyond.

    Fields, beside `spot`, `dim` and `correlation`:
        surface: a file of local volatilities by time and price, or a mapping of `times`, `spots`
            and `volatilities`; or one of those for each asset. One column is a term structure.
        quotes, strikes, quotes_fit: as for `BlackScholes`. Without a `surface`, one is fitted.
        step_ends: times at which a time step must end. By default they are the surface's times
            around any steep change, such as an earnings day.
        drift, dividend, payouts, names, table: as for `BlackScholes`.

    >>> from bsde_cli import LocalVolatility
    >>> skew = {"times": [0, 1], "spots": [80, 120], "volatilities": [[0.3, 0.2], [0.4, 0.3]]}
    >>> LocalVolatility(spot=100, surface=skew).volatility_of_each().tolist()
    [0.25]
    """

    per_asset_fields: ClassVar[tuple[str, ...]] = ("spot", "surface", "drift", "dividend")
    fitted_fields: ClassVar[tuple[str, ...]] = ("surface",)

    surface: Annotated[_Given | Sequence[_Given], PlainValidator(_surfaces)] | None = None
    step_ends: Annotated[tuple[Time, ...], Field(max_length=MAX_DATES)] | None = None

    @cached_property
    def surfaces(self) -> list[SurfaceNodes]:
        """One for all assets, or one for each."""
        return [as_surface(each).nodes() for each in for_each_asset(self.surface, 1)]

    def _with_spots(self) -> Iterator[tuple[SurfaceNodes, float]]:
        return zip(cycle(self.surfaces), self.each("spot"))

    def input_notices(self) -> Iterator[Notice]:
        yield from super().input_notices()
        for (_, nodes, _), spot in self._with_spots():
            if len(nodes) > 1 and not nodes[0] <= spot <= nodes[-1]:
                span = f"runs from {nodes[0]:g} to {nodes[-1]:g}"
                yield Notice(
                    "caution", f"dynamics.surface {span}, so it is flat at the spot {spot:g}."
                )
                return

    def market_dates(self) -> Sequence[float]:
        return steep_times(self.surfaces) if self.step_ends is None else self.step_ends

    def _volatility(self) -> Array:
        return np.array([surface.at(0, spot) for surface, spot in self._with_spots()])

    def _shared(self) -> dict[str, Any]:
        return super()._shared() | {"log_variance_rate": float(self._volatility().max() ** 2)}

    def _model(self) -> Process:
        mu, table = self.each("drift"), SurfaceTable(self.surfaces)
        return LocalProcess(**self._shared(), mu=mu, surfaces=self.surfaces, table=table)
