from datetime import date, timedelta

import pytest
from helpers import straddle
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import Linear, Note
from bsde_cli.inputs.calendar import Calendar


@pytest.mark.parametrize(
    ("time", "start", "day_count", "years"),
    [
        ("180/365", None, "act_365", 180 / 365),
        ("6M", None, "act_365", 0.5),
        ("3W", None, "act_360", 21 / 360),
        ("1M", "2028-01-31", "act_365", 29 / 365),
        ("2Y", "2027-01-15", "act_365", 731 / 365),
        ("2027-06-18", "2027-01-15", "act_360", 154 / 360),
        ("2027-07-31", "2027-01-30", "30_360", 0.5),
        ("2027-07-31", "2027-01-15", "30_360", 196 / 360),
    ],
)
def test_times_in_years(time, start, day_count, years):
    calendar = Calendar(valuation_date=start, day_count=day_count)
    assert calendar.years(time, "time") == pytest.approx(years)


@given(st.dates(date(2000, 1, 1), date(2060, 1, 1)), st.integers(0, 20_000))
def test_years_lead_back_to_their_date(start, days):
    calendar, end = Calendar(valuation_date=start), start + timedelta(days)
    assert calendar.date_of(calendar.years(end.isoformat(), "time")) == end


def test_dates_that_have_passed_are_dropped_and_a_curve_begins_today():
    note = Note(maturity="2028-01-15", dates=["2026-07-15", "2027-07-15", "1Y"], coupon=0.02)
    curve = Linear(rate=[["2026-01-01", "1%"], ["2026-06-01", "2%"], ["2027-07-15", "4%"]])
    problem = straddle(payoff=note, generator=curve, valuation_date="2027-01-15")
    assert problem.dates().tolist() == pytest.approx([181 / 365, 1])
    assert "payoff.dates: dropped 1" in problem.terms.remarks[0]
    assert problem.generator.mean_interest(1) == pytest.approx((181 * 0.02 + 184 * 0.04) / 365)
