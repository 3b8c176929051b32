"""Discounting at a short rate that is random."""

import numpy as np

from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.drivers.base import Choice, Driver, State
from bsde_cli.support.tensors import StepLength, Tensor, tf


class RandomDiscount(Driver):
    """f = -(r + lending spread) y⁺ + (r + borrowing spread) y⁻, with r the model's short rate."""

    spreads: tuple[Curve, Curve]

    def __init__(self, lending: Curve, borrowing: Curve) -> None:
        self.spreads, times = (lending, borrowing), np.union1d(lending.times, borrowing.times)
        self.choice = Choice() if np.any(borrowing.at(times) != lending.at(times)) else None

    def at_one_rate(self) -> Driver:
        return RandomDiscount(self.spreads[0], self.spreads[0])

    def condense(self, state: State) -> tuple[Tensor, ...]:
        """The lending and the borrowing rate."""
        return tuple(state.short_rate + e.over_step(state.t, state.dt) for e in self.spreads)

    def value(self, state: tuple[Tensor, ...], y: Tensor) -> Tensor:
        return -tf.where(y > 0, *state) * y

    def implicit_change(
        self, state: tuple[Tensor, ...], y_next: Tensor, gain: Tensor, dt: StepLength
    ) -> Tensor | None:
        """The rate compounds over the step, as it does in pricing."""
        target = y_next - gain
        return target * tf.math.expm1(-tf.where(target > 0, *state) * dt) - gain
