"""A volatility that depends on time and price."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
from pydantic import PlainValidator

from bsde_cli.problem.dynamics.market import Market
from bsde_cli.problem.dynamics.volatility_surface import SurfaceTable, VolatilitySurface, as_surface
from bsde_cli.support.tensors import Array, StepLength, Tensor, tf


def _surfaces(given: object) -> VolatilitySurface | tuple[VolatilitySurface, ...]:
    if isinstance(given, list | tuple) and given:
        return tuple(map(as_surface, given))
    return as_surface(given)


_Given = VolatilitySurface | str | Path | Mapping[str, object]


class LocalVolatility(Market):
    """dX = drift X dt + σ(t, X) X dW, with σ linear between the surface's nodes and flat beyond.

    Fields, beside `spot`, `dim` and `correlation`:
        surface: a file with times down and spots across, or a mapping of `times`, `spots` and
            `volatilities`; or one of those for each asset. One column is a term structure.
        drift, dividend, payouts, names, table: as for `BlackScholes`.

    >>> from bsde_cli import LocalVolatility
    >>> skew = {"times": [0, 1], "spots": [80, 120], "volatilities": [[0.3, 0.2], [0.4, 0.3]]}
    >>> LocalVolatility(spot=100, surface=skew).volatility_of_each().tolist()
    [0.25]
    """

    per_asset_fields: ClassVar[tuple[str, ...]] = ("spot", "surface", "drift", "dividend")

    surface: Annotated[_Given | Sequence[_Given], PlainValidator(_surfaces)]

    @cached_property
    def surfaces(self) -> list[VolatilitySurface]:
        given = self.surface if isinstance(self.surface, tuple) else [self.surface] * self.assets
        return list(map(as_surface, given))

    @cached_property
    def _table(self) -> SurfaceTable:
        return SurfaceTable(self.surfaces if isinstance(self.surface, tuple) else self.surfaces[:1])

    def input_cautions(self) -> Iterator[str]:
        yield from super().input_cautions()
        for surface, spot in zip(self.surfaces, self.each("spot"), strict=True):
            if len(surface.spots) > 1 and not surface.spots[0] <= spot <= surface.spots[-1]:
                yield (
                    f"dynamics.surface runs from {surface.spots[0]:g} to {surface.spots[-1]:g}, "
                    f"so it is flat at the spot {spot:g}. Its columns must be prices."
                )
                return

    def volatility_of_each(self) -> Array:
        pairs = zip(self.surfaces, self.each("spot"), strict=True)
        return np.array([surface.at(0, spot) for surface, spot in pairs])

    def log_variance_rate(self) -> float:
        return float(self.volatility_of_each().max() ** 2)

    def volatility_in_force(self, t: Tensor, x: Tensor) -> Tensor:
        return self._table.at(t, x)

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        return self._table.at(t, x) * x

    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        return x * tf.math.expm1(tf.math.divide_no_nan(drift, x) * dt)

    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        """A lognormal step, at the volatility half-way through it."""
        volatility = self._table.at(t + dt / 2, x)
        noise = volatility * (self.noise.mix(dw) - volatility * (dt / 2))
        return x * tf.exp(tf.math.divide_no_nan(drift, x) * dt + noise)
