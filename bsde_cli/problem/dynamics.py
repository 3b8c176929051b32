"""The forward equation dX = μ(t, X) dt + σ(t, X) dW."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from bsde_cli.checked import Checked, Integer, Number, PerAsset, refuse_percentage
from bsde_cli.errors import InputError
from bsde_cli.problem.correlation import Correlation, CorrelationInput
from bsde_cli.recurrence import iterate
from bsde_cli.tensors import Array, Tensor, per_asset, tf

MAX_ASSETS = 5000


class Dynamics(Checked):
    """Subclass with `drift_at` and `diffusion_at`; paths then follow the Euler scheme."""

    section: ClassVar[str] = "dynamics"
    positive: ClassVar[bool] = False  # whether networks should see log X rather than X
    per_asset_fields: ClassVar[tuple[str, ...]] = ("spot",)

    dim: Integer | None = Field(default=None, ge=1, le=MAX_ASSETS)
    spot: PerAsset
    correlation: CorrelationInput = 0.0

    @abstractmethod
    def drift_at(self, t: Tensor, x: Tensor) -> Tensor:
        """μ(t, x), broadcastable to `[asset, time, path]`."""

    @abstractmethod
    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        """The diagonal of σ(t, x) like μ, or all of it as `[asset, noise, time, path]`."""

    @model_validator(mode="after")
    def _agree_on_assets(self) -> Self:
        for name, count in self._counts().items():
            if count != self.assets:
                first = next(iter(self._counts()))
                raise InputError(
                    f"dynamics.{name} is for {count} assets, "
                    f"but dynamics.{first} is for {self.assets}"
                )
        if self.assets > MAX_ASSETS:
            raise InputError(f"dynamics.dim: {self.assets} assets; the limit is {MAX_ASSETS}")
        if isinstance(self.correlation, float) and self.correlation != 0:
            if self.assets == 1:
                raise InputError("dynamics.correlation does not apply with dynamics.dim=1")
            if self.correlation < (lowest := -1 / (self.assets - 1)):
                raise InputError(
                    f"dynamics.correlation: below {lowest:.4g}, the matrix of {self.assets} "
                    "assets is not positive semi-definite"
                )
        return self

    def _counts(self) -> dict[str, int]:
        given = {name: getattr(self, name) for name in (*self.per_asset_fields, "correlation")}
        counts = {name: len(value) for name, value in given.items() if isinstance(value, tuple)}
        return {"dim": self.dim, **counts} if self.dim else counts

    @cached_property
    def assets(self) -> int:
        return next(iter(self._counts().values()), 1)

    @cached_property
    def noise(self) -> Correlation:
        return Correlation(self.correlation, self.assets)

    def each(self, field: str) -> Array:
        """A field's value for each asset."""
        return np.broadcast_to(np.asarray(getattr(self, field), float), self.assets)

    def dividends(self) -> Array:
        return np.zeros(self.assets)

    def _diffusion(self, t: Tensor, x: Tensor) -> tuple[Tensor, bool]:
        sigma = tf.convert_to_tensor(self.diffusion_at(t, x), x.dtype)
        return sigma, sigma.shape.rank == 4

    def shock(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        """σ dW, for independent increments dW."""
        sigma, is_matrix = self._diffusion(t, x)
        mixed = self.noise.mix(dw)
        return tf.reduce_sum(sigma * mixed[None], 1) if is_matrix else sigma * mixed

    def exposure(self, t: Tensor, x: Tensor, delta: Tensor) -> Tensor:
        """Z = σᵀ delta, so that Z · dW = delta · σ dW."""
        sigma, is_matrix = self._diffusion(t, x)
        loading = tf.reduce_sum(sigma * delta[:, None], 0) if is_matrix else sigma * delta
        return self.noise.mix(loading)

    def local_deviation(self, t: Tensor, x: Tensor) -> Tensor:
        """Each asset's standard deviation over unit time."""
        sigma, is_matrix = self._diffusion(t, x)
        if not is_matrix:
            return tf.abs(sigma) + tf.zeros_like(x)
        correlation = tf.constant(self.noise.matrix(), x.dtype)
        return tf.sqrt(tf.einsum("ajtp,jk,aktp->atp", sigma, correlation, sigma))

    def mean_move(self, dt: float, x: Tensor, drift: Tensor) -> Tensor:
        """The mean of `advance`, less x: added to x, it would round the same way in every step."""
        return drift * dt

    def advance(self, t: Tensor, dt: float, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        """One time step, under a drift that need not be the model's own."""
        return x + (drift * dt + self.shock(t, x, dw))

    def simulate(self, t: Tensor, dt: float, x0: Tensor, dw: Tensor) -> Tensor:
        """X at the end of each step."""

        def step(x: Tensor, now: tuple[Tensor, Tensor]) -> Tensor:
            return self.advance(now[0], dt, x, now[1], self.drift_at(now[0], x))

        return iterate(step, x0, (t, dw))


class _Diffusion(Dynamics):
    per_asset_fields: ClassVar[tuple[str, ...]] = ("spot", "volatility", "drift")

    volatility: PerAsset

    @field_validator("volatility")
    @classmethod
    def _moves(cls, value: Any) -> Any:
        if np.min(value) < 0:
            raise ValueError("must be positive")
        if np.min(value) == 0:
            raise ValueError("must be positive: no hedge can be learned without randomness")
        return value


class Brownian(_Diffusion):
    """dX = drift dt + volatility dW. Both schemes are exact here."""

    drift: PerAsset = 0.0
    scheme: Literal["euler", "exact"] = "exact"

    def drift_at(self, t: Tensor, x: Tensor) -> Tensor:
        return per_asset(self.each("drift"), x)

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        return per_asset(self.volatility, x)


class Market(_Diffusion):
    """Traded assets: positive prices that grow at `drift` and pay a `dividend` yield.

    Without a `drift`, the problem gives them the mean interest rate less the dividend.
    """

    positive: ClassVar[bool] = True
    per_asset_fields: ClassVar[tuple[str, ...]] = ("spot", "volatility", "drift", "dividend")

    drift: PerAsset | None = None
    dividend: PerAsset = 0.0

    @field_validator("spot")
    @classmethod
    def _is_a_price(cls, value: Any) -> Any:
        if np.min(value) <= 0:
            raise ValueError("must be positive")
        return value

    @field_validator("volatility", "drift", "dividend")
    @classmethod
    def _is_a_fraction(cls, value: Any, field: Any) -> Any:
        if value is not None:
            refuse_percentage(value, limit=3.0 if field.field_name == "volatility" else 1.0)
        return value

    def dividends(self) -> Array:
        return self.each("dividend")

    def drift_at(self, t: Tensor, x: Tensor) -> Tensor:
        return per_asset(self.each("drift"), x) * x


class BlackScholes(Market):
    """dX = drift X dt + volatility X dW."""

    scheme: Literal["euler", "exact"] = "exact"

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        return per_asset(self.volatility, x) * x

    def _growth(self, dt: float, dw: Tensor, rate: Tensor) -> Tensor:
        volatility = per_asset(self.volatility, dw)
        change = rate * dt + volatility * self.noise.mix(dw)
        return 1 + change if self.scheme == "euler" else tf.exp(change - volatility**2 * (dt / 2))

    def mean_move(self, dt: float, x: Tensor, drift: Tensor) -> Tensor:
        if self.scheme == "euler":
            return super().mean_move(dt, x, drift)
        return x * tf.math.expm1(tf.math.divide_no_nan(drift, x) * dt)

    def advance(self, t: Tensor, dt: float, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        return x * self._growth(dt, dw, tf.math.divide_no_nan(drift, x))

    def simulate(self, t: Tensor, dt: float, x0: Tensor, dw: Tensor) -> Tensor:
        return iterate(tf.multiply, x0, self._growth(dt, dw, per_asset(self.each("drift"), dw)))


class CEV(Market):
    """dX = drift X dt + volatility spot (X / spot)^elasticity dW, absorbed at zero.

    `volatility` is thus the local volatility at the spot, whatever the elasticity.
    """

    elasticity: Number = Field(default=0.5, ge=0, le=1)
    scheme: Literal["euler"] = "euler"

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        spot = per_asset(self.spot, x)
        alive = x > 0
        relative = tf.exp(self.elasticity * tf.math.log(tf.where(alive, x, spot) / spot))
        return per_asset(self.volatility, x) * spot * relative * tf.cast(alive, x.dtype)

    def advance(self, t: Tensor, dt: float, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        return tf.nn.relu(super().advance(t, dt, x, dw, drift))
