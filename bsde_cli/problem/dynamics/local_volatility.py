"""A volatility that depends on time and price."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, PlainValidator

from bsde_cli.inputs.times import MAX_DATES, Time
from bsde_cli.problem.dynamics.asset_files import with_asset_files
from bsde_cli.problem.dynamics.base import FilesRead, StepNoise
from bsde_cli.problem.dynamics.quoted import Quoted
from bsde_cli.problem.dynamics.quotes_fit import Parameters
from bsde_cli.problem.dynamics.surface_table import SurfaceTable
from bsde_cli.problem.dynamics.volatility_surface import VolatilitySurface, as_surface, surface_from
from bsde_cli.problem.generators.accounts import Accounts
from bsde_cli.support.shortcuts import derived_from
from bsde_cli.support.tensors import Array, StepLength, Tensor, as_tensor, tf

if TYPE_CHECKING:
    from bsde_cli.problem.calibration.options import Options


# A step holds σ at its first price, so its bias grows with the squared skew. Pricing takes the
# usual steps for each so much of it. On index quotes, that cut a note's error from 0.06 to 0.014.
_SKEW_FOR_USUAL_STEPS, _MOST_MULTIPLE = 0.5, 8
_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf((i + 0.5) / 32) for i in range(32)])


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

    @classmethod
    def _with_volatilities(cls, read: FilesRead) -> FilesRead:
        read = super()._with_volatilities(read)
        return with_asset_files(read, "surface", cls._strikes_in(read), surface_from)

    @staticmethod
    def _fitted_to(
        options: "Options", held: Parameters, maturity: float
    ) -> tuple[Parameters, Array]:
        from bsde_cli.problem.calibration.local_fit import fit_surface, surface_volatilities

        if (surface := held.get("surface")) is None:
            times, spots, sigma = (each.tolist() for each in fit_surface(options))
            surface = VolatilitySurface(times=times, spots=spots, volatilities=sigma)
        nodes = (
            np.array(each, float) for each in (surface.times, surface.spots, surface.volatilities)
        )
        return {"surface": surface}, surface_volatilities(options, *nodes)

    def fitted_to_quotes(self, accounts: Accounts | None, maturity: float, has_dates: bool) -> Self:
        model = self._with_spots_followed("surface")
        return super(LocalVolatility, model).fitted_to_quotes(accounts, maturity, has_dates)

    @cached_property
    def surfaces(self) -> list[VolatilitySurface]:
        given = self.surface if isinstance(self.surface, tuple) else [self.surface] * self.assets
        return list(map(as_surface, given))

    @cached_property
    def _table(self) -> SurfaceTable:
        return SurfaceTable(self.surfaces if isinstance(self.surface, tuple) else self.surfaces[:1])

    def input_cautions(self) -> Iterator[str]:
        yield from super().input_cautions()
        surfaces = self.surfaces if self.surface else ()  # There are none before the fit.
        for surface, spot in zip(surfaces, self.each("spot"), strict=False):
            if len(surface.spots) > 1 and not surface.spots[0] <= spot <= surface.spots[-1]:
                yield (
                    f"dynamics.surface runs from {surface.spots[0]:g} to {surface.spots[-1]:g}, "
                    f"so it is flat at the spot {spot:g}."
                )
                return

    def market_dates(self) -> Sequence[float]:
        return self._table.steep_times() if self.step_ends is None else self.step_ends

    @derived_from("diffusion_at")
    def volatility_of_each(self) -> Array:
        return self._at_the_spot()

    def _at_the_spot(self) -> Array:
        pairs = zip(self.surfaces, self.each("spot"), strict=True)
        return np.array([surface.at(0, spot) for surface, spot in pairs])

    def fewest_pricing_steps(self, maturity: float) -> int:
        pairs = {(id(e), spot): e for e, spot in zip(self.surfaces, self.each("spot"), strict=True)}
        skew = max(each.squared_skew(spot, maturity) for (_, spot), each in pairs.items())
        usual = super().fewest_pricing_steps(maturity)
        return usual * int(np.clip(np.ceil(skew / _SKEW_FOR_USUAL_STEPS), 1, _MOST_MULTIPLE))

    def log_variance_rate(self) -> float:
        return float(self._at_the_spot().max() ** 2)

    @derived_from("diffusion_at", "volatility_of_each")
    def volatility_in_force(self, t: Tensor, x: Tensor) -> Tensor:
        return self._table.at(t, x)

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        return self._table.at(t, x) * x

    @derived_from("diffusion_at")
    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        return x * tf.math.expm1(tf.math.divide_no_nan(drift, x) * dt)

    @derived_from("diffusion_at")
    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        """A lognormal step with the variance ∫ σ(s, x)² ds, which is exact for a term structure."""
        volatility = self._table.with_secant_slope(t, dt, x)
        noise = volatility * (self.noise.mix(dw) - volatility * (dt / 2))
        return x * tf.exp(tf.math.divide_no_nan(drift, x) * dt + noise)

    @derived_from("diffusion_at")
    def step_noise(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor) -> StepNoise:
        deviation = self._table.root_mean_square(t, dt, x) * x
        score = tf.math.divide_no_nan(self.noise.unmix(dw), deviation * dt)
        return StepNoise(deviation * self.noise.mix(dw), score)

    @derived_from("diffusion_at")
    def step_skew(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        volatility = self._table.root_mean_square(t, dt, x)
        return self._table.secant_slope(t, dt, x, volatility) / volatility

    @derived_from("diffusion_at")
    def step_gamma_ratio(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        """1 / E[σ(t, x)² / σ(t, X)²], where X is the end of the step.

        By the pricing PDE, σ² gamma has no kink in x, so gamma has the kinks of 1 / σ². The mean is
        taken over normal quantiles, which lie along the paths' axis, so x must be a single path.
        """
        volatility = self._table.at(t, x)
        moved = x * (1 + volatility * dt**0.5 * as_tensor(_NORMAL_QUANTILES, x.dtype))
        return 1 / tf.reduce_mean((volatility / self._table.at(t, moved)) ** 2, -1, keepdims=True)

    @derived_from("diffusion_at")
    def step_volatility_ratio(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        at_the_ends = (self._table.at(t, x) ** 2 + self._table.at(t + dt, x) ** 2) / 2
        return self._table.root_mean_square(t, dt, x) / tf.sqrt(at_the_ends)
