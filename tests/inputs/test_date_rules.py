"""Schedules, accruals and holidays, against QuantLib and the exchanges."""

from datetime import date
from itertools import pairwise

import exchange_calendars
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import example, given
from hypothesis import strategies as st

from bsde_cli import Credit, HullWhite, InputError, LiborMarket, Problem, ShortRate, Swap, Swaption
from bsde_cli.job.plan import JobSettings, make_plan
from bsde_cli.units.business_days import is_business_day
from bsde_cli.units.calendar import Calendar

DAYS_OF_2027 = st.dates(date(2027, 1, 1), date(2027, 12, 31))
HULL_WHITE = HullWhite(curve=0.03, reversion=0.05, volatility=0.01)
CODES = {
    "nyse": "XNYS",
    "london": "XLON",
    "brazil": "BVMF",
    "eurex": "XEUR",
    "frankfurt": "XETR",
    "hong_kong": "XHKG",
    "milan": "XMIL",
    "paris": "XPAR",
    "seoul": "XKRX",
    "singapore": "XSES",
    "stockholm": "XSTO",
    "sydney": "XASX",
    "tokyo": "XTKS",
    "toronto": "XTSE",
    "zurich": "XSWX",
}


def on_rates(payoff, dynamics=HULL_WHITE, **conventions):
    return Problem(dynamics=dynamics, payoff=payoff, generator=ShortRate(), **conventions)


@given(DAYS_OF_2027)
@example(date(2027, 1, 15))
@example(date(2027, 1, 29))
def test_a_swaptions_schedule_rolls_from_its_unadjusted_start(today):
    swaption = Swaption(strike=0.04, start="1Y", maturity="6Y", period="3M")
    model = LiborMarket(curve=0.04, volatility=0.2, period="3M")
    problem = on_rates(swaption, model, valuation_date=today, calendar="target")
    first, rule = ql.Date.from_date(today), ql.ModifiedFollowing
    expected = [ql.TARGET().adjust(first + ql.Period(n, ql.Months), rule) for n in range(12, 73, 3)]
    found = map(problem.conventions.day_at, problem.payoff.all_dates)
    assert list(found) == [each.to_date() for each in expected]


@given(DAYS_OF_2027, st.integers(1, 20))
@example(date(2027, 1, 29), 2)
def test_a_tenor_in_days_never_rolls_backwards(today, days):
    calendar = Calendar(valuation_date=today, calendar="target")
    expected = ql.TARGET().adjust(ql.Date.from_date(today) + days, ql.Following).to_date()
    assert calendar.day_at(calendar.years(f"{days}D", "payoff")) == expected
    margin = Credit(counterparty_intensity=0.03, margin_period=f"{days}D").margin_years(calendar)
    assert margin == pytest.approx((expected - today).days / 365)


@given(DAYS_OF_2027)
@example(date(2027, 3, 31))
def test_a_30_360_accrual_is_counted_between_its_own_dates(start):
    days = [ql.Date.from_date(start) + ql.Period(n, ql.Months) for n in range(0, 13, 3)]
    swap = Swap(strike=0.03, start=start, maturity=days[-1].to_date(), period="3M")
    problem = on_rates(swap, valuation_date="2026-12-15", day_count="30_360")
    counter = ql.Thirty360(ql.Thirty360.BondBasis)
    expected = [counter.yearFraction(*pair) for pair in pairwise(days)]
    assert problem.payoff.all_accruals == pytest.approx(expected)


def test_exposure_dates_keep_their_days_under_30_360():
    swap = Swap(strike=0.03, maturity="2Y", period="1Y")
    problem = on_rates(swap, valuation_date="2027-01-15", day_count="30_360")
    days = date(2027, 6, 1), date(2027, 8, 31)
    assert make_plan(problem, JobSettings(exposure={"dates": days})).exposure_days == days


@pytest.mark.parametrize("market", CODES)
def test_business_days_are_the_exchanges_sessions(market):
    span = "2025-01-01", "2026-12-31" if market == "singapore" else "2028-12-31"
    sessions = exchange_calendars.get_calendar(CODES[market], *span).sessions
    open_days = [day for day in pd.date_range(*span).date if is_business_day(market, day)]
    assert open_days == list(sessions.date)


def test_hong_kong_closes_for_the_lunar_new_year_and_refuses_years_that_it_does_not_know():
    assert not is_business_day("hong_kong", date(2027, 2, 8))
    with pytest.raises(InputError, match="outside the calendar hong_kong"):
        Calendar(valuation_date="2027-01-15", calendar="hong_kong").years("90Y", "payoff")
