"""Schedules, terms by date and history. Prices here are the PDE's."""

from datetime import date

import numpy as np
import pytest
from helpers import black_scholes, problem_of
from hypothesis import given, settings
from hypothesis import strategies as st

from bsde_cli import BlackScholes, Call, InputError, Linear, Note, Problem
from bsde_cli.job.plan import JobSettings, make_plan
from bsde_cli.reference.lookup import find_reference, one_asset_equivalent
from bsde_cli.reference.pde import solve_pde
from bsde_cli.storage import spec

CLOSES = {"2027-02-10": 50, "2027-05-10": 45, "2027-08-10": 29, "2027-11-10": 33}
TERMS = {"coupon": 0.02, "coupon_level": 0.7, "memory": True, "autocall_level": 1}


def live(today="2027-12-01", fixings=CLOSES, spot=40, calendar=None, **terms):
    usual = {"maturity": "2028-05-10", "dates": {"every": "3M"}, "initial_levels": "2027-02-10"}
    return Problem(
        dynamics=BlackScholes(spot=spot, volatility=0.3, names=["Oak"]),
        payoff=Note(**TERMS | {"knock_in_level": 0.6} | usual | terms),
        generator=Linear(rate=0.03),
        valuation_date=today,
        calendar=calendar,
        fixings=fixings,
    )


def call(market=None, **terms):
    dynamics = BlackScholes(**{"spot": 100, "volatility": 0.3} | (market or {}))
    payoff = Call(**{"strike": 100, "maturity": 1} | terms)
    return Problem(dynamics=dynamics, payoff=payoff, generator=Linear(rate=0.03))


def coarse_price(problem):
    surface = solve_pde(one_asset_equivalent(problem), "upper", nodes=801, steps=60)
    pending = sum(amount * np.exp(-0.03 * time) for time, amount in problem.history.pending)
    return float(surface.value(problem.dynamics.spot)) + pending


def test_history_is_replayed_and_survives_being_saved():
    problem = live(knock_in_dates={"every": "3M"})
    assert problem.history.findings == {"coupons_owed": 2, "knocked_in": "2027-08-10"}
    saved = spec.describe(problem, make_plan(problem, JobSettings()))
    assert spec.build(saved)[0].contract.memory_at_start == (2, 1)
    earlier = problem.model_copy(update={"valuation_date": "2027-06-01"})
    assert earlier.history.findings == {"coupons_owed": 0, "knocked_in": False}


def test_a_stated_history_is_that_of_the_fixings():
    dates = {"every": "3M", "start": "2027-05-10"}
    stated = live(fixings=None, initial_levels=50, dates=dates, coupons_owed=2)
    assert coarse_price(stated) == coarse_price(live())


def test_a_called_note_has_only_its_payment_left():
    problem = live("2027-05-12", calendar="nyse", autocall_level=0.9, payment_lag="5BD")
    expected = {"ended_on": "2027-05-10", "not_yet_paid": {"2027-05-17": 102}}
    assert (problem.history.findings, problem.equation.settlement) == (expected, 0)


