"""Constant elasticity of variance."""

from typing import Any, Literal

from pydantic import Field

from bsde_cli.fbsde.processes.base import Process
from bsde_cli.fbsde.processes.diffusions import ConstantElasticity
from bsde_cli.spec.dynamics.diffusion import Diffusion
from bsde_cli.spec.dynamics.market import Market
from bsde_cli.units.numbers import Number


class CEV(Market, Diffusion):
    """dX = drift X dt + volatility spot (X / spot)^elasticity dW, absorbed at zero.

    Fields, beside `spot`, `dim` and `correlation`:
        volatility: the local volatility at the spot, whatever the elasticity.
        elasticity: from 0, for normal moves, to 1, for lognormal ones.
        drift, dividend, payouts, names, table: as for `BlackScholes`.
        scheme: `euler` alone.

    >>> import tensorflow as tf
    >>> from bsde_cli import CEV
    >>> skewed = CEV(spot=100, volatility=0.2, elasticity=0.5)
    >>> round(skewed.diffusion_at(0.0, tf.constant([[[25.0]]])).numpy().item(), 4)
    10.0
    """

    elasticity: Number = Field(default=0.5, ge=0, le=1)
    scheme: Literal["euler"] = "euler"

    def _shared(self) -> dict[str, Any]:
        return super()._shared() | {"is_absorbed": True}

    def _model(self) -> Process:
        mu, sigma = self.each("drift"), self.each("volatility")
        return ConstantElasticity(**self._shared(), mu=mu, sigma=sigma, elasticity=self.elasticity)
