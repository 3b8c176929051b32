"""The driver of a self-financing portfolio that holds assets and cash.

Cash earns a lending rate or costs a borrowing rate (Bergman, 1995). So f is the larger of two
linear drivers, one for each rate, and the implicit step has a closed form.
"""

from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.drivers.accounts import Accounts
from bsde_cli.fbsde.drivers.base import Choice, Driver, State
from bsde_cli.support.tensors import StepLength, Tensor, tf


class Balances(NamedTuple):
    """The funding accounts over one step, for a value y and holdings π.

    A share c of y is posted as collateral. The rest, less `invested`, is lent or borrowed.
    """

    lending: Tensor
    borrowing: Tensor
    invested: Tensor  # Σπ, less the holdings that repo or short sales finance
    earned: Tensor  # Σ (μ + q) π, less the interest on those holdings
    unposted: Tensor  # 1 - c
    on_collateral: Tensor  # c r_collateral
    default_spreads: tuple[Tensor, ...] = ()  # where y is positive, and where it is negative

    def at_the_sign_of(self, y: Tensor) -> Balances:
        """With the spread for default that applies at y, which acts like interest on collateral."""
        if not self.default_spreads:
            return self
        spread = tf.where(y > 0, *self.default_spreads)
        return self._replace(on_collateral=self.on_collateral + spread, default_spreads=())

    def borrows(self, y: Tensor) -> Tensor:
        return self.invested > self.unposted * y

    def discount(self, rate: Tensor) -> Tensor:
        return self.unposted * rate + self.on_collateral

    def driver(self, rate: Tensor, y: Tensor) -> Tensor:
        return rate * (self.invested - self.unposted * y) - self.on_collateral * y - self.earned


class SelfFinancing(Driver):
    """f = max over r in {r_l, r_b} of r (Σπ - y) - Σ (μ + q) π: cash lends or borrows."""

    accounts: Accounts

    def __init__(self, accounts: Accounts, chooses: bool) -> None:
        self.accounts, self.choice = accounts, Choice() if chooses else None
        if accounts.default_spreads:  # They add -s y, which is convex only if s falls at y = 0.
            theirs, ours = (e.at(accounts.rate_change_times()) for e in accounts.default_spreads)
            self.choice = Choice(tuple(e for e in (1, -1) if np.all(e * (theirs - ours) <= 0)))

    def at_one_rate(self) -> Driver:
        return SelfFinancing(Accounts(self.accounts.lending, self.accounts.lending), chooses=False)

    def condense(self, state: State) -> Balances:
        accounts, holdings = self.accounts, state.holdings

        def rate(curve: Curve) -> Tensor:
            return curve.over_step(state.t, state.dt)

        earned = tf.reduce_sum(state.carry * state.delta, 0)
        if accounts.short:
            sold = tf.where(holdings < 0, holdings, 0)
            earned -= rate(accounts.short) * tf.reduce_sum(sold, 0)
            holdings -= sold
        held, spreads = tf.reduce_sum(holdings, 0), [*map(rate, accounts.default_spreads)]
        is_upper = tf.greater(state.sign, 0) if spreads else None
        return Balances(
            lending=rate(accounts.lending),
            borrowing=rate(accounts.borrowing),
            invested=(1 - accounts.repo_share) * held,
            earned=earned - accounts.repo_share * rate(accounts.repo) * held,
            unposted=tf.zeros_like(state.t) + (1 - accounts.collateral_share),
            on_collateral=accounts.collateral_share * rate(accounts.collateral),
            default_spreads=tuple(
                tf.where(is_upper, *pair) for pair in zip(spreads, spreads[::-1], strict=True)
            ),
        )

    def value(self, state: Balances, y: Tensor) -> Tensor:
        rate = tf.where(state.borrows(y), state.borrowing, state.lending)
        return state.at_the_sign_of(y).driver(rate, y)

    def implicit_change(
        self, state: Balances, y_next: Tensor, gain: Tensor, dt: StepLength
    ) -> Tensor | None:
        """y - y_next = max over r of (f_r(y_next) Δt - gain) / (1 + r Δt), with f_r linear."""

        def change(rate: Tensor) -> Tensor:
            # The numerator of y itself has the sign of y, whatever the discount rate.
            linear = state.at_the_sign_of(y_next - gain + state.driver(rate, 0.0) * dt)
            # Solving for the change keeps the rounding of 1 + r dt from compounding in float32.
            return (linear.driver(rate, y_next) * dt - gain) / (1 + linear.discount(rate) * dt)

        return tf.maximum(change(state.lending), change(state.borrowing))
