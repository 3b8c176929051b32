"""Constant elasticity of variance."""

from typing import Literal

from pydantic import Field

from bsde_cli.inputs.numbers import Number
from bsde_cli.problem.dynamics.diffusion import Diffusion
from bsde_cli.problem.dynamics.market import Market
from bsde_cli.support.shortcuts import derived_from
from bsde_cli.support.tensors import Array, StepLength, Tensor, per_asset, tf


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

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        spot = per_asset(self.each("spot"), x)
        alive = x > 0
        relative = tf.exp(self.elasticity * tf.math.log(tf.where(alive, x, spot) / spot))
        return per_asset(self.each("volatility"), x) * spot * relative * tf.cast(alive, x.dtype)

    @derived_from("diffusion_at")
    def volatility_of_each(self) -> Array:
        return self.each("volatility")

    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        return tf.nn.relu(super().advance(t, dt, x, dw, drift))
