"""Autocallable and callable notes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, StrictBool, model_validator

from bsde_cli.fbsde.contracts.claim import Pool
from bsde_cli.fbsde.contracts.leg import Leg
from bsde_cli.spec.notices import Notice
from bsde_cli.spec.payoffs.barrier import Monitoring
from bsde_cli.spec.payoffs.clause import Clause
from bsde_cli.spec.payoffs.note_clauses import Autocall, Coupons, IssuerCall, KnockIn
from bsde_cli.spec.payoffs.pooled import AT_PAR, InitialLevels, Pooled
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array
from bsde_cli.units.calendar import Calendar
from bsde_cli.units.numbers import Fraction, Integer, Number, as_fraction, shown
from bsde_cli.units.times import (
    MAX_DATES,
    SAME_TIME,
    Lag,
    Periodic,
    Schedule,
    Time,
    as_maturity,
    as_schedule,
    as_time,
    is_a_date,
    times_of,
)

_ROUNDING = 1e-9
_A_WEEK = 7 / 365


def _share(most: float) -> Callable[[object], float]:
    def validated(given: object) -> float:
        if (value := as_fraction(given)) < 0:
            raise ValueError("must not be negative")
        if value >= most:
            raise ValueError(f"is a share, so write {value / 100:g} or {value:g}%")
        return value

    return validated


def _by_date(each: Callable[[object], float]) -> PlainValidator:
    def validated(given: object) -> object:
        if not isinstance(given, list | tuple | np.ndarray):
            return None if given is None else each(given)
        if len(given) > MAX_DATES:
            raise ValueError(f"has more than {MAX_DATES:,} values, which is the limit")
        return tuple(None if item is None else each(item) for item in given)

    return PlainValidator(validated)


def _as_call_dates(given: object) -> object:
    if isinstance(given, list | tuple | np.ndarray | Mapping) or given == "daily":
        return as_schedule(given)
    if not isinstance(given, bool):
        raise ValueError("must be true, false or a list of dates")
    return given


def _as_payment_dates(given: object) -> tuple[float, ...]:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) > MAX_DATES + 1:
        raise ValueError("must be a list, with a date for each of payoff.dates")
    return tuple(map(as_time, given))


def _as_last_date(given: object) -> float:
    """A date may have passed, as long as a payment is still to come."""
    time = as_time(given)
    return time if time <= 0 and is_a_date(time) else as_maturity(time)


Level = Annotated[float, PlainValidator(_share(most=5))]
LevelByDate = Annotated[float | Sequence[float | None] | None, _by_date(_share(most=5))]
CouponByDate = Annotated[float | Sequence[float | None] | None, _by_date(_share(most=1))]
_BY_DATE = ("coupon", "coupon_level", "autocall_level", "call_premium")
# Each of these keys has no meaning without the other.
_NEEDS = {
    **dict.fromkeys(("knock_in_dates", "put_gearing", "knocked_in"), "knock_in_level"),
    "coupons_owed": "memory",
}


def basket_weight(underlying: Pool, weights: Array) -> float:
    """What a note divides its weights by, so that a basket at its initial levels stands at par."""
    whole = {"mean": weights.mean(), "sum": weights.sum()}.get(underlying, 1.0)
    return float(whole) if whole > _ROUNDING * np.abs(weights).sum() else 1.0


class Note(Pooled):
    """Pays coupons, and repays its notional when it is called or matures. If it has knocked in, it
    loses put_gearing * (put_strike - performance)⁺ of that. Levels are shares of the initial level.

    `coupon`, `coupon_level`, `autocall_level` and `call_premium` are one value, or a list with one
    for each of `dates`, where None means not on that date.

    Fields, beside `maturity`:
        notional: in cash.
        dates: of the coupons and of any call, as a schedule.
        coupon: a share of the notional.
        coupon_level: the performance at or above which it is paid.
        memory: whether a coupon that is paid brings those that were missed.
        autocall_level: at or above it, the note repays after that date's coupon.
        issuer_call: whether the issuer may repay so on any of `dates`, or a list of such dates.
        call_from, call_premium: the first date of either call, and the share of the notional that
            a call pays on top.
        knock_in_level, knock_in_dates: it knocks in at or below the level, on a schedule or
            `continuous`ly. By default only maturity counts.
        put_strike, put_gearing: by default 1 and 1 / put_strike. The loss is at most the notional.
        payment_lag, payment_dates: when what is decided on a date is paid: `10D`, `3BD`, or a list.
        alive, knocked_in, coupons_owed, unpaid: where a note under way stands, for a problem
            without `fixings`. `unpaid` is the cash that was earned, and whose payment is to come.
        underlying, weights, initial_levels, clauses: as for `Portfolio`; by default the worst
            performance since today. The weights of a `mean` or a `sum` are shares of the basket.

    >>> from bsde_cli import Note
    >>> note = Note(maturity="2Y", dates=8, coupon="2%", autocall_level=1, knock_in_level=0.6)
    >>> note.redemption_dates()[:3].tolist()
    [0.25, 0.5, 0.75]
    """

    maturity: Annotated[float, PlainValidator(_as_last_date)]
    underlying: Pool = "min"
    initial_levels: InitialLevels = "spot"
    notional: Number = Field(default=100.0, gt=0)
    dates: Schedule
    coupon: CouponByDate
    coupon_level: LevelByDate = 0.0
    memory: StrictBool = False
    autocall_level: LevelByDate = None
    issuer_call: Annotated[bool | Sequence[float], PlainValidator(_as_call_dates)] = False
    call_from: Time | None = None
    call_premium: LevelByDate = None
    knock_in_level: Level | None = None
    knock_in_dates: Monitoring | None = None
    put_strike: Level = 1.0
    put_gearing: Annotated[Fraction, Field(gt=0, le=100)] | None = None
    payment_lag: Lag | None = None
    payment_dates: Annotated[Sequence[float], PlainValidator(_as_payment_dates)] | None = None
    knocked_in: StrictBool | None = None
    coupons_owed: Integer | None = Field(default=None, ge=0, le=MAX_DATES)
    unpaid: Number | None = Field(default=None, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _has_no_exercise(cls, given: Any) -> Any:
        if isinstance(given, dict) and str(given.get("exercise", "european")) != "european":
            raise InputError(
                "payoff.exercise has no agreed meaning for a note; see payoff.issuer_call"
            )
        return given

    @model_validator(mode="after")
    def _terms_fit(self) -> Self:
        for key, needed in _NEEDS.items():
            given = getattr(self, needed)
            if getattr(self, key) and (given is None or given is False):
                raise InputError(f"payoff.{key} needs payoff.{needed}")
        if self.put_strike != 1 and self.knock_in_level is None:
            raise InputError("payoff.put_strike needs payoff.knock_in_level")
        if not self.put_strike:
            raise InputError("payoff.put_strike: must be greater than 0")
        if self.coupons_owed and not np.any(self._on_dates("coupon_level") > 0):
            raise InputError("payoff.coupons_owed needs payoff.coupon_level")
        for key in ("call_from", "call_premium"):
            is_callable = self.issuer_call or self.autocall_level is not None
            if getattr(self, key) is not None and not is_callable:
                raise InputError(f"payoff.{key} needs payoff.autocall_level or payoff.issuer_call")
        if self.payment_lag is not None and self.payment_dates is not None:
            raise InputError("payoff.payment_lag contradicts payoff.payment_dates; give one")
        if self.underlying == "geometric_mean" and not np.isclose(np.prod(self.weights or 1.0), 1):
            raise InputError(
                "payoff.weights would only scale a geometric_mean away from its initial level. "
                "Leave them out, or set payoff.underlying=mean."
            )
        return self

    @property
    def _weights(self) -> Array:
        levels = self.initial_levels if isinstance(self.initial_levels, tuple) else ()
        return np.multiply(self.weights or 1.0, np.ones(len(levels) or 1))

    @property
    def _times(self) -> Array:
        return times_of(self.dates, self.maturity, "payoff.dates")

    @property
    def _is_settled(self) -> bool:
        """Whether all its dates are known in years, which may need a `Problem`."""
        calls = self.issuer_call if isinstance(self.issuer_call, tuple) else ()
        return not np.isnan([*self._times, *calls, self.maturity, self.call_from or 0]).any()

    def _on_dates(self, key: str) -> Array:
        """One of the terms that may differ by date, with NaN for null."""
        values, times = np.array(getattr(self, key), float), self._times
        is_counted = self._is_settled or not isinstance(self.dates, Periodic)
        if values.ndim and len(values) != len(times) and is_counted:
            raise InputError(
                f"payoff.{key} has {len(values)} values, but payoff.dates has {len(times)} dates"
            )
        return values if values.ndim else np.full(len(times), values)

    def _places_in_dates(self, times: Array, key: str) -> Array:
        """Where the issuer's call dates stand in `dates`, for a `key` that is a list."""
        gaps = np.abs(times[:, None] - self._times)
        if gaps.min(1).max() > SAME_TIME * abs(self.maturity):
            raise InputError(
                f"payoff.issuer_call: with a list for {key}, each must be in payoff.dates"
            )
        return np.asarray(gaps.argmin(1))

    def _may_call(self, times: Array) -> Array:
        if self.call_from is None:
            return np.ones(len(times), bool)
        if self.call_from > self.maturity + SAME_TIME * abs(self.maturity):
            raise InputError(f"payoff.call_from: {shown(self.call_from)} is after payoff.maturity")
        return np.asarray(times >= self.call_from - SAME_TIME * abs(self.maturity))

    def _issuer_call_times(self) -> Array:
        if isinstance(self.issuer_call, bool):
            return self._times if self.issuer_call else np.zeros(0)
        return times_of(self.issuer_call, self.maturity, "payoff.issuer_call")

    def stated_unpaid(self) -> float | None:
        return self.unpaid

    def pays_after_maturity(self) -> bool:
        return self.payment_lag is not None or self.payment_dates is not None

    def last_event_time(self) -> float:
        """A note that has matured has none, but the BSDE needs some time to run over."""
        return _A_WEEK if self.maturity <= 0 else self.maturity

    def last_market_time(self) -> float:
        return self.last_event_time()

    def struck_at(self, spots: Array) -> Self:
        struck = super().struck_at(spots)
        if self.underlying != "sum" or isinstance(struck.initial_levels, tuple):
            return struck
        # The total weight of a sum depends on the number of assets.
        return struck.model_copy(update={"initial_levels": [struck.initial_levels] * len(spots)})

    def asset_multipliers(self) -> Array | float:
        return super().asset_multipliers() / basket_weight(self.underlying, self._weights)

    def input_notices(self) -> Iterator[Notice]:
        weights = self._weights / basket_weight(self.underlying, self._weights)
        pools = {"max": weights.max(), "min": weights.min(), "sum": weights.sum()}
        if not np.isclose(start := pools.get(self.underlying, 1.0), 1):
            yield Notice(
                "caution",
                f"payoff.weights make the note's performance {start:.0%} where every asset is at "
                "its initial level. Its levels are compared with that performance.",
            )
        times = self.redemption_dates()
        gaps = (self.call_from or 0) - times
        is_a_date = np.abs(gaps).min() <= SAME_TIME * abs(self.maturity)
        if self.call_from and not is_a_date and np.any((gaps > 0) & (gaps < _A_WEEK)):
            yield Notice(
                "caution",
                f"payoff.call_from ({shown(self.call_from)}) falls a few days after one of the "
                "note's dates, so the note cannot be called on that one.",
            )

    def all_legs(self) -> Sequence[Leg]:
        """The repayment once knocked in, as a spread of calls between total loss and none."""
        gearing = self.put_gearing or 1 / self.put_strike
        size, total_loss = self.notional / AT_PAR * gearing, self.put_strike - 1 / gearing
        total_loss = 0.0 if abs(total_loss) < _ROUNDING else AT_PAR * total_loss
        cap: Any = "forward" if self.knock_in_level is None else "call"
        return [
            Leg(kind="call" if total_loss > 0 else "forward", strike=total_loss, quantity=size),
            Leg(kind=cap, strike=AT_PAR * self.put_strike, quantity=-size),
        ]

    def all_clauses(self) -> list[Clause]:
        """In the order in which they act: coupon, knock-in, your own, autocall, issuer's call."""
        coupon, coupon_level, autocall_level, premium = map(self._on_dates, _BY_DATE)
        if not self._is_settled:
            return super().all_clauses()
        times, notional, found = self._times, self.notional, list[Clause]()
        if (due := ~np.isnan(coupon)).any():
            levels = AT_PAR * np.nan_to_num(coupon_level[due])
            terms: dict[str, Any] = {
                "dates": times[due],
                "amounts": notional * coupon[due],
                "levels": levels,
            }
            found += [Coupons(**terms, keeps_missed=self.memory, owed=self.coupons_owed)]
        if self.knock_in_level is not None:
            level, watched = AT_PAR * self.knock_in_level, self.knock_in_dates or 1
            terms = {"level": level, "dates": watched, "rebate": notional}
            found += [KnockIn(kind="down_and_in", **terms, was_hit=self.knocked_in)]
        found += super().all_clauses()
        repaid = notional * (1 + np.nan_to_num(premium))
        if (due := ~np.isnan(autocall_level) & self._may_call(times)).any():
            levels = AT_PAR * autocall_level[due]
            found += [Autocall(dates=times[due].tolist(), amounts=repaid[due], levels=levels)]
        times = self._issuer_call_times()
        if len(times := times[self._may_call(times)]):
            if isinstance(self.call_premium, tuple):
                repaid = repaid[self._places_in_dates(times, "payoff.call_premium")]
            found += [IssuerCall(dates=times.tolist(), amounts=np.resize(repaid, len(times)))]
        return found

    def redemption_dates(self) -> Array:
        return np.union1d(self._times, self._issuer_call_times())

    def payment_times(self, calendar: Calendar) -> tuple[Array, Array] | None:
        if self.payment_lag is not None:
            decided = np.append(self.redemption_dates(), self.maturity)
            paid = [calendar.later_by(t, self.payment_lag, "payoff.payment_lag") for t in decided]
            return decided, np.array(paid)
        if self.payment_dates is None:
            return None
        if len(calls := self._issuer_call_times()):
            self._places_in_dates(calls, "payoff.payment_dates")
        decided, slack = self._times, SAME_TIME * abs(self.maturity)
        also = decided[-1] < self.maturity - slack
        decided = np.append(decided, [self.maturity] * int(also))
        if len(self.payment_dates) != len(decided):
            raise InputError(
                f"payoff.payment_dates has {len(self.payment_dates)} dates, but needs "
                f"{len(decided)}: one for each of payoff.dates" + also * ", and one for maturity"
            )
        for time, paid_at in zip(decided, self.payment_dates, strict=True):
            if not time - slack <= paid_at < time + 1:
                raise InputError(
                    f"payoff.payment_dates: {shown(paid_at)} is "
                    f"{'before' if paid_at < time else 'over a year after'} its observation, "
                    f"{calendar.date_of(time) or f'{time:g}'}"
                )
        return decided, np.maximum(self.payment_dates, decided)
