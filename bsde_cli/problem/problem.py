"""A forward-backward equation, assembled from its parts."""

from collections.abc import Iterator, Mapping
from datetime import date
from functools import cached_property, partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import SkipValidation, model_validator

from bsde_cli.inputs.business_days import Markets
from bsde_cli.inputs.calendar import Calendar, Date, DayCount, FixedDate
from bsde_cli.inputs.fixings import Fixings, as_fixings
from bsde_cli.inputs.times import merged
from bsde_cli.problem.books.book import Book
from bsde_cli.problem.books.book_terms import BookTerms
from bsde_cli.problem.books.positions import Position, asset_references, last_maturity, positions_of
from bsde_cli.problem.books.trade import of_the_trade
from bsde_cli.problem.contracts.history import History, Replay
from bsde_cli.problem.contracts.payoff import Payoff
from bsde_cli.problem.contracts.strike_date import (
    days_at_the_levels,
    refuse_striking_anew,
    with_closes_as_levels,
)
from bsde_cli.problem.contracts.terms import Point, Terms
from bsde_cli.problem.dynamics.base import Dynamics
from bsde_cli.problem.generators.base import Generator, State
from bsde_cli.problem.generators.one_rate import at_one_rate
from bsde_cli.problem.generators.quoted_curve import with_curves_read
from bsde_cli.problem.interest_rates.fit import refuse_unfit_parts
from bsde_cli.problem.start import UniformStart, refuse_unfit_start
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.shortcuts import is_built_in
from bsde_cli.support.tensors import Array, StepLength, Tensor, per_asset, tf

