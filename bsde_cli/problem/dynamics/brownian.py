"""Arithmetic Brownian motion."""

from typing import Literal

from bsde_cli.inputs.numbers import PerAsset
from bsde_cli.problem.dynamics.diffusion import Diffusion
from bsde_cli.support.shortcuts import derived_from
from bsde_cli.support.tensors import Array, Tensor, per_asset


class Brownian(Diffusion):
    """dX = drift dt + volatility dW.

    Fields, beside `spot`, `dim` and `correlation`:
        volatility, drift: in the units of X; one number, or one for each asset.
        names, table: as for `BlackScholes`.
        scheme: `exact` or `euler`, which are the same here.

    >>> from bsde_cli import Brownian
    >>> Brownian(dim=3, spot=0, volatility=2).each("volatility").tolist()
    [2.0, 2.0, 2.0]
    """

    drift: PerAsset = 0.0
    scheme: Literal["euler", "exact"] = "exact"

    def drift_at(self, t: Tensor, x: Tensor) -> Tensor:
        return per_asset(self.each("drift"), x)

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        return per_asset(self.each("volatility"), x)

    @derived_from("diffusion_at")
    def volatility_of_each(self) -> Array:
        return self.each("volatility")

    @derived_from("drift_at", "diffusion_at")
    def steps_exactly(self) -> bool:
        return self.scheme == "exact"
