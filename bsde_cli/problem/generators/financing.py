"""Generators of a self-financing portfolio that holds assets and cash.

Cash earns a lending rate or costs a borrowing rate (Bergman, 1995). So f is the larger of two
linear generators, one for each rate, and the implicit step has a closed form.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple, Self

from pydantic import model_validator

from bsde_cli.problem.generators.accounts import Accounts
from bsde_cli.problem.generators.base import Generator, State
from bsde_cli.problem.generators.quoted_curve import QuotedCurve
from bsde_cli.problem.generators.rates import Curve, Rate, rate_cautions, rate_remarks
from bsde_cli.support.errors import InputError
from bsde_cli.support.shortcuts import derived_from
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

    def at_the_sign_of(self, y: Tensor) -> "Balances":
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


class Financing(Generator):
    """f = max over r in {r_l, r_b} of r (Σπ - y) - Σ (μ + q) π: cash lends or borrows."""

    @abstractmethod
    def curves(self) -> tuple[Curve, Curve]:
        """The lending and the borrowing rate."""

    def funding_accounts(self) -> Accounts:
        return Accounts(*self.curves())

    def _rates(self) -> Iterator[tuple[str, object]]:
        for name, given in self:
            if name.endswith(("rate", "spread")) and isinstance(given, float | tuple | QuotedCurve):
                yield f"generator.{name}", given

    def input_cautions(self) -> Iterator[str]:
        return (each for _, rate in self._rates() for each in rate_cautions(rate))

    def input_remarks(self) -> Iterator[str]:
        return (each for rate in self._rates() for each in rate_remarks(*rate))

    @derived_from("value", "condense", "implicit_change")
    def only_discounts(self) -> bool:
        return True

    def condense(self, state: State) -> Balances:
        accounts, holdings = self.funding_accounts(), state.holdings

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

    @derived_from("value")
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


class Linear(Financing):
    """f = -rate y - Σ (μ + q - rate) π: risk-neutral pricing, with drift μ and dividend yield q.

    Fields:
        rate: a number, forward rates as `[from_time, rate]` pairs, a curve's file, or a mapping
            such as `{"zero_rates": file or pairs, "compounding": "annual", "spread": 0.001}`.

    >>> from bsde_cli import Linear
    >>> Linear(rate=[[0, 0.02], [0.5, 0.04]]).mean_interest(1.0)
    0.03
    """

    rate: Rate

    def curves(self) -> tuple[Curve, Curve]:
        return Curve(self.rate), Curve(self.rate)


class DifferentialRates(Financing):
    """f = -r_l y - Σ (μ + q - r_l) π + (r_b - r_l) (Σπ - y)⁺: cash y - Σπ earns r_l or costs r_b.

    Fields:
        lending_rate, borrowing_rate: r_l ≤ r_b, each a number or a curve, as for `Linear`.

    >>> from bsde_cli import DifferentialRates
    >>> funding = DifferentialRates(lending_rate=0.03, borrowing_rate=[[0, 0.04], [0.5, 0.06]])
    >>> funding.mean_interest(1.0)
    0.04
    """

    two_sided: ClassVar[bool] = True

    lending_rate: Rate
    borrowing_rate: Rate

    @model_validator(mode="after")
    def _admits_no_arbitrage(self) -> Self:
        lending, borrowing = self.curves()
        for t in self.funding_accounts().rate_change_times():
            if borrowing.at(t) < lending.at(t):
                raise InputError(
                    f"generator.borrowing_rate ({borrowing.at(t):g}) is below "
                    f"generator.lending_rate ({lending.at(t):g})"
                    + (f" from time {t:g}" if t else "")
                )
        return self

    def curves(self) -> tuple[Curve, Curve]:
        return Curve(self.lending_rate), Curve(self.borrowing_rate)

    def chooses_rates(self) -> bool:
        return self.only_discounts()
