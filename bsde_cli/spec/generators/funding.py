"""Financing with collateral, repo and a rate on the proceeds of short sales."""

from typing import Self

from pydantic import Field, model_validator

from bsde_cli.fbsde.drivers.accounts import Accounts
from bsde_cli.spec.generators.financing import DifferentialRates
from bsde_cli.spec.rates import Rate, curve_of
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import Fraction

_ROUNDING = 1e-12
_SPREADS = ("counterparty_spread", "own_spread")


class Funding(DifferentialRates):
    """f = -Σ (μ + q) π + h r_repo Σπ - c r_collateral y - r_l a⁺ + r_b a⁻, where the unsecured
    account is a = (1 - c) y - (1 - h) Σπ. With its defaults this is `DifferentialRates`.

    Fields, beside `lending_rate` and `borrowing_rate`; each rate is a number or a curve:
        collateral_share, collateral_rate: c, the share of the value that is posted, and its rate.
        repo_share, repo_rate: h, the share of the holdings that repo finances, and its rate.
        short_rate: if given, short positions leave both Σπ, and their proceeds earn this.
        counterparty_spread, own_spread: extra discount rates where the holder's value is positive,
            and where it is negative. They price default with close-out at the risky value.

    >>> from bsde_cli import Funding
    >>> desk = Funding(lending_rate=0.03, borrowing_rate=0.05, repo_share=0.5, repo_rate="4%")
    >>> [round(policy.growth, 4) for policy in desk.as_driver.accounts.policies(0)]
    [0.035, 0.045]
    """

    collateral_share: Fraction = Field(default=0.0, ge=0, le=1)
    collateral_rate: Rate | None = None
    repo_share: Fraction = Field(default=0.0, ge=0, le=1)
    repo_rate: Rate | None = None
    short_rate: Rate | None = None
    counterparty_spread: Rate | None = None
    own_spread: Rate | None = None

    @model_validator(mode="after")
    def _rates_fit(self) -> Self:
        for account in ("collateral", "repo"):
            share, rate = f"{account}_share", f"{account}_rate"
            if getattr(self, share) and getattr(self, rate) is None:
                raise InputError(f"generator.{share} needs generator.{rate}")
            if getattr(self, rate) is not None and share not in self.model_fields_set:
                raise InputError(f"generator.{rate} has no effect without generator.{share}")
        accounts = self._accounts()
        for key, spread in zip(_SPREADS, accounts.default_spreads, strict=False):
            if spread.rates.min() < 0:
                raise InputError(f"generator.{key}: must not be negative")
        for t in accounts.rate_change_times() if accounts.short else ():
            long, short, *_ = (policy.growth for policy in accounts.policies(t))
            if short > long + _ROUNDING:
                repo = " and generator.repo_rate" if self.repo_share else ""
                raise InputError(
                    f"generator.short_rate ({short:g}) is above the {long:g} that a long position "
                    f"costs by generator.lending_rate{repo}{f' from time {t:g}' if t else ''}, "
                    "which is an arbitrage"
                )
        return self

    def _accounts(self) -> Accounts:
        spreads = [getattr(self, key) for key in _SPREADS]
        return Accounts(
            curve_of(self.lending_rate),
            curve_of(self.borrowing_rate),
            self.collateral_share,
            curve_of(self.collateral_rate or 0.0),
            self.repo_share,
            curve_of(self.repo_rate or 0.0),
            None if self.short_rate is None else curve_of(self.short_rate),
            tuple(curve_of(each or 0.0) for each in spreads) if any(spreads) else (),
        )
