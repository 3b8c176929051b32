"""The driver f of the backward equation -dY = f(t, X, Y, Z) dt - Z · dW."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from bsde_cli.checked import Checked
from bsde_cli.errors import InputError
from bsde_cli.problem.rates import Curve, Rate
from bsde_cli.tensors import Tensor, tf


class State(NamedTuple):
    """All that a generator may depend on, apart from Y."""

    t: Tensor  # [time, 1]
    dt: Tensor  # [time, 1]
    x: Tensor  # [asset, time, path], like the rest
    delta: Tensor  # ∂u/∂x
    z: Tensor  # σᵀ delta
    carry: Tensor  # what one unit of each asset earns a year: drift plus dividends

    @property
    def holdings(self) -> Tensor:
        """π, the value held in each asset."""
        return self.x * self.delta


class Generator(Checked):
    """Subclass with `value`. The other two methods only make it faster."""

    section: ClassVar[str] = "generator"
    two_sided: ClassVar[bool] = False  # whether both sides are priced by default

    @abstractmethod
    def value(self, state: Any, y: Tensor) -> Tensor:
        """f as `[time, path]`. `state` is what `condense` returned: by default a `State`."""

    def condense(self, state: State) -> Any:
        """The work that does not depend on Y, done once, outside the loop over time."""
        return state

    def implicit_change(self, state: Any, y_next: Tensor, gain: Tensor, dt: float) -> Tensor | None:
        """y - y_next where y - f(y) dt = y_next - gain, or None if it has no closed form."""
        return None


class Zero(Generator):
    """f = 0: the plain expectation of the payoff under the dynamics' drift."""

    def condense(self, state: State) -> Any:
        return ()

    def value(self, state: Any, y: Tensor) -> Tensor:
        return tf.zeros_like(y)

    def implicit_change(self, state: Any, y_next: Tensor, gain: Tensor, dt: float) -> Tensor:
        return -gain


class _Account(NamedTuple):
    lending: Tensor
    borrowing: Tensor
    invested: Tensor  # Σπ
    earned: Tensor  # Σ (μ + q) π

    def driver(self, rate: Tensor, y: Tensor) -> Tensor:
        return rate * (self.invested - y) - self.earned


class Financing(Generator):
    """f = max over r in {r_l, r_b} of r (Σπ - y) - Σ (μ + q) π: cash lends or borrows."""

    @abstractmethod
    def curves(self) -> tuple[Curve, Curve]:
        """The lending and the borrowing rate."""

    def condense(self, state: State) -> _Account:
        lending, borrowing = (curve.over_step(state.t, state.dt) for curve in self.curves())
        invested = tf.reduce_sum(state.holdings, 0)
        return _Account(lending, borrowing, invested, tf.reduce_sum(state.carry * state.delta, 0))

    def value(self, state: _Account, y: Tensor) -> Tensor:
        return state.driver(tf.where(state.invested > y, state.borrowing, state.lending), y)

    def implicit_change(self, state: _Account, y_next: Tensor, gain: Tensor, dt: float) -> Tensor:
        # Solving for the change keeps the rounding of 1 + r dt from compounding in float32.
        lend, borrow = (
            (state.driver(rate, y_next) * dt - gain) / (1 + rate * dt)
            for rate in (state.lending, state.borrowing)
        )
        return tf.maximum(lend, borrow)


class Linear(Financing):
    """One rate for lending and borrowing: risk-neutral pricing."""

    rate: Rate

    def curves(self) -> tuple[Curve, Curve]:
        return Curve(self.rate), Curve(self.rate)


class DifferentialRates(Financing):
    """f = -r_l y - Σ (μ + q - r_l) π + (r_b - r_l) (Σπ - y)⁺."""

    two_sided: ClassVar[bool] = True

    lending_rate: Rate
    borrowing_rate: Rate

    @model_validator(mode="after")
    def _admits_no_arbitrage(self) -> Self:
        lending, borrowing = self.curves()
        for t in np.union1d(lending.times, borrowing.times):
            if borrowing.at(t) < lending.at(t):
                raise InputError(
                    f"generator.borrowing_rate ({borrowing.at(t):g}) is below "
                    f"generator.lending_rate ({lending.at(t):g})"
                    + (f" from time {t:g}" if t else "")
                )
        return self

    def curves(self) -> tuple[Curve, Curve]:
        return Curve(self.lending_rate), Curve(self.borrowing_rate)
