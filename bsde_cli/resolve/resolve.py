"""From the parts as they were written to their equation. Each step is taken once, in this order:
files, dates, the fit, the drift, the initial levels, and the replay of the past."""

from collections.abc import Callable, Mapping
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.inputs.fixings import Fixings, as_fixings
from bsde_cli.resolve.contract import contract_of, contract_of_a_book
from bsde_cli.resolve.controlled import with_its_control
from bsde_cli.resolve.files import with_curves_read, with_files_read, with_trades_read
from bsde_cli.resolve.history import History, Replay
from bsde_cli.resolve.interest_rates import covering, refuse_unfit_parts
from bsde_cli.resolve.one_rate import at_one_rate
from bsde_cli.resolve.positions import Position, asset_references, last_maturity, positions_of
from bsde_cli.resolve.quoted_models import fitted
from bsde_cli.resolve.strike_date import (
    days_at_the_levels,
    refuse_striking_anew,
    with_closes_as_levels,
)
from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.spec.dynamics.libor_market import LiborMarket
from bsde_cli.spec.dynamics.market import Market
from bsde_cli.spec.dynamics.quoted import Quoted
from bsde_cli.spec.generators.base import Generator
from bsde_cli.spec.payoffs.book import Book
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.spec.start import refuse_unfit_start
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.units.calendar import Calendar
from bsde_cli.units.numbers import percentage

CALENDAR_KEYS = ("valuation_date", "day_count", "calendar")


class Resolved(NamedTuple):
    """`parts` has the problem's fields with their files read, dates in years and gaps filled."""

    parts: dict[str, Any]
    equation: Equation
    conventions: Calendar
    history: History
    positions: list[Position]  # of a book
    maturity: float  # the last time at which the market matters


def resolve(given: Mapping[str, Any], problem_of: Callable[..., Any]) -> Resolved:
    """`given` has the fields of a `Problem`. `problem_of` makes one, for a trade of a book."""
    keys = {key: given[key] for key in CALENDAR_KEYS}
    rules = getattr(keys["valuation_date"], "rules", Calendar)  # An older run brings its own.
    calendar, start = rules(**keys), given["start"]
    today = calendar.valuation_date
    parts = given["payoff"], given["generator"], with_files_read(given["dynamics"])
    payoff, generator, dynamics = (with_curves_read(each, today) for each in parts)
    if is_a_book := isinstance(payoff, Book):
        payoff = with_trades_read(payoff, asset_references(dynamics))
    fixings = _checked_fixings(given["fixings"], dynamics, today)
    payoff = with_closes_as_levels(payoff, today, fixings, dynamics.asset_labels())
    calendar = _of_the_parts(calendar, fixings, payoff, generator, dynamics)
    payoff, generator, dynamics = map(calendar.settled, (payoff, generator, dynamics))
    refuse_striking_anew(payoff)

    maturity = last_maturity(payoff, calendar) if is_a_book else payoff.last_market_time()
    if isinstance(dynamics, LiborMarket):
        dynamics = covering(dynamics, maturity, calendar)
    if isinstance(dynamics, Quoted):
        has_dates = is_a_book or bool(payoff.all_clauses())
        dynamics = fitted(dynamics, generator.as_driver.accounts, maturity, has_dates)
    dynamics = with_default_drift(dynamics, generator, maturity)
    refuse_unfit_parts(payoff, dynamics, generator)
    process = dynamics.as_process

    if is_a_book:
        clean = at_one_rate(generator, bool(process.short_rate))
        alone = partial(problem_of, generator=clean, **keys)
        positions = list(positions_of(payoff, dynamics, calendar, fixings, alone))
        live = {each.trade.name: each.trade for each in positions}
        trades = [live.get(each.name, each) for each in payoff.all_trades()]
        payoff = payoff.model_copy(update={"trades": trades})
        used = (each.alone.fixings_that_matter() or () for each in positions if each.alone)
        history = History([], days=[day for days in used for day in days])
        contract = contract_of_a_book(positions, process)
    else:
        positions, payoff = [], payoff.struck_at(process.spots)
        calendar = _of_the_parts(calendar, fixings, payoff, generator, dynamics)
        labels = dynamics.asset_labels()
        history = Replay(payoff, process.spots, labels, calendar, fixings).history()
        contract = contract_of(payoff, process, history)
    if start:
        refuse_unfit_start(start, dynamics)
    ends = start and (start.low + 0 * process.spots, start.high + 0 * process.spots)
    equation = with_its_control(Equation(process, contract, generator.as_driver, ends))
    resolved = {"payoff": payoff, "generator": generator, "dynamics": dynamics, "fixings": fixings}
    return Resolved(resolved, equation, calendar, history, positions, maturity)


def with_default_drift(dynamics: Dynamics, generator: Generator, maturity: float) -> Dynamics:
    """Networks are best trained where the paths that set the price will go."""
    if not isinstance(dynamics, Market) or dynamics.drift is not None:
        return dynamics
    accounts, assets = generator.as_driver.accounts, dynamics.assets
    paid = dynamics.dividend_curves.typical[:assets]
    growth = (accounts.mean_interest(maturity) if accounts else 0.0) - paid
    if quanto := dynamics.quanto_assets:
        own = quanto.foreign_rates.typical[:assets] - paid
        if (volatility := dynamics.volatility_of_each()) is not None:
            own -= quanto.fx_loading[:assets] * volatility
        growth = np.where(quanto.is_quanto[:assets], own, growth)
    drift = [each if abs(each) < 1 else percentage(each) for each in growth.round(12).tolist()]
    is_by_asset = quanto or isinstance(dynamics.dividend, tuple)
    filled = dynamics.model_copy(update={"drift": drift if is_by_asset else drift[0]})
    filled.model_fields_set.remove("drift")  # so that a changed copy works it out again
    return filled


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
