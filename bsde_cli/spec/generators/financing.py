"""Generators of a self-financing portfolio that holds assets and cash."""

from typing import ClassVar, Self

from pydantic import model_validator

from bsde_cli.fbsde.drivers.accounts import Accounts
from bsde_cli.fbsde.drivers.base import Driver
from bsde_cli.fbsde.drivers.financing import SelfFinancing
from bsde_cli.spec.generators.base import BuiltInGenerator
from bsde_cli.spec.rates import Rate, curve_of
from bsde_cli.support.errors import InputError


class Linear(BuiltInGenerator):
    """f = -rate y - Σ (μ + q - rate) π: risk-neutral pricing, with drift μ and dividend yield q.

    Fields:
        rate: a number, forward rates as `[from_time, rate]` pairs, a curve's file, or a mapping
            such as `{"zero_rates": file or pairs, "compounding": "annual", "spread": 0.001}`.

    >>> from bsde_cli import Linear
    >>> Linear(rate=[[0, 0.02], [0.5, 0.04]]).as_driver.accounts.mean_interest(1.0)
    0.03
    """

    rate: Rate

    def _model(self) -> Driver:
        return SelfFinancing(Accounts(rate := curve_of(self.rate), rate), chooses=False)


class DifferentialRates(BuiltInGenerator):
    """f = -r_l y - Σ (μ + q - r_l) π + (r_b - r_l) (Σπ - y)⁺: cash y - Σπ earns r_l or costs r_b.

    Fields:
        lending_rate, borrowing_rate: r_l ≤ r_b, each a number or a curve, as for `Linear`.

    >>> from bsde_cli import DifferentialRates
    >>> funding = DifferentialRates(lending_rate=0.03, borrowing_rate=[[0, 0.04], [0.5, 0.06]])
    >>> funding.as_driver.accounts.mean_interest(1.0)
    0.04
    """

    two_sided: ClassVar[bool] = True

    lending_rate: Rate
    borrowing_rate: Rate

    @model_validator(mode="after")
    def _admits_no_arbitrage(self) -> Self:
        accounts = self._accounts()
        lending, borrowing = accounts.lending, accounts.borrowing
        for t in accounts.rate_change_times():
            if borrowing.at(t) < lending.at(t):
                raise InputError(
                    f"generator.borrowing_rate ({borrowing.at(t):g}) is below "
                    f"generator.lending_rate ({lending.at(t):g})"
                    + (f" from time {t:g}" if t else "")
                )
        return self

    def _accounts(self) -> Accounts:
        return Accounts(curve_of(self.lending_rate), curve_of(self.borrowing_rate))

    def _model(self) -> Driver:
        return SelfFinancing(self._accounts(), chooses=True)