CALENDAR_KEYS = ("valuation_date", "day_count", "calendar")
_MANY_DATES = 192  # A year of daily dates has more, and three years of weekly dates have fewer.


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

    @model_validator(mode="before")
    @classmethod
    def _parts_meet(cls, given: Any) -> Any:
        """Turn dates into years, fit to any quotes, and fill in initial levels and the drift."""
        kinds = {"payoff": Payoff, "generator": Generator, "dynamics": Dynamics}
        if not isinstance(given, dict):
            return given
        if not all(isinstance(given.get(name), kind) for name, kind in kinds.items()):
            return given
        calendar = Calendar(**{key: given[key] for key in CALENDAR_KEYS if key in given})
        today = calendar.valuation_date
        payoff, generator, dynamics = (with_curves_read(given[name], today) for name in kinds)
        if isinstance(payoff, Book):
            payoff = payoff.with_trades_read(asset_references(dynamics))
        fixings = _checked_fixings(given.get("fixings"), dynamics, today)
        payoff = with_closes_as_levels(payoff, today, fixings, dynamics.asset_labels())
        calendar = _of_the_parts(calendar, fixings, payoff, generator, dynamics)
        payoff, generator, dynamics = map(calendar.settled, (payoff, generator, dynamics))
        is_a_book = isinstance(payoff, Book)
        maturity = last_maturity(payoff, calendar) if is_a_book else payoff.last_market_time()
        refuse_striking_anew(payoff)
        dynamics = dynamics.covering(maturity, calendar)
        refuse_unfit_parts(payoff, dynamics, generator)
        has_dates = is_a_book or bool(payoff.all_clauses())
        dynamics = dynamics.fitted_to_quotes(generator.funding_accounts(), maturity, has_dates)
        dynamics = dynamics.with_default_drift(generator.mean_interest(maturity))
        parts = {"generator": generator, "dynamics": dynamics, "fixings": fixings}
        if is_a_book:
            live = {each.trade.name: each.trade for each in _positions(payoff, calendar, **parts)}
            trades = [live.get(each.name, each) for each in payoff.all_trades()]
            payoff = payoff.model_copy(update={"trades": trades})
        return given | parts | {"payoff": payoff.struck_at(dynamics.each("spot"))}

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

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if self.payoff.pooled_by() == "geometric_mean" and not self.dynamics.positive:
            raise InputError("payoff.underlying=geometric_mean needs dynamics with positive prices")
        averaging = getattr(self.payoff, "averaging", None)
        if getattr(averaging, "kind", None) == "geometric" and not self.has_positive_underlying():
            raise InputError("payoff.averaging.kind=geometric needs an underlying that is positive")
        if self.terms.has_exercise_right and not self.generator.only_discounts():
            raise InputError(
                f"{self.terms.exercise_key} needs generator=differential_rates, funding, linear, "
                "short_rate or zero: under any other, its two bounds would not hold"
            )
        if self.dynamics.quanto_assets and not self.generator.is_tradable():
            raise InputError(
                "dynamics.foreign_rate needs generator=differential_rates, funding or linear, "
                "whose accounts can leave a quanto asset out"
            )
        self._refuse_counts_of_dates_under_way()
        if self.dynamics.has_pathwise_greeks() and (self.start or self.fixings is not None):
            raise InputError(
                f"{'start=uniform' if self.start else 'fixings'} does not apply to "
                f"{type(self.dynamics).__name__}" + "; give payoff.last_fixing" * (not self.start)
            )
        if self.start and self.book:
            raise InputError(
                "start=uniform does not apply to payoff=book; sweep dynamics.spot instead"
            )
        if self.start:
            refuse_unfit_start(self.start, self.dynamics)
        return self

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
        if "drift" not in type(self.dynamics).model_fields:
            return False
        try:
            unset = self.dynamics.model_copy(update={"drift": None})
        except InputError:
            return False
        rate = self.generator.mean_interest(self.payoff.last_event_time())
        return unset.with_default_drift(rate) == self.dynamics

    def start_range(self) -> tuple[Array, Array]:
        spot = self.dynamics.each("spot")
        if self.start is None:
            return spot, spot
        low, high = (np.broadcast_to(end, spot.shape) for end in (self.start.low, self.start.high))
        return low, high

    @cached_property
    def terms(self) -> Terms:
        if isinstance(self.payoff, Book):
            return BookTerms(self.payoff, self.dynamics, self.positions)
        return Terms(self.payoff, self.dynamics, self.history)

    @property
    def book(self) -> BookTerms | None:
        """`terms`, if the payoff is a book."""
        return self.terms if isinstance(self.terms, BookTerms) else None

    @cached_property
    def positions(self) -> list[Position]:
        """A book's trades."""
        if not isinstance(self.payoff, Book):
            return []
        parts = self.generator, self.dynamics, self.fixings
        return _positions(self.payoff, self.conventions, *parts)

    def trades_alone(self) -> dict[str, "Problem"]:
        """Those of a book's trades that are not plain, each at one rate, by name."""
        return {trade.name: alone for trade, _, alone in self.positions if alone}

    def with_terms(self, terms: Terms) -> Self:
        """The same problem, for a book whose rules of exercise are now known."""
        changed = self.model_copy()
        vars(changed)["terms"] = terms
        return changed

    def at_one_rate(self, **changes: Any) -> "Problem":
        """The same contract in the same market, where every account pays the lending rate."""
        generator = at_one_rate(self.generator, self.dynamics.has_short_rate())
        dynamics = self.dynamics.of_some_assets(range(self.dynamics.assets))
        return Problem(**{**dict(self), "generator": generator, "dynamics": dynamics, **changes})

    def as_a_clean_book(self) -> "Problem":
        """The problem at one rate and from the spot. One contract becomes a book of one trade."""
        book = self.payoff if self.book else Book(trades=[{"contract": self.payoff}])
        return self.at_one_rate(payoff=book, start=None)

    @cached_property
    def history(self) -> History:
        if isinstance(self.payoff, Book):
            used = (alone.fixings_that_matter() or () for alone in self.trades_alone().values())
            return History([], days=[day for days in used for day in days])
        spots, names = self.dynamics.each("spot"), self.dynamics.asset_labels()
        return Replay(self.payoff, spots, names, self.conventions, self.fixings).history()

    @cached_property
    def conventions(self) -> Calendar:
        calendar = Calendar(**{key: getattr(self, key) for key in CALENDAR_KEYS})
        return _of_the_parts(calendar, self.fixings, self.payoff, self.generator, self.dynamics)

    def fixings_that_matter(self) -> dict[date, Any] | None:
        """Those from the first day that is used, up to today. They give the same history."""
        if self.fixings is None or (today := self.valuation_date) is None:
            return None
        struck = days_at_the_levels(self.payoff, today, self.fixings)
        first = min([*self.history.days, today])
        return {d: row for d, row in self.fixings.items() if first <= d <= today or d in struck}

    def remarks(self) -> Iterator[str]:
        """How the input was read, for the log."""
        yield from self.generator.input_remarks()
        yield from self.dynamics.input_remarks()
        yield from getattr(self.fixings, "remarks", ())
        yield from self._remarks_on_the_contract()

    def _remarks_on_the_contract(self) -> Iterator[str]:
        if struck := self.conventions.strike_date:
            yield f"the contract was struck on {struck}, whose closes are its initial levels"
        yield from self.terms.remarks
        for name, alone in self.trades_alone().items():
            own = (each for each in alone._remarks_on_the_contract() if "payouts" not in each)
            yield from (f"{name}: {each}" for each in own)

    def refusals(self) -> Iterator[str]:
        """What keeps a new job from being priced. A saved run opens all the same."""
        yield from self.dynamics.input_refusals()
        yield from self.payoff.input_refusals()
        yield from self.history.refusals
        for trade, _, alone in self.positions:
            own = alone.refusals() if alone else trade.contract.input_refusals()
            yield from (of_the_trade(each, trade.name, trade.line) for each in own)

    def cautions(self) -> Iterator[str]:
        """Input that is valid, but may not be what was meant."""
        yield from self.dynamics.input_cautions()
        yield from self.generator.input_cautions()
        if self.dynamics.fit_to_quotes():
            prices = self.terms.prices_that_matter(self.dynamics.each("spot"))
            yield from self.dynamics.beyond_the_quotes(self.terms.maturity, prices)
        if self.fixings is not None and not (self.history.days or self.conventions.strike_date):
            yield "fixings do not change the price, since no date that needs a close has passed."
        contracts = [each.trade.contract for each in self.positions]
        is_dated = self.conventions.named or self.conventions.naming(contracts).named
        if self.valuation_date and not is_dated:
            yield (
                "valuation_date does not change the price, since all times are given in years. "
                "Give payoff.maturity as a date if it should come nearer."
            )
        yield from self._cautions_on_the_contract()

    def _cautions_on_the_contract(self) -> Iterator[str]:
        yield from self.payoff.input_cautions()
        yield from () if self.book else self._breaches()
        yield from self.conventions.stubs(self.payoff, self.payoff.accrues_by_length)
        yield from self.history.cautions
        for name, alone in self.trades_alone().items():
            yield from (f"{name}: {each}" for each in alone._cautions_on_the_contract())

    def _breaches(self) -> Iterator[str]:
        for barrier in self.terms.continuous_barriers:
            spot = tf.constant(self.dynamics.each("spot")[:, None, None])
            now = self.payoff.underlying_level(spot).numpy().item()
            if barrier.is_reached_by(now) and barrier.start is None and not self.history.has_ended:
                ended = self.settlement is not None
                yield (
                    f"the barrier at {barrier.level:g} is already breached, at {now:g}: "
                    + ("the contract is worth its rebate." if ended else "it has knocked in.")
                )

    def has_positive_underlying(self) -> bool:
        is_pooled = self.dynamics.positive and self.payoff.pooled_by() is not None
        return is_pooled and bool(np.min(self.payoff.asset_multipliers()) >= 0)

    def dates(self) -> Array:
        """The times that the contract and the market name; the last is maturity."""
        dates = np.union1d(self.terms.dates, self.terms.discrete_dividends.times)
        return merged(dates, np.array(self.dynamics.market_dates(), float))

    def is_built_in(self) -> bool:
        """Whether no part is of a user's class. Such a class may use plain Python numbers, and may
        take them from anywhere, so its compiled programs serve one solve alone. So do those of a
        book, which hold its trades' networks."""
        return not self.book and self.has_only_built_in_parts()

    def has_only_built_in_parts(self) -> bool:
        return is_built_in(self) and all(map(is_built_in, self.parts()))

    def parts(self) -> list[Checked]:
        return parts_of(self.dynamics, self.generator, self.payoff)

    def work_a_step(self) -> int:
        """What one step of one path costs, counted in assets."""
        return self.dynamics.assets + self.terms.work_of_the_contract()

    def total_variance(self) -> float:
        """σ² T of the most volatile asset, or 0 where the dynamics do not know it."""
        return self.dynamics.log_variance_rate() * self.terms.maturity

    def has_many_dates(self) -> bool:
        """Whether the dates alone make a path long, since each of them ends a step."""
        return len(self.dates()) > _MANY_DATES

    def has_exact_paths(self) -> bool:
        """Whether paths that grow at an interest rate, and what they pay, are free of bias."""
        return self.dynamics.grows_exactly() and not self.terms.continuous_barriers

    def prices_exactly_on_any_grid(self) -> bool:
        return self.has_exact_paths() and self.generator.is_linear()

    def leaves_a_large_residual(self) -> bool:
        """Whether even a perfect hedge leaves much variance on a grid of practical size."""
        return bool(self.terms.discontinuity_levels) or self.dynamics.factor_model.is_rough

    def point_at(self, time: float, spots: Array) -> Point:
        """A NumPy point at `[asset, path]` spots, with the factors and memory of inception."""
        ones = np.ones((1, spots.shape[1]))
        x = np.vstack([spots, *(each * ones for each in self.dynamics.factors_at_start())])
        memory = tuple(each * ones for each in self.terms.memory_at_start)
        point = Point(np.full((1, 1), time, float), x[:, None], memory)
        if self.terms.continuous_barriers or self.terms.fixes_today:
            memory = tuple(map(np.asarray, self.terms.at_inception(point.as_tensors())[1]))
        return point._replace(memory=memory)

    def ended_at(self, spots: Array) -> tuple[Array, Array]:
        """For `[asset, path]` spots, whether the contract has ended or a continuous barrier ends
        it at once, and what it then pays."""
        if self.history.has_ended or not self.terms.continuous_barriers:
            return np.full(spots.shape[1], self.history.has_ended), np.zeros(spots.shape[1])
        paid, survives = self.terms.at_inception(self.point_at(0, spots).as_tensors())[0]
        return survives[0].numpy() == 0, paid[0].numpy()

    @cached_property
    def settlement(self) -> float | None:
        """What the contract pays if it ends at once at the spot."""
        (ended,), (paid,) = self.ended_at(self.dynamics.each("spot")[:, None])
        return float(paid) if ended else None

    def slopes_at_one_rate(self, t: Tensor, dt: StepLength, x: Tensor) -> tuple[Tensor, Tensor]:
        """∂f/∂delta and ∂f/∂y, if every account paid the lending rate."""
        if accounts := self.generator.funding_accounts():
            lending = accounts.lending.over_step(t, tf.zeros_like(t) + dt)
            return self._drift_change_to(lending, t, dt, x), -lending
        state = self.generator.condense(self.state(t, dt, x, tf.zeros_like(x)))
        return tf.zeros_like(x), self.generator.value(state, tf.ones_like(x[0]))

    def has_curve_greeks(self) -> bool:
        """A derivative along each path holds for continuous payments that are only discounted."""
        contracts = [e.payoff for e in self.trades_alone().values()] if self.book else [self.payoff]
        are_known = all(is_built_in(e) and e.bond_maturities() is not None for e in contracts)
        is_discounted = self.generator.needs_a_short_rate() and self.generator.only_discounts()
        return self.dynamics.has_pathwise_greeks() and are_known and is_discounted

    def _drift_change_to(self, rate: Tensor, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        """The change of drift under which every home asset earns `rate`, dividends included."""
        dynamics = self.dynamics
        wanted = (rate - dynamics.dividend_curves_by_row.over_step(t, dt, x)) * x
        if quanto := dynamics.quanto_assets:
            wanted = tf.where(
                per_asset(quanto.is_quanto, x) > 0, dynamics.quanto_drift(t, dt, x), wanted
            )
        is_traded = per_asset(np.arange(dynamics.state_rows) < dynamics.assets, x)
        return is_traded * (wanted - dynamics.drift_at(t, x))

    def state(
        self, t: Tensor, dt: StepLength, x: Tensor, delta: Tensor, sign: Tensor = 1.0
    ) -> State:
        """The generator's arguments. Factors are not held, so their deltas enter only through z."""
        dynamics = self.dynamics
        rate = dynamics.short_rate_over(t, dt, x)
        drift, z = dynamics.drift_at(t, x) + tf.zeros_like(x), dynamics.exposure(t, x, delta)
        if quanto := dynamics.quanto_assets:
            # Such an asset ties up no cash at home, and earns only its drift's excess.
            drift -= dynamics.quanto_drift(t, dt, x)
            x *= 1 - per_asset(quanto.is_quanto, x)
        carry = drift + dynamics.dividend_curves_by_row.over_step(t, dt, x) * x
        factors = x[dynamics.assets :] if dynamics.state_rows > dynamics.assets else ()
        x, delta, carry = map(dynamics.traded_rows, (x, delta, carry))
        dt, sign = (tf.zeros_like(t) + each for each in (dt, sign))
        return State(t, dt, x, delta, z, carry, sign, factors, rate)


def parts_of(dynamics: Dynamics, generator: Generator, payoff: Payoff) -> list[Checked]:
    """With their legs, clauses and trades."""
    contracts = [each.contract for each in payoff.all_trades()] if isinstance(payoff, Book) else []
    parts: list[Checked] = [dynamics, generator]
    for each in (payoff, *contracts):
        parts += [each, *each.all_legs(), *each.all_clauses()]
    return parts


def _positions(
    book: Book, calendar: Calendar, generator: Generator, dynamics: Dynamics, fixings: Any
) -> list[Position]:
    conventions = {key: getattr(calendar, key) for key in CALENDAR_KEYS}
    alone = partial(
        Problem, generator=at_one_rate(generator, dynamics.has_short_rate()), **conventions
    )
    return list(positions_of(book, dynamics, calendar, fixings, alone))


def _checked_fixings(given: object, dynamics: Dynamics, today: date | None) -> Fixings | None:
    if given is None:
        return None
    if today is None:
        raise InputError("fixings needs valuation_date")
    fixings = as_fixings(given, dynamics.assets, dynamics.asset_names() or (), today)
    if not dynamics.positive:
        return fixings
    # Some sources write 0 for a day without trading. Where it is needed, it is a missing close.
    for day, closes in fixings.items():
        if any(close is not None and close <= 0 for close in closes):
            fixings[day] = tuple(close if close and close > 0 else None for close in closes)
    return fixings


def _of_the_parts(
    calendar: Calendar, fixings: Fixings | None, payoff: Payoff, *others: Checked
) -> Calendar:
    """The calendar, with the parts' dates and the span over which periodic schedules run."""
    days = days_at_the_levels(payoff, calendar.valuation_date, fixings)
    span = {"strike_date": days[0] if len(days) == 1 else None, "maturity": payoff.maturity or 1.0}
    calendar = calendar.model_copy(update=span | {"has_history": fixings is not None})
    return calendar.naming([payoff, *others])
