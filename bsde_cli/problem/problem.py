"""A forward-backward equation, assembled from its parts."""

from typing import ClassVar, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from bsde_cli.checked import Checked, PerAsset
from bsde_cli.errors import InputError
from bsde_cli.problem.dynamics import Dynamics, Market
from bsde_cli.problem.generators import Financing, Generator, State
from bsde_cli.problem.payoffs import Contract, Payoff
from bsde_cli.tensors import Array, Tensor, per_asset, tf


class UniformStart(Checked):
    """Each asset starts uniformly in [low, high], independently of the others."""

    section: ClassVar[str] = "start"

    low: PerAsset
    high: PerAsset


class Problem(Checked):
    """Without a `start`, every path begins at `dynamics.spot`."""

    payoff: Payoff
    generator: Generator
    dynamics: Dynamics
    start: UniformStart | None = None

    @field_validator("dynamics")
    @classmethod
    def _with_a_drift(cls, dynamics: Dynamics, parts: ValidationInfo) -> Dynamics:
        """Networks are best trained where the paths that set the price will go."""
        if not isinstance(dynamics, Market) or dynamics.drift is not None:
            return dynamics
        payoff, generator = parts.data.get("payoff"), parts.data.get("generator")
        rate = 0.0
        if payoff and isinstance(generator, Financing):
            rate = np.mean(
                [c.integral(payoff.maturity) / payoff.maturity for c in generator.curves()]
            )
        drift = np.round(rate - np.asarray(dynamics.dividend), 12).tolist()
        return type(dynamics)(**dynamics.plain() | {"drift": drift})

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        geometric = isinstance(self.payoff, Contract) and self.payoff.underlying == "geometric_mean"
        if geometric and not self.dynamics.positive:
            raise InputError("payoff.underlying=geometric_mean needs dynamics with positive prices")
        if self.start is None:
            return self
        for key, value in self.start:
            if np.ndim(value) and len(value) != self.dynamics.assets:
                raise InputError(
                    f"start.{key} is for {len(value)} assets, "
                    f"but dynamics.dim is {self.dynamics.assets}"
                )
        low, high = self.start_range()
        if np.any(low >= high):
            raise InputError("start.low must be below start.high")
        if self.dynamics.positive and np.any(low <= 0):
            raise InputError("start.low must be positive")
        spot = self.dynamics.each("spot")
        if np.any((spot < low) | (spot > high)):
            raise InputError(
                f"dynamics.spot ({self.dynamics.spot}) lies outside start.low ({self.start.low}) "
                f"to start.high ({self.start.high})"
            )
        return self

    def start_range(self) -> tuple[Array, Array]:
        spot = self.dynamics.each("spot")
        if self.start is None:
            return spot, spot
        low, high = (np.broadcast_to(end, spot.shape) for end in (self.start.low, self.start.high))
        return low, high

    def state(self, t: Tensor, dt: float, x: Tensor, delta: Tensor) -> State:
        carry = self.dynamics.drift_at(t, x) + per_asset(self.dynamics.dividends(), x) * x
        z = self.dynamics.exposure(t, x, delta)
        return State(t, tf.zeros_like(t) + dt, x, delta, z, carry)
