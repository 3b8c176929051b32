"""What the solver asks of any dynamics."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from bsde_cli.inputs.numbers import Integer, PerAsset
from bsde_cli.problem.dynamics.correlation import Correlation, CorrelationInput
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.recurrence import iterate
from bsde_cli.support.tensors import Array, StepLength, Tensor, tf

MAX_ASSETS = 5000

_RIDGE = 1e-5


class Dynamics(Checked):
    """dX = μ(t, X) dt + σ(t, X) dW. Subclass with `drift_at` and `diffusion_at`; paths then
    follow the Euler scheme.

    Fields:
        spot: X at time 0: one number, or one for each asset.
        dim: the number of assets; by default the length of any list, or 1.
        correlation: of the assets' Brownian motions: a number, a matrix or a CSV file.

    >>> from bsde_cli import Dynamics
    >>> class MeanReverting(Dynamics):
    ...     speed: float
    ...     def drift_at(self, t, x):
    ...         return -self.speed * x
    ...     def diffusion_at(self, t, x):
    ...         return 0.4
    >>> MeanReverting(spot=[1, 2, 3], speed=0.5).assets
    3
    """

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

    def factors_at_start(self) -> Sequence[float]:
        """Factors move the assets but cannot be traded. They are the rows of x after the assets,
        each with a Brownian motion of its own."""
        return ()

    def market_dates(self) -> Sequence[float]:
        """Times at which a step must end."""
        return ()

    def with_default_drift(self, rate: float) -> Self:
        """These dynamics where cash earns `rate`."""
        return self

    def steps_exactly(self) -> bool:
        """Whether paths under the model's own drift are free of time-step bias."""
        return getattr(self, "scheme", None) == "exact"

    def grows_exactly(self) -> bool:
        """Whether they stay so when the assets grow at an interest rate instead."""
        return False

    def log_variance_rate(self) -> float:
        """The largest variance a year of log X, where that is known."""
        return 0.0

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
    def state_rows(self) -> int:
        return self.assets + len(self.factors_at_start())

    @cached_property
    def noise(self) -> Correlation:
        return Correlation(self.correlation, self.assets, self.state_rows)

    def each(self, field: str) -> Array:
        """A field's value for each asset."""
        return np.broadcast_to(np.asarray(getattr(self, field), float), self.assets)

    def dividends(self) -> Array:
        return np.zeros(self.assets)

    def traded_rows(self, state: Tensor) -> Tensor:
        return state[: self.assets] if self.state_rows > self.assets else state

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

    def score(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        """The delta whose exposure is `dw`: the inverse of `exposure`, as far as it has one."""
        sigma, is_matrix = self._diffusion(t, x)
        loading = self.noise.unmix(dw)
        if not is_matrix:
            return tf.math.divide_no_nan(loading, sigma + tf.zeros_like(x))
        # Least squares, with rows of one length and a ridge for those that depend on others.
        lengths = tf.norm(sigma, axis=1)
        unit = tf.math.divide_no_nan(sigma, lengths[:, None]) + tf.zeros_like(x)[:, None]
        unit = tf.transpose(unit, [2, 3, 0, 1])
        ridge = _RIDGE * tf.eye(x.shape[0], dtype=x.dtype)
        factor = tf.linalg.cholesky(tf.matmul(unit, unit, transpose_b=True) + ridge)
        found = tf.linalg.cholesky_solve(factor, unit @ tf.transpose(loading, [1, 2, 0])[..., None])
        return tf.math.divide_no_nan(tf.transpose(found[..., 0], [2, 0, 1]), lengths)

    def volatility_of_each(self) -> Array | None:
        """The number that each asset's σ(t, x) is proportional to, and that vega refers to."""
        return None

    def local_deviation(self, t: Tensor, x: Tensor) -> Tensor:
        """Each asset's standard deviation over unit time."""
        sigma, is_matrix = self._diffusion(t, x)
        if not is_matrix:
            return tf.abs(sigma) + tf.zeros_like(x)
        correlation = tf.constant(self.noise.matrix(), x.dtype)
        return tf.sqrt(tf.einsum("ajtp,jk,aktp->atp", sigma, correlation, sigma))

    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        """The mean of `advance`, less x: added to x, it would round the same way in every step."""
        return drift * dt

    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        """One time step, under a drift that need not be the model's own."""
        return x + (drift * dt + self.shock(t, x, dw))

    def simulate(self, t: Tensor, dt: StepLength, x0: Tensor, dw: Tensor) -> Tensor:
        """X at the end of each step."""

        def step(x: Tensor, now: tuple[Tensor, StepLength, Tensor]) -> Tensor:
            t, dt, dw = now
            return self.advance(t, dt, x, dw, self.drift_at(t, x))

        return iterate(step, x0, (t, dt, dw))