def test_an_average_carries_on():
    problem = problem_of("payoff=call").model_copy(
        update={
            "payoff": Call(strike=40, maturity="2028-02-10", averaging={"dates": [*CLOSES, "70D"]}),
            "valuation_date": "2027-12-01",
            "fixings": CLOSES,
        }
    )
    assert problem.contract.memory_at_start == pytest.approx([157 / 5])
    assert problem.history.findings["average_so_far"] == pytest.approx(157 / 4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coupon": [0.01, 0.02]}, "payoff.coupon has 2 values, but payoff.dates has 5"),
        ({"knock_in_dates": "daily"}, "no close of Oak on 2027-02-11"),
        ({"coupons_owed": 1}, "payoff.coupons_owed is 1, but by the fixings it is 2"),
        ({"knocked_in": True}, "payoff.knocked_in is true, but by the fixings it is false"),
        ({"payment_dates": [*CLOSES, "2028-05-10"]}, "2027-02-10 is before its observation"),
        ({"payment_lag": "3BD"}, "payoff.payment_lag: 3BD counts business days"),
        ({"dates": 5}, "payoff.dates: a count spaces the dates from today"),
        ({"initial_levels": 51}, "payoff.dates: with fixings, a schedule must know when it began"),
        ({"fixings": None}, "payoff.initial_levels is a date, so it needs fixings"),
        ({"calendar": "nise"}, "calendar: .*did you mean nyse"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        live(**changes)


def test_generated_dates_move_by_modified_following():
    """29 May 2027 is a Saturday, and the 31st is Memorial Day."""
    terms = {"initial_levels": 50, "maturity": "2027-08-29", "knock_in_dates": "daily"}
    problem = live("2027-03-29", None, calendar="nyse", dates={"every": "1M"}, **terms)
    days = [problem.conventions.date_of(time) for time in problem.payoff.dates]
    expected = [(4, 29), (5, 28), (6, 29), (7, 29), (8, 29)]
    assert days == [date(2027, *each) for each in expected]
    # There are 109 weekdays and three holidays, and maturity is listed though it is a Sunday.
    assert len(problem.payoff.knock_in_dates) == 109 - 3 + 1


@pytest.mark.parametrize(
    ("day_count", "years"), [("act_act", 31 / 365 + 130 / 366), ("bus_252", 115 / 252)]
)
def test_day_counts(day_count, years):
    problem = live(calendar="weekdays").model_copy(update={"day_count": day_count})
    assert problem.payoff.maturity == pytest.approx(years)


@settings(max_examples=4, deadline=None)
@given(st.sampled_from([25, 32, 43, 56]), st.sampled_from([None, "9D"]))
def test_the_price_before_a_date_is_what_it_pays_plus_the_price_after(close, lag):
    terms = {"coupon": [0.01, 0.02, 0.03, 0.04, 0.05], "knock_in_dates": {"every": "3M"}}
    terms |= {"fixings": CLOSES | {"2027-08-10": 34, "2027-11-10": close}, "payment_lag": lag}
    earlier, after = (live(today, spot=close, **terms) for today in ("2027-11-01", "2027-11-10"))
    surface = solve_pde(one_asset_equivalent(earlier), "upper", nodes=801, steps=60)
    before = surface.value(close, np.nextafter(earlier.contract.dates[0], 0))
    paid_today = 0 if lag else 5 * (close >= 35) + 100 * (close >= 50)
    going_on = coarse_price(after) if close < 50 else 105 * np.exp(-0.03 * 9 / 365) * bool(lag)
    assert before == pytest.approx(paid_today + going_on, abs=0.02)


def test_a_lag_discounts_every_payment():
    prices = [coarse_price(live(payment_lag=lag)) for lag in (None, "7D")]
    assert prices[1] == pytest.approx(prices[0] * np.exp(-0.03 * 7 / 365))


@pytest.mark.parametrize(
    ("strike", "gearing", "repaid"),
    [(0.8, None, [25, 87.5, 100]), (0.8, 1, [40, 90, 100]), (1, 2, [0, 40, 80])],
)
def test_a_geared_put(strike, gearing, repaid):
    note = live(put_strike=strike, put_gearing=gearing).payoff
    assert note.as_claim.value_at_level(np.array([20.0, 70, 90])).numpy() == pytest.approx(repaid)


def test_a_window_against_its_closed_form():
    barrier = {"kind": "down_and_out", "level": 97, "end": "3M"}
    problem = call({"volatility": 0.1}, maturity=0.5, barrier=barrier)
    assert find_reference(problem, "upper").value == pytest.approx(2.7597, abs=2e-4)


def test_knocking_in_at_either_level_and_out_at_both_make_the_plain_call():
    def price(way):
        up = {"kind": f"up_and_{way}", "level": 130, "start": 0.3}
        return coarse_price(
            call(barrier=[up, {"kind": f"down_and_{way}", "level": 85, "dates": 4}])
        )

    plain = black_scholes("call", 100, 100, 1, 0.3, 0.03)
    assert min(price("in"), price("out")) > 0.5
    assert price("in") + price("out") == pytest.approx(plain, abs=0.005)


def test_a_quanto_call_against_black_and_scholes():
    market = {"dividend": 0.01, "foreign_rate": 0.01, "fx_volatility": 0.1, "fx_correlation": -0.3}
    exact = black_scholes("call", 100, 100, 1, 0.3, 0.03, dividend=0.03 - 0.009)
    assert find_reference(call(market), "upper").value == pytest.approx(exact, abs=2e-4)


DATED = {"dates": {"every": "3M", "start": "2027-05-10"}, "initial_levels": 50}


def test_without_fixings_all_of_the_state_must_be_given():
    terms = {"today": "2027-05-12", "fixings": None, "payment_lag": "7D", **DATED}
    (refusal,) = live(**terms, coupons_owed=0).noted("refusal")
    assert "payoff.alive=true; payoff.unpaid, the cash that was earned on 2027-05-10" in refusal
    stated = live(**terms, coupons_owed=0, alive=True, unpaid=2)
    assert not stated.noted("refusal")
    assert coarse_price(stated) == coarse_price(live(**terms | {"fixings": CLOSES}))
    with pytest.raises(InputError, match=r"payoff\.unpaid is 3, but 2 is fixed"):
        live(**terms | {"fixings": CLOSES}, unpaid=3)


@pytest.mark.parametrize(
    ("today", "closes", "owed"),
    [
        ("2027-05-12", {"2027-05-10": 55}, 102),
        ("2028-05-12", CLOSES | {"2028-02-10": 30, "2028-05-10": 25}, 50),
    ],
    ids=["called", "matured"],
)
def test_a_note_that_has_ended_is_worth_what_is_outstanding(today, closes, owed):
    found = find_reference(live(today, closes, payment_lag="7D", **DATED), "upper")
    assert found.value == pytest.approx(owed * np.exp(-0.03 * 5 / 365))


def test_a_note_with_past_dates_is_not_struck_anew():
    with pytest.raises(InputError, match="not struck at today's spots"):
        live(**DATED | {"initial_levels": "spot"})
