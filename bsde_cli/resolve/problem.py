"""A job's problem as it was written, with the equation that it resolves to."""

from collections.abc import Mapping
from datetime import date
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import SkipValidation, model_validator

from bsde_cli.fbsde.contracts.contract import Contract
from bsde_cli.fbsde.equation import Equation
from bsde_cli.resolve.history import History
from bsde_cli.resolve.moves import RiskFactors
from bsde_cli.resolve.notices import notices_of
from bsde_cli.resolve.one_rate import at_one_rate
from bsde_cli.resolve.positions import Position
from bsde_cli.resolve.resolve import CALENDAR_KEYS, Resolved, resolve, with_default_drift
from bsde_cli.resolve.strike_date import (
    days_at_the_levels,
)
from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.spec.dynamics.market import Market
from bsde_cli.spec.dynamics.quoted import Quoted
from bsde_cli.spec.dynamics.quotes_fit import QuotesFit
from bsde_cli.spec.dynamics.rate_model import RateModel
from bsde_cli.spec.generators.base import Generator
from bsde_cli.spec.notices import Notice
from bsde_cli.spec.payoffs.book import Book
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.spec.payoffs.pooled import Pooled
from bsde_cli.spec.start import UniformStart
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.subclasses import is_built_in
from bsde_cli.units.business_days import Markets
from bsde_cli.units.calendar import Calendar, Date, DayCount, FixedDate


