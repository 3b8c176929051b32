"""Swaps, caps, floors and swaptions, on one curve."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bsde_cli.fbsde.contracts.action import Action
from bsde_cli.fbsde.contracts.claim import Claim
from bsde_cli.fbsde.contracts.swaps import FloatingCoupons, Periods, RateClaim
from bsde_cli.spec.notices import Notice
from bsde_cli.spec.payoffs.clause import Clause
from bsde_cli.spec.payoffs.exercise import Bermudan
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.support.errors import InputError
from bsde_cli.support.subclasses import overridden
from bsde_cli.support.tensors import Array, Tensor, tf
from bsde_cli.units.calendar import Calendar
from bsde_cli.units.numbers import FlatRate, Number, shown
from bsde_cli.units.times import Period, Periodic, Schedule, Tenor, Time, as_tenor, as_time


class _Floating(Clause):
    section: ClassVar[str] = "payoff"

    coupons: FloatingCoupons

    def as_action(self, times: Array) -> Action:
        return self.coupons

    def memory_at_start(self) -> tuple[float, ...]:
        return (self.coupons.fixing,)

    def acts_today(self) -> bool:
        return bool(self.coupons.periods.dates[0] == 0)


class RateContract(Payoff):
    """Fields, beside `maturity`, which is the last payment:
    notional: in cash.
    strike: the fixed rate K, as 0.04 or 4%.
    start: of the first period. It is today by default, and may have passed.
    period: a tenor, or years. A last period that is short accrues for its own length.
    dates: filled in from those, and kept with a run.
    """

    accrues_by_length: ClassVar[bool] = True

    notional: Number = Field(default=100.0, gt=0)
    strike: FlatRate
    start: Time = 0.0
    period: Tenor
    dates: Schedule = 1

    @model_validator(mode="before")
    @classmethod
    def _schedule_follows(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        dates = given.get("dates")
        if not isinstance(dates, Periodic | Mapping | None):
            raise InputError("payoff.dates does not apply; give payoff.start and payoff.period")
        try:
            start = as_time(given.get("start", 0.0))
            period = Period(as_tenor(given.get("period")), start)
        except ValueError:
            return {key: value for key, value in given.items() if key != "dates"}
        is_current = isinstance(dates, Periodic) and (
            (dates.period.every, shown(dates.period.start or 0)) == (period.every, shown(start))
        )
        return given if is_current else {**given, "dates": Periodic([np.nan], period)}

    @model_validator(mode="after")
    def _starts_in_time(self) -> Self:
        if self.start >= self.maturity:
            raise InputError(
                f"payoff.start ({shown(self.start)}) must be before payoff.maturity "
                f"({shown(self.maturity)}), which is the last payment"
            )
        return self

    @cached_property
    def all_dates(self) -> Array:
        """The start and each period's end. They are NaN until a `Problem` settles them."""
        dates = np.array(self.dates, float)
        is_listed = abs(dates[0] - self.start) < (dates[-1] - dates[0]) / len(dates) / 2
        return dates if is_listed else np.append(self.start, dates)

    @cached_property
    def all_accruals(self) -> Array:
        """δ for each period between `all_dates`."""
        accruals, count = getattr(self.dates, "accruals", None), len(self.all_dates) - 1
        return np.diff(self.all_dates) if accruals is None else np.array(accruals[-count:])

    def _is_settled(self) -> bool:
        return not np.isnan(self.all_dates).any()

    @cached_property
    def periods(self) -> Periods:
        is_coming = self.all_dates >= 0
        lengths = self.all_accruals[is_coming[:-1]]
        return Periods(self.all_dates[is_coming], lengths, float(self.strike))

    def bond_maturities(self) -> Array:
        return self.periods.dates

    @property
    def way(self) -> int:
        """1 where the holder gains from higher rates, and -1 where from lower."""
        return 1 if getattr(self, "pays", "fixed") == "fixed" else -1

    def floating_coupons(self) -> FloatingCoupons | None:
        return None

    def value(self, x: Tensor) -> Tensor:
        return tf.zeros_like(x[0])

    @cached_property
    def as_claim(self) -> Claim:
        return RateClaim(
            formula=self.value if overridden(self, "value") else None,
            periods=self.periods,
            notional=float(self.notional),
            way=self.way,
            coupons=self.floating_coupons(),
        )


