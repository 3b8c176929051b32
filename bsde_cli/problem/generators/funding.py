"""Financing with collateral, repo and a rate on the proceeds of short sales."""

from typing import Any, NamedTuple, Self

from pydantic import Field, model_validator

from bsde_cli.inputs.numbers import Fraction
from bsde_cli.problem.generators.accounts import Accounts
from bsde_cli.problem.generators.base import State
from bsde_cli.problem.generators.financing import DifferentialRates
from bsde_cli.problem.generators.rates import Curve, Rate
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Tensor, tf

_ROUNDING = 1e-12


class _Books(NamedTuple):
    """In place of `Financing`'s one account."""

    lending: Tensor
    borrowing: Tensor
    unposted: Tensor  # 1 - c
    on_collateral: Tensor  # c r_collateral
    unsecured: Tensor  # the holdings that neither repo nor short sales finance
    earned: Tensor  # Σ (μ + q) π, less the interest on the other holdings

    def borrows(self, y: Tensor) -> Tensor:
        return self.unsecured > self.unposted * y

    def discount(self, rate: Tensor) -> Tensor:
        return self.unposted * rate + self.on_collateral

    def driver(self, rate: Tensor, y: Tensor) -> Tensor:
        return rate * self.unsecured - self.discount(rate) * y - self.earned


class Funding(DifferentialRates):
    """f = -Σ (μ + q) π + h r_repo Σπ - c r_collateral y - r_l a⁺ + r_b a⁻, where the unsecured
    account is a = (1 - c) y - (1 - h) Σπ. With its defaults this is `DifferentialRates`.

    Fields, beside `lending_rate` and `borrowing_rate`; each rate is a number or a curve:
        collateral_share, collateral_rate: c, the share of the value that is posted, and its rate.
        repo_share, repo_rate: h, the share of the holdings that repo finances, and its rate.
        short_rate: if given, short positions leave both Σπ, and their proceeds earn this.

    >>> from bsde_cli import Funding
    >>> desk = Funding(lending_rate=0.03, borrowing_rate=0.05, repo_share=0.5, repo_rate="4%")
    >>> [round(policy.growth, 4) for policy in desk.funding_accounts().policies(0)]
    [0.035, 0.045]
    """

    collateral_share: Fraction = Field(default=0.0, ge=0, le=1)
    collateral_rate: Rate | None = None
    repo_share: Fraction = Field(default=0.0, ge=0, le=1)
    repo_rate: Rate | None = None
    short_rate: Rate | None = None

    @model_validator(mode="after")
    def _rates_fit(self) -> Self:
        for account in ("collateral", "repo"):
            if getattr(self, f"{account}_share") and getattr(self, f"{account}_rate") is None:
                raise InputError(f"generator.{account}_share needs generator.{account}_rate")
        accounts = self.funding_accounts()
        for t in accounts.jumps() if accounts.short else ():
            long, short, *_ = (policy.growth for policy in accounts.policies(t))
            if short > long + _ROUNDING:
                repo = " and generator.repo_rate" if self.repo_share else ""
                raise InputError(
                    f"generator.short_rate ({short:g}) is above the {long:g} that a long position "
                    f"costs by generator.lending_rate{repo}{f' from time {t:g}' if t else ''}, "
                    "which is an arbitrage"
                )
        return self

    def funding_accounts(self) -> Accounts:
        return Accounts(
            *self.curves(),
            self.collateral_share,
            Curve(self.collateral_rate or 0.0),
            self.repo_share,
            Curve(self.repo_rate or 0.0),
            None if self.short_rate is None else Curve(self.short_rate),
        )

    def only_discounts(self) -> bool:
        return type(self).value is Funding.value and type(self).condense is Funding.condense

    def condense(self, state: State) -> Any:
        accounts, holdings = self.funding_accounts(), state.holdings
        lending, borrowing, collateral, repo = (
            curve.over_step(state.t, state.dt)
            for curve in (*self.curves(), accounts.collateral, accounts.repo)
        )
        earned = tf.reduce_sum(state.carry * state.delta, 0)
        if accounts.short:
            sold = tf.where(holdings < 0, holdings, 0)
            earned -= accounts.short.over_step(state.t, state.dt) * tf.reduce_sum(sold, 0)
            holdings -= sold
        held = tf.reduce_sum(holdings, 0)
        earned -= self.repo_share * repo * held
        unposted = tf.zeros_like(lending) + (1 - self.collateral_share)
        on_collateral, unsecured = self.collateral_share * collateral, (1 - self.repo_share) * held
        return _Books(lending, borrowing, unposted, on_collateral, unsecured, earned)
