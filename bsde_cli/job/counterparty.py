"""What to work out of a contract's counterparty risk, as the user states it."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from bsde_cli.fbsde.curve import Curve
from bsde_cli.resolve.notices import of_the_fields
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.rates import Rate, curve_of
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.units.calendar import Calendar
from bsde_cli.units.numbers import Fraction, Integer, Number, shown
from bsde_cli.units.times import Lag, Schedule

MOST_EXPOSURE_DATES = 1000
_A_DAY = 1 / 365
_INTENSITIES = ("counterparty_intensity", "own_intensity")


def _is_a_share(given: Any) -> Any:
    if isinstance(given, int | float) and not isinstance(given, bool) and given > 1:
        raise ValueError(f"is a share, so write {given / 100:g} or {given:g}%")
    return given


_Share = Annotated[Fraction, BeforeValidator(_is_a_share)]


class Exposure(Checked):
    """The profile of what the counterparty will owe us, at the clean value.

    Fields:
        dates: a schedule. Without one, there is no profile.
        quantile: that of the potential future exposure.
        paths: for the profile, CVA and DVA; by default they suit the problem.

    >>> from bsde_cli import Exposure
    >>> Exposure(dates=[0.5, 1], quantile="99%").quantile
    0.99
    """

    section: ClassVar[str] = "exposure"

    dates: Schedule | None = None
    quantile: _Share = Field(default=0.95, ge=0.5, le=0.999)
    paths: Integer | None = Field(default=None, ge=4096, le=2**28)


class Credit(Checked):
    """Default is independent of the market, and whoever defaults first closes out the contract.

    Fields:
        counterparty_intensity, own_intensity: of default: a number or a curve, like any rate.
            The first turns on CVA, and the second DVA.
        counterparty_recovery, own_recovery: the share of a debt that is recovered.
        threshold, margin_period: collateral covers the value beyond ± `threshold`, as it stood one
            `margin_period` ago. If one of the two is given, the other is 0 by default.

    >>> from bsde_cli import Credit
    >>> Credit(counterparty_intensity="3%", threshold=0, margin_period="14D").has_margin()
    True
    """

    section: ClassVar[str] = "credit"

    counterparty_intensity: Rate | None = None
    own_intensity: Rate | None = None
    counterparty_recovery: _Share = Field(default=0.4, ge=0, le=1)
    own_recovery: _Share = Field(default=0.4, ge=0, le=1)
    threshold: Number | None = Field(default=None, ge=0)
    margin_period: Lag | None = None

    @field_validator(*_INTENSITIES)
    @classmethod
    def _is_an_intensity(cls, given: Any) -> Any:
        if given is not None and curve_of(given).rates.min() < 0:
            raise ValueError("must not be negative at any time")
        return given

    @model_validator(mode="after")
    def _recoveries_apply(self) -> Self:
        for party in ("counterparty", "own"):
            recovery, intensity = f"{party}_recovery", f"{party}_intensity"
            is_changed = getattr(self, recovery) != Credit.model_fields[recovery].default
            if is_changed and getattr(self, intensity) is None:
                raise InputError(f"credit.{recovery} needs credit.{intensity}")
        return self

    def has_default_risk(self) -> bool:
        return any(getattr(self, key) is not None for key in _INTENSITIES)

    def has_margin(self) -> bool:
        return self.threshold is not None or self.margin_period is not None

    def adjustments(self) -> list[str]:
        """Those of `cva` and `dva` that are asked for."""
        pairs = zip(("cva", "dva"), _INTENSITIES, strict=True)
        return [name for name, key in pairs if getattr(self, key) is not None]

    def assumed_recoveries(self) -> dict[str, float]:
        """Those that apply, and stand at their default."""
        keys = (e.replace("intensity", "recovery") for e in _INTENSITIES if getattr(self, e))
        usual = Credit().counterparty_recovery
        return {f"credit.{key}": usual for key in keys if getattr(self, key) == usual}

    def margin_years(self, calendar: Calendar) -> float:
        """From today. A day count may give a day or two no length, and they then count as a day."""
        if not (period := self.margin_period) or not re.search("[1-9]", str(period)):
            return 0.0
        return calendar.later_by(0.0, period, "credit.margin_period") or _A_DAY

    def intensities(self) -> list[Curve]:
        """The counterparty's and our own."""
        return [curve_of(getattr(self, key) or 0.0) for key in _INTENSITIES]


def exposure_times(problem: Problem, exposure: Exposure, credit: Credit) -> tuple[float, ...]:
    """The profile's dates in years, once both settings are checked against the problem."""
    dates, equation = exposure.dates, problem.equation
    if dates is None and not credit.has_default_risk():
        if credit.has_margin():
            raise InputError(
                "credit.threshold and credit.margin_period need exposure.dates or an intensity"
            )
        return ()
    if equation.process.factors.are_controls:
        raise InputError(
            f"{'credit' if dates is None else 'exposure.dates'} does not apply to "
            f"{type(problem.dynamics).__name__}, under which the market has no one law"
        )
    if not (
        equation.driver.only_discounts or equation.driver.accounts or equation.process.short_rate
    ):
        raise InputError(
            f"{'credit' if dates is None else 'exposure.dates'} needs a generator with interest "
            "rates, which give the clean value: differential_rates, funding, linear or zero"
        )
    credit.margin_years(problem.conventions)
    if dates is None:
        return ()
    end = equation.contract.maturity
    times = np.linspace(0, end, dates + 1)[1:].tolist() if isinstance(dates, int) else dates
    if len(times) > MOST_EXPOSURE_DATES:
        raise InputError(
            f"exposure.dates: has more than {MOST_EXPOSURE_DATES:,} dates, which is the limit"
        )
    if times[0] < 0:
        raise InputError(f"exposure.dates: {shown(times[0])} has passed")
    return tuple(map(float, times))


def refuse_idle_keys(problem: Problem, exposure: Exposure, credit: Credit) -> None:
    if exposure.dates is not None:
        return
    if exposure.quantile != Exposure().quantile:
        raise InputError("exposure.quantile needs exposure.dates")
    if exposure.paths and not (problem.positions or credit.has_default_risk()):
        raise InputError("exposure.paths needs exposure.dates, an intensity or a book")


def counterparty_cautions(problem: Problem, credit: Credit) -> Iterator[str]:
    yield from (text for kind, text in of_the_fields(credit) if kind == "caution")
    accounts = problem.equation.driver.accounts
    if credit.has_default_risk() and accounts and accounts.default_spreads:
        yield (
            "the generator's spreads put default into the price and its funding cost. CVA and DVA "
            "price the same default, so do not add them to those."
        )
