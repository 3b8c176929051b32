"""A forward-backward equation, assembled from its parts."""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from bsde_cli.inputs.numbers import PerAsset
from bsde_cli.inputs.times import merged
from bsde_cli.problem.contracts.payoff import Payoff
from bsde_cli.problem.contracts.terms import Point, Terms
from bsde_cli.problem.dynamics.base import Dynamics
from bsde_cli.problem.generators.base import Generator, State
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, StepLength, Tensor, per_asset, tf


class UniformStart(Checked):
    """Each asset starts uniformly in [low, high], independently of the others.

    Fields:
        low, high: one number, or one for each asset. The range must hold the spot.

    >>> from bsde_cli import UniformStart
    >>> UniformStart(low=[50, 80], high=150).low
    (50.0, 80.0)
    """

    section: ClassVar[str] = "start"

    low: PerAsset
    high: PerAsset


class Problem(Checked):
    """dX = μ dt + σ dW and -dY = f dt - Z · dW, with Y_T = g(X_T). The price is Y at time 0.

    Fields:
        dynamics, generator, payoff: (μ, σ), f and g.
        start: a `UniformStart`. Without one, every path begins at `dynamics.spot`.

    >>> from bsde_cli import BlackScholes, Call, Linear, Problem
    >>> problem = Problem(
    ...     dynamics=BlackScholes(spot=100, volatility=0.2, dividend=0.01),
    ...     payoff=Call(strike=100, maturity=1),
    ...     generator=Linear(rate=0.05),
    ... )
    >>> problem.dynamics.drift
    0.04
    >>> problem.model_copy(update={"generator": Linear(rate=0.03)}).dynamics.drift
    0.02
    """

    payoff: Payoff
    generator: Generator
    dynamics: Dynamics
    start: UniformStart | None = None

    @field_validator("dynamics")
    @classmethod
    def _with_a_drift(cls, dynamics: Dynamics, parts: ValidationInfo) -> Dynamics:
        payoff, generator = parts.data.get("payoff"), parts.data.get("generator")
        rate = generator.mean_interest(payoff.maturity) if payoff and generator else 0.0
        return dynamics.with_default_drift(rate)

    def _as_given(self) -> dict[str, Any]:
        return super()._as_given() | {"dynamics": type(self.dynamics)(**self.dynamics._as_given())}

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if self.payoff.pooled_by() == "geometric_mean" and not self.dynamics.positive:
            raise InputError("payoff.underlying=geometric_mean needs dynamics with positive prices")
        if self.terms.has_choice and not self.generator.only_discounts():
            raise InputError(
                "payoff.exercise needs generator=differential_rates, linear or zero: under any "
                "other, its two bounds would not hold"
            )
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

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.payoff, self.dynamics.assets)

    def dates(self) -> Array:
        """The times that the contract and the market name; the last is maturity."""
        return merged(self.terms.dates, np.array(self.dynamics.market_dates(), float))

    def takes_uneven_steps(self) -> bool:
        """A user's own stepping may take Δt for a Python number, unless there are dates."""
        dynamics = self.dynamics
        stepping = dynamics.advance, dynamics.mean_move, dynamics.simulate
        own = (each.__module__ for each in (*stepping, self.generator.implicit_change))
        return len(self.dates()) > 1 or all(module.startswith("bsde_cli.") for module in own)

    def prices_exactly_on_any_grid(self) -> bool:
        return self.dynamics.grows_exactly() and self.generator.is_linear()

    def point_at(self, time: float, spots: Array) -> Point:
        """`[asset, path]` spots in NumPy, with factors and memory as they are at the start."""
        ones = np.ones((1, spots.shape[1]))
        x = np.vstack([spots, *(each * ones for each in self.dynamics.factors_at_start())])
        memory = tuple(each * ones for each in self.terms.memory_at_start)
        return Point(np.full((1, 1), time), x[:, None], memory)

    def state(self, t: Tensor, dt: StepLength, x: Tensor, delta: Tensor) -> State:
        """The generator sees factors through z alone, since they are not held."""
        dynamics = self.dynamics
        drift, z = dynamics.drift_at(t, x) + tf.zeros_like(x), dynamics.exposure(t, x, delta)
        x, delta, drift = map(dynamics.traded_rows, (x, delta, drift))
        carry = drift + per_asset(dynamics.dividends(), x) * x
        return State(t, tf.zeros_like(t) + dt, x, delta, z, carry)