class Problem(Checked):
    """dX = μ dt + σ dW and -dY = f dt - Z · dW, with Y_T = g(X_T). The price is Y at time 0.

    Fields:
        dynamics, generator, payoff: (μ, σ), f and g.
        start: a `UniformStart`. Without one, every path begins at `dynamics.spot`.
        valuation_date, day_count: time 0, for parts that hold dates, and how days become years:
            `act_365`, `act_360`, `30_360`, `act_act` or `bus_252`.
        calendar: `weekdays`, a market such as `nyse`, or a list of markets that must all be open.
        fixings: past closes: a file, a DataFrame, or a mapping from dates to the assets' closes.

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
    valuation_date: Date | None = None
    day_count: DayCount = "act_365"
    calendar: Markets | None = None
    fixings: Annotated[Any, SkipValidation] = None

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        if "resolved" in vars(self):
            return self
        self._refuse_what_does_not_apply()
        resolved = resolve(dict(self), Problem)
        vars(self).update(resolved.parts, resolved=resolved)
        self._refuse_unfit_parts()
        return self

    @cached_property
    def resolved(self) -> Resolved:
        raise AssertionError("it is set when the problem is made")

    @property
    def equation(self) -> Equation:
        return self.resolved.equation

    @property
    def contract(self) -> Contract:
        return self.equation.contract

    @property
    def conventions(self) -> Calendar:
        return self.resolved.conventions

    @property
    def history(self) -> History:
        return self.resolved.history

    @property
    def positions(self) -> list[Position]:
        """A book's trades."""
        return self.resolved.positions

    @cached_property
    def risk_factors(self) -> RiskFactors:
        return RiskFactors(self.resolved)

    @cached_property
    def notices(self) -> list[Notice]:
        return list(notices_of(self.resolved))

    def noted(self, kind: str) -> list[str]:
        """The remarks, the cautions or the refusals."""
        return [each.text for each in self.notices if each.kind == kind]

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Dates stay where they are if `valuation_date` changes. Tenors and years move with it."""
        if not (update and isinstance(self.valuation_date, FixedDate)):
            return super().model_copy(update=update, deep=deep)
        for key in CALENDAR_KEYS:
            if str(update.get(key, getattr(self, key))) != str(getattr(self, key)):
                raise InputError(
                    f"{key} cannot be changed: this problem comes from a run of 0.2.0, which saved "
                    "its dates as years. Build the Problem again, with its dates."
                )
        return super().model_copy(
            update={**update, "valuation_date": self.valuation_date}, deep=deep
        )

    def _as_given(self) -> dict[str, Any]:
        return super()._as_given() | {"dynamics": type(self.dynamics)(**self.dynamics._as_given())}

    def _refuse_what_does_not_apply(self) -> None:
        if isinstance(self.dynamics, RateModel) and (self.start or self.fixings is not None):
            what, hint = (
                ("start=uniform", "") if self.start else ("fixings", "; give payoff.last_fixing")
            )
            raise InputError(f"{what} does not apply to {type(self.dynamics).__name__}{hint}")
        if self.start and isinstance(self.payoff, Book):
            raise InputError(
                "start=uniform does not apply to payoff=book; sweep dynamics.spot instead"
            )

    def _refuse_unfit_parts(self) -> None:
        equation = self.equation
        if equation.claim.pool == "geometric_mean" and not equation.process.positive:
            raise InputError("payoff.underlying=geometric_mean needs dynamics with positive prices")
        averaging = getattr(self.payoff, "averaging", None)
        if getattr(averaging, "kind", None) == "geometric" and not equation.has_positive_underlying:
            raise InputError("payoff.averaging.kind=geometric needs an underlying that is positive")
        if equation.contract.right and equation.process.band:
            raise InputError(
                f"{self.exercise_key} does not apply to a band: its two bounds would not hold"
            )
        if equation.contract.right and not equation.driver.only_discounts:
            raise InputError(
                f"{self.exercise_key} needs generator=differential_rates, funding, linear, "
                "short_rate or zero: under any other, its two bounds would not hold"
            )
        if equation.process.quanto and not equation.driver.is_tradable:
            raise InputError(
                "dynamics.foreign_rate needs generator=differential_rates, funding or linear, "
                "whose accounts can leave a quanto asset out"
            )
        self._refuse_counts_of_dates_under_way()

    @property
    def exercise_key(self) -> str:
        return "payoff.exercise" if self.contract.chooser > 0 else "payoff.issuer_call"

    @property
    def fit(self) -> QuotesFit | None:
        """The record of any fit to quotes."""
        return self.dynamics.quotes_fit if isinstance(self.dynamics, Quoted) else None

    def fit_table(self) -> dict[str, list[Any]] | None:
        """The columns of `fit.csv`."""
        return self.fit.rows(self.dynamics.asset_labels()) if self.fit else None

    def _refuse_counts_of_dates_under_way(self) -> None:
        struck, today = self.conventions.strike_date, self.valuation_date
        if not (struck and today and struck < today):
            return
        for part in (self.payoff, *self.payoff.all_clauses()):
            if isinstance(count := getattr(part, "dates", None), int) and count > 1:
                key = "payoff.dates" if part is self.payoff else part.dates_key()  # type: ignore[attr-defined]
                raise InputError(
                    f"{key}: a count spaces the dates from today, but the contract was struck on "
                    f"{struck}. List them, or give a period such as {{every:3M}}."
                )

    def has_default_drift(self) -> bool:
        """Whether `dynamics.drift` is what the interest rates would make it."""
        if not isinstance(self.dynamics, Market):
            return False
        unset = self.dynamics.model_copy(update={"drift": None})
        return (
            with_default_drift(unset, self.generator, self.payoff.last_event_time())
            == self.dynamics
        )

    def trades_alone(self) -> dict[str, Problem]:
        """Those of a book's trades that are not plain, each at one rate, by name."""
        return {trade.name: alone for trade, _, alone in self.positions if alone}

    def at_one_rate(self, **changes: Any) -> Problem:
        """The same contract in the same market, where every account pays the lending rate."""
        generator = at_one_rate(self.generator, bool(self.equation.process.short_rate))
        dynamics = self.dynamics.of_some_assets(range(self.dynamics.assets))
        return Problem(**{**dict(self), "generator": generator, "dynamics": dynamics, **changes})

    def fixings_that_matter(self) -> dict[date, Any] | None:
        """Those from the first day that is used, up to today. They give the same history."""
        if self.fixings is None or (today := self.valuation_date) is None:
            return None
        struck = days_at_the_levels(self.payoff, today, self.fixings)
        first = min([*self.history.days, today])
        return {d: row for d, row in self.fixings.items() if first <= d <= today or d in struck}

    def is_a_price(self) -> bool:
        """Whether the payoff is a contract or the generator is interest."""
        equation = self.equation
        is_financed = equation.driver.accounts or equation.process.short_rate
        return bool(is_financed or equation.contract.has_clauses or isinstance(self.payoff, Pooled))

    def needs_cash_deltas(self) -> bool:
        return self.is_a_price() and self.dynamics.has_unlike_spots()

    def has_only_built_in_parts(self) -> bool:
        return is_built_in(self) and all(map(is_built_in, self.parts()))

    def parts(self) -> list[Checked]:
        return parts_of(self.dynamics, self.generator, self.payoff)


def parts_of(dynamics: Dynamics, generator: Generator, payoff: Payoff) -> list[Checked]:
    """With their legs, clauses and trades."""
    contracts = [each.contract for each in payoff.all_trades()] if isinstance(payoff, Book) else []
    parts: list[Checked] = [dynamics, generator]
    for each in (payoff, *contracts):
        parts += [each, *(each.all_legs() if isinstance(each, Pooled) else ()), *each.all_clauses()]
    return parts