class _Coupons(RateContract):
    is_floored: ClassVar[bool] = False

    last_fixing: FlatRate | None = None

    @model_validator(mode="after")
    def _is_fixed_once(self) -> Self:
        if self.exercise != "european":
            raise InputError(f"payoff.exercise does not apply to {type(self).__name__}")
        if not self._is_settled():
            return self
        is_under_way = self.all_dates[0] < 0 and self.periods.dates[0] > 0
        if is_under_way and self.last_fixing is None:
            raise InputError("payoff.last_fixing is required, since a period is under way")
        return self

    def input_notices(self) -> Iterator[Notice]:
        if self.last_fixing is not None and self.all_dates[0] >= 0:
            yield Notice(
                "refusal", "payoff.last_fixing has no effect, since no period is under way."
            )
        if self.last_fixing is not None and self.periods.dates[0] == 0:
            yield Notice("caution", "payoff.last_fixing is ignored, since its period ends today.")

    def floating_coupons(self) -> FloatingCoupons | None:
        if not self._is_settled():
            return None
        dates = self.all_dates
        lengths = np.append(0, self.all_accruals) * (dates > 0)
        return FloatingCoupons(
            periods=self.periods,
            amounts=self.notional * lengths[dates >= 0],
            way=self.way,
            is_floored=self.is_floored,
            fixing=float(self.last_fixing or 0.0),
        )

    def all_clauses(self) -> list[Clause]:
        if not (coupons := self.floating_coupons()):
            return []
        dates = self.all_dates[self.all_dates > 0].tolist()
        return [_Floating(dates=dates, coupons=coupons)]


class Swap(_Coupons):
    """Exchanges a floating rate for the fixed rate `strike`, at the end of each period.

    Fields, beside `maturity`, `notional`, `strike`, `start` and `period`:
        pays: what the holder pays: `fixed` or `floating`.
        last_fixing: the floating rate of a period that is under way.

    >>> from bsde_cli import Swap
    >>> Swap(strike="4%", maturity="10Y", period="1Y", pays="floating").way
    -1
    """

    pays: Literal["fixed", "floating"] = "fixed"


class Cap(_Coupons):
    """Pays notional δ (L - strike)⁺ at the end of each period, the first included.

    Fields: `maturity`, `notional`, `strike`, `start`, `period` and `last_fixing`, as for `Swap`.

    >>> from bsde_cli import Cap
    >>> Cap(strike="5%", start="1Y", maturity="5Y", period="6M").period
    '6M'
    """

    is_floored: ClassVar[bool] = True


class Floor(_Coupons):
    """Pays notional δ (strike - L)⁺ at the end of each period, the first included.

    Fields: `maturity`, `notional`, `strike`, `start`, `period` and `last_fixing`, as for `Swap`.

    >>> from bsde_cli import Floor
    >>> Floor(strike="-0.5%", maturity=3, period=0.25).period
    '3M'
    """

    is_floored: ClassVar[bool] = True

    @property
    def way(self) -> int:
        return -1


class Swaption(RateContract):
    """The right to enter a `Swap`, settled in cash at the swap's value without spreads.

    Fields, beside `maturity`, `notional`, `strike`, `start` and `period`:
        pays: what the holder would pay: `fixed` or `floating`.
        exercise: `european`, at `start`, or `bermudan`: at the start of every period after today.

    >>> from bsde_cli import Swaption
    >>> Swaption(strike="4%", start="1Y", maturity="10Y", period="1Y", exercise="bermudan").pays
    'fixed'
    """

    pays: Literal["fixed", "floating"] = "fixed"
    exercise: Literal["european", "bermudan"] = "european"  # type: ignore[assignment]

    @cached_property
    def _exercise_dates(self) -> Array:
        starts = self.all_dates[: -1 if self.exercise == "bermudan" else 1]
        return starts[starts > 0]

    @model_validator(mode="after")
    def _can_be_exercised(self) -> Self:
        if self._is_settled() and not len(self._exercise_dates):
            raise InputError("payoff.start: a swaption needs a date of exercise after today")
        return self

    def input_notices(self) -> Iterator[Notice]:
        if self.all_dates[0] <= 0:
            when = "any date up to and including today"
            yield Notice("caution", f"the swaption is taken not to be exercised on {when}.")

    def expires_today(self, calendar: Calendar) -> bool:
        if self.exercise == "european":
            return calendar.years(self.start, "payoff.start") == 0
        own = calendar.model_copy(update={"maturity": self.maturity})
        starts = [own.years(self.start, "payoff.start"), *own.settled(self.dates, "payoff")[:-1]]
        return bool(starts[-1] == 0)

    def last_event_time(self) -> float:
        return float(self._exercise_dates[-1]) if self._is_settled() else self.maturity

    def all_clauses(self) -> list[Clause]:
        has_a_choice = self._is_settled() and len(self._exercise_dates) > 1
        return [Bermudan(dates=self._exercise_dates.tolist())] if has_a_choice else []

    def never_negative(self) -> bool:
        return True
