"""Swaps, caps, floors and swaptions, on one curve.

A period from T_i to T_i+1, which accrues δ_i, fixes its simple rate L_i at T_i and pays at T_i+1.
With P the zero bonds, the payment δ_i (L_i - K) is worth P(T_i) - (1 + K δ_i) P(T_i+1) until T_i.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bsde_cli.inputs.calendar import Calendar
from bsde_cli.inputs.numbers import FlatRate, Number, shown
from bsde_cli.inputs.times import Period, Periodic, Schedule, Tenor, Time, as_tenor, as_time
from bsde_cli.problem.contracts.clause import Bonds, Clause, Event, Memory, Moment
from bsde_cli.problem.contracts.exercise import Bermudan
from bsde_cli.problem.contracts.payoff import Payoff
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, Tensor, as_tensor, materialised, per_asset, tf

_ROUNDING = 1e-6  # as a share of a time


class Periods:
    """The dates T_i from today on, and what the periods between them are worth."""

    def __init__(self, dates: Array, lengths: Array, strike: float) -> None:
        self.dates, self.lengths, self.strike = dates, lengths, strike
        self._starts, self._lengths_from = dates[:-1], np.append(lengths, 0)

    def are_ahead(self, t: Tensor, with_today: bool = False) -> Tensor:
        """1 for each period that has not yet begun, as `[period, time, 1]`."""
        slack = -_ROUNDING if with_today else _ROUNDING
        return materialised(tf.cast(per_asset(self._starts, t) > t * (1 + slack), t.dtype))

    def length_from(self, t: Tensor) -> Tensor:
        """δ of the period that begins on the nearest date, or 0 on the last."""
        gaps = tf.abs(as_tensor(self.dates, t.dtype) - t[..., None])
        return materialised(tf.gather(as_tensor(self._lengths_from, t.dtype), tf.argmin(gaps, -1)))

    def values_and_annuities(self, bonds: Bonds, like: Tensor) -> tuple[Tensor, Tensor]:
        """Of δ (L - K) and of δ in each period, as `[period, time, path]`."""
        prices = bonds(as_tensor(self.dates, like.dtype))
        annuities = per_asset(self.lengths, like) * prices[1:]
        return prices[:-1] - prices[1:] - self.strike * annuities, annuities

    def next_bond(self, t: Tensor, bonds: Bonds) -> tuple[Tensor, Tensor]:
        """The zero bond that matures on the next date, and the time until then."""
        dates = per_asset(self.dates, t)
        is_later = tf.cast(dates > t * (1 + _ROUNDING), t.dtype)
        is_next = materialised(is_later - tf.pad(is_later[:-1], [[1, 0], [0, 0], [0, 0]]))
        prices = bonds(as_tensor(self.dates, t.dtype))
        return tf.reduce_sum(is_next * prices, 0), tf.reduce_sum(is_next * (dates - t), 0)


class FloatingCoupons(Clause):
    """Its memory is the rate that was fixed for the period under way. `amounts` has δ times the
    notional for the period that ends on each of the dates."""

    section: ClassVar[str] = "payoff"

    periods: Periods
    amounts: Array
    way: int  # 1 to receive the floating rate, and -1 to pay it
    is_floored: bool
    fixing: float

    def memory_at_start(self) -> tuple[float, ...]:
        return (self.fixing,)

    def acts_today(self) -> bool:
        return bool(self.periods.dates[0] == 0)

    def paid_a_year(self, fixing: Tensor) -> Tensor:
        excess = self.way * (fixing - self.periods.strike)
        return tf.nn.relu(excess) if self.is_floored else excess

    def amount_at(self, t: Tensor) -> Tensor:
        """That of the nearest date."""
        gaps = tf.abs(as_tensor(self.periods.dates, t.dtype) - t[..., None])
        return materialised(tf.gather(as_tensor(self.amounts, t.dtype), tf.argmin(gaps, -1)))

    def event(self, now: Moment) -> Event:
        return Event(self.amount_at(now.t) * self.paid_a_year(now.memory[0]))

    def remember(self, now: Moment) -> Memory:
        assert now.bonds
        bond = self.periods.next_bond(now.t, now.bonds)[0]
        length = self.periods.length_from(now.t)
        return (tf.math.divide_no_nan(1 - bond, bond * length),)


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

    def plotted_level(self, t: Tensor, x: Tensor, bonds: Bonds | None) -> Tensor:
        """The par rate of the periods from today on. With none left, it is the strike."""
        assert bonds
        ahead = self.periods.are_ahead(t, with_today=True)
        value, annuity = (
            tf.reduce_sum(ahead * e, 0) for e in self.periods.values_and_annuities(bonds, x)
        )
        return tf.where(annuity > 0, self.strike + value / annuity, np.nan)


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

    def input_refusals(self) -> Iterator[str]:
        if self.last_fixing is not None and self.all_dates[0] >= 0:
            yield "payoff.last_fixing has no effect, since no period is under way."

    def input_cautions(self) -> Iterator[str]:
        if self.last_fixing is not None and self.periods.dates[0] == 0:
            yield "payoff.last_fixing is ignored, since its period ends today."

    def floating_coupons(self) -> FloatingCoupons | None:
        if not self._is_settled():
            return None
        dates = self.all_dates
        lengths = np.append(0, self.all_accruals) * (dates > 0)
        return FloatingCoupons(
            dates=dates[dates > 0].tolist(),
            periods=self.periods,
            amounts=self.notional * lengths[dates >= 0],
            way=self.way,
            is_floored=self.is_floored,
            fixing=self.last_fixing or 0.0,
        )

    def all_clauses(self) -> list[Clause]:
        return [each] if (each := self.floating_coupons()) else []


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

    def input_cautions(self) -> Iterator[str]:
        if self.all_dates[0] <= 0:
            yield "the swaption is taken not to be exercised on any date up to and including today."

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

    def value_with_bonds(self, t: Tensor, x: Tensor, bonds: Bonds | None) -> Tensor:
        assert bonds
        values = self.periods.values_and_annuities(bonds, x)[0]
        swap = tf.reduce_sum(self.periods.are_ahead(t, with_today=True) * values, 0)
        return tf.nn.relu(self.way * self.notional * swap)
