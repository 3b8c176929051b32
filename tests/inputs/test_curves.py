"""Curves and dividends, from files and from mappings."""

from contextlib import suppress

import numpy as np
import pytest
from helpers import advice, black_scholes, problem_of
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from bsde_cli import BlackScholes, Call, InputError, Linear, Problem, Swap
from bsde_cli.cli.merging import merge
from bsde_cli.reference.lookup import find_reference

FACTORS = np.exp([-0.04 * 0.5, -0.05 * 2])  # at half a year and at two


def call(rate=0.0, today=None, **market):
    return Problem(
        dynamics=BlackScholes(**{"spot": 100, "volatility": 0.2} | market),
        payoff=Call(strike=100, maturity=2),
        generator=Linear(rate=rate),
        valuation_date=today,
    )


def factors(problem, times=(0.5, 2)):
    return np.exp(-problem.equation.driver.accounts.lending.integral(times))


@pytest.mark.parametrize(
    "content",
    [
        "years,zero\n0.5,0.04\n2,0.05\n",
        "Our curve, 2027\nTenor;Zero rate (%)\n2 Yr;5,0\n6 Mo;4,0\n\nSource: the desk\n",
        "months,spot rate in bp\n6,400\n24,500\n",
        "years,zero,par\n0.5,4,4\n2,5,4.9\nTotal,9,8.9\n",
        "Tenor,Date,Zero\n-,-,bp\n6M,2027-07-15,400\n2Y,2029-01-15,500\n",
        "tenor,6M,2Y\nzero rate,4%,5%\n",
        f"t,discount factor\n0,1\n0.5,{FACTORS[0]}\n2,{FACTORS[1]}\n",
        f"start_time,forward\n0,0.04\n0.5,{0.08 / 1.5}\n",
        f"end_time,forward\n0.5,0.04\n2,{0.08 / 1.5}\n",
        f"years,zero (annually compounded)\n0.5,{np.expm1(0.04)}\n2,{np.expm1(0.05)}\n",
        [["years", "zero_rate"], [0.5, 0.04], [2, 0.05]],
    ],
)
def test_one_curve_in_many_forms(saved, content):
    problem = call(saved(content))
    assert factors(problem) == pytest.approx(FACTORS)
    assert problem.noted("caution") == []
    assert problem.noted("remark")[0].startswith("generator.rate: ")


@pytest.mark.parametrize("day", ["2029-01-14", "14.01.2029", "14-Jan-29", "47132", "20290114"])
def test_dates_follow_the_valuation_date(saved, day):
    problem = call(saved(f"date,zero\n{day},5%\n"), "2027-01-15")
    assert factors(problem, 2) == pytest.approx(FACTORS[1])
    with pytest.raises(InputError, match=r"generator\.rate.*needs valuation_date"):
        call(saved(f"date,zero\n{day},5%\n"))


def test_discount_factors_from_an_earlier_day_are_rebased():
    nodes = [["2026-01-15", 1], ["2027-01-15", 0.95], ["2028-01-15", 0.9]]
    assert factors(call({"discount_factors": nodes}, "2027-01-15"), 1) == pytest.approx(0.9 / 0.95)


@given(
    st.lists(st.floats(-0.01, 0.1), min_size=1, max_size=6),
    st.sampled_from([("annual", 1), ("semiannual", 2), ("monthly", 12), ("simple", None)]),
    st.floats(0, 0.02),
)
def test_each_node_is_met_and_the_forward_rate_is_flat_between(rates, compounding, spread):
    times, rates, (name, count) = 0.7 * np.arange(1, len(rates) + 1), np.array(rates), compounding
    nodes = np.column_stack([times, rates])
    problem = call({"zero_rates": nodes, "compounding": name, "spread": spread})
    plain = (1 + rates / count) ** (-count * times) if count else 1 / (1 + rates * times)
    expected = plain * np.exp(-spread * times)
    assert factors(problem, times) == pytest.approx(expected)
    assert factors(problem, times - 0.35) ** 2 == pytest.approx(expected * [1, *expected[:-1]])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("years,rate\n0.5,0.04\n2,0.05\n", "does not say what its figures are"),
        ("0.5,0.04\n2,0.05\n", "does not say what its figures are"),
        ("years,discount rate\n0.5,0.04\n2,0.05\n", "does not say what its figures are"),
        ("years,zero EUR,zero USD\n0.5,0.04,0\n2,0.05,0\n", "2 columns may be zero_rates"),
        (f"time,forward\n0.5,0.04\n2,{0.08 / 1.5}\n", "do not start today"),
        ("Laufzeit,zero,n\n0.5,0.04,a\n2,0.05,b\n", "has no column for time"),
        ("years,zero\n0.5,400\n2,500\n", None),
        ("maturity,zero\n6,4%\n24,5%\n", "may be days or months or years"),
    ],
)
def test_following_the_advice_gives_the_curve(saved, content, words):
    found = []
    for each in advice(words, call, saved(content)):
        with suppress(InputError):
            found.append(np.allclose(factors(call(each)), FACTORS))
    assert found.count(True) == 1


@pytest.mark.parametrize(
    ("rates", "unit"),
    [("-0.03,0.25", 1), ("0.5,1", 0.01), ("-1.1,0.2", 0.01), ("0.26,0.1", None), ("-0.04,0", None)],
)
def test_rates_without_a_unit(saved, rates, unit):
    numbers = np.array(rates.split(","), float)
    path = saved(f"tenor,1Y,2Y\nzero rate,{rates}\n")
    if unit is None:
        path, unit = advice("has no unit", call, path)[0], 0.01
    assert factors(call(path), [1, 2]) == pytest.approx(np.exp(-unit * numbers * [1, 2]))


@pytest.mark.parametrize("rate", [0.26, -0.04, 4, [[0, 0.5]], {"zero_rates": [[1, 0.85]]}])
def test_a_typed_rate_follows_the_same_rule(rate):
    with pytest.raises(InputError, match="may be a percentage; write"):
        Linear(rate=rate)


def test_a_sign_settles_a_typed_rate():
    assert [Linear(rate=each).rate for each in ("85%", "-62%", "80bp")] == [0.85, -0.62, 0.008]
    assert (
        Swap(strike="85%", maturity=2, period=1).model_copy(update={"notional": 1}).strike == 0.85
    )
    with pytest.raises(InputError, match=r"payoff\.strike: 0\.85 may be a percentage"):
        Swap(strike=0.85, maturity=2, period=1)


@pytest.mark.parametrize(
    "content",
    [
        "Tenor,AnnualZeroRate\n2Y,5%\n",
        "Tenor,Zero rate,Compounding\n2Y,5%,Annual\n",
        "In percent\nTenor,Zero rate\n2Y,5\nNote: compounded annually\n",
    ],
)
def test_compounding_may_be_stated_anywhere(saved, content):
    assert factors(call(saved(content)), 2) == pytest.approx(1.05**-2)


def test_a_title_gives_its_unit_but_not_that_of_a_number_in_it(saved):
    for title, rate in (("Rates in percent", 0.0015), ("Shifted by 1%", 0.15), ("Monthly", 0.15)):
        curve = saved(f"{title}\ntenor,zero_rate\n1Y,0.15\n")
        assert factors(call(curve), 1) == pytest.approx(np.exp(-rate))


@pytest.mark.parametrize("kind", ["file", "zero_rates", "forward_rates"])
@pytest.mark.parametrize(
    "content",
    [
        "Tenor,Par Swap Rate\n1Y,3%\n",
        "tenor,spread\n1Y,80\n",
        "CDS\ntenor,mid\n1Y,1%\n",
        "For the zero curve\ntenor,swap rate\n1Y,3%\n",
    ],
)
def test_par_rates_and_spreads_are_never_zero_rates(saved, kind, content):
    assert advice("not zero rates", call, {kind: saved(content)}) == []


HISTORIES = [
    "Date,6 Mo,2 Yr,30 Yr\n01/14/2027,3,3,3\n01/15/2027,4,5,N/A\n",
    "Zero-coupon yield,Continuously Compounded,SVENYXX\nPar yield,Coupon-Equivalent,SVENPYXX\n\n"
    "Date,BETA0,SVENPY02,SVENY02,SVENY03\n2027-01-14,1,1,1,1\n2027-01-15,9,9,5,NA\n",
    "Date, ZC050YR, ZC200YR,\n2027-01-15, 0.04, 0.05,\n2027-01-18, na, na,\n",
    "KEY,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE\nYC.PY_2Y,PY_2Y,2027-01-15,9\n"
    "YC.SR_2Y,SR_2Y,2027-01-14,3\nYC.SR_2Y,SR_2Y,2027-01-15,5\n",
    "date,tenor,zero\n2027-01-14,2Y,3\n2027-01-15,2Y,5\n",
    [
        [None, "Spot curve"],
        ["months:", 6, 24],
        ["years:", 0.5, 2],
        [],
        ["14 Jan 27", 1, 1],
        ["15 Jan 27", 4, 5],
    ],
]


@pytest.mark.parametrize("content", HISTORIES)
def test_a_history_gives_the_valuation_dates_curve(saved, content):
    curve = {"zero_rates": saved(content)}
    problem = call(curve, "2027-01-15")
    assert factors(problem, 2) == pytest.approx(FACTORS[1], rel=1e-4)
    with pytest.raises(InputError, match="but none for 2027-01-19"):
        call(curve, "2027-01-19")
    with pytest.raises(InputError, match="is the curve of 2027-01-15"):
        problem.model_copy(update={"valuation_date": "2027-01-14"})


def test_forward_rates_may_start_on_the_valuation_date(saved):
    problem = call(saved("date,forward_rate\n2027-01-15,3%\n2028-01-15,7%\n"), "2027-01-15")
    assert factors(problem, 2) == pytest.approx(FACTORS[1])


def test_a_row_without_a_figure_is_reported(saved):
    problem = call(saved("years,zero\n0.5,0.04\n1,n/a\n2,0.05\n"))
    assert factors(problem) == pytest.approx(FACTORS)
    assert "left out line 3" in problem.noted("caution")[0]


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("tenor,1Y,2Y,3Y*\nzero,1%,2%,3%\n", "'3Y.' under 'tenor' must be years"),
        ("years,zero\n1,0.04\n1,0.05\n", "line 3: has a second figure"),
        ("years,discount factor\n1,96\n", "factor 96 cannot be right"),
        ("days,discount factor\n1,0.956\n365,0.95\n", "a rate of 1,642%"),
        ("years,discount factor\n0.5,0.956\n1,1\n", "a rate of -9%"),
        ({"zero_rates": [[1, 0.04]], "discount_factors": [[1, 0.9]]}, "needs one of"),
        ({"zero_rate": [[1, 0.04]]}, "did you mean zero_rates"),
        ({"zero_rates": "missing.csv"}, "no such file"),
        ({"zero_rates": "a.csv", "units": "bp"}, "did you mean unit"),
    ],
)
def test_refusals(saved, rate, expected):
    with pytest.raises(InputError, match=rf"^generator\.rate: .*{expected}"):
        call(saved(rate) if isinstance(rate, str) else rate)


def test_a_mapping_says_what_a_header_does_not_and_cannot_contradict_it(saved):
    path = saved("0.5,300\n2,400\n")
    problem = problem_of(f"generator=linear generator.rate={{zero_rates:{path},spread:1%,unit:bp}}")
    assert factors(problem) == pytest.approx(FACTORS)
    with pytest.raises(InputError, match="has discount_factors, and not zero_rates"):
        call({"zero_rates": saved("years,discount factor\n1,0.9\n")})


def test_a_column_may_be_called_by_any_of_its_usual_headings(saved):
    path = saved("Laufzeit,EUR,USD,n\n6M,4%,0,1\n2Y,5%,0,2\n")
    curve = {"file": path, "columns": {"tenor": "Laufzeit", "zero_rate": "eur"}, "ignore": "n"}
    assert factors(call(curve)) == pytest.approx(FACTORS)


def test_a_curve_replaces_an_earlier_one_whole():
    config = OmegaConf.create({"rate": {"zero_rates": [[1, 0.03]], "spread": 0.01}})
    merge(config, {"rate": {"spread": 0.02}})
    assert config.rate.zero_rates == [[1, 0.03]]
    merge(config, {"rate": {"discount_factors": [[1, 0.9]]}})
    assert config.rate == {"discount_factors": [[1, 0.9]]}


def test_the_log_says_that_bare_pairs_are_forward_rates():
    assert "are forward rates" in call([[0, 0.03], [1, 0.04]]).noted("remark")[0]


def test_a_call_depends_on_each_curve_through_its_zero_rate_alone():
    rate, dividend = ({"zero_rates": [[0.5, 0.08], [2, zero]]} for zero in (0.05, 0.02))
    plain = call(rate, dividend=dividend)
    expected = black_scholes("call", 100, 100, 2, 0.2, 0.05, 0.02)
    assert find_reference(plain, "upper").value == pytest.approx(expected, abs=3e-4)
    quanto = call(0.01, dividend=dividend, foreign_rate=rate, fx_volatility=0.1, fx_correlation=0.5)
    expected = black_scholes("call", 100, 100, 2, 0.2, 0.01, 0.01 - (0.05 - 0.02 - 0.01))
    assert find_reference(quanto, "upper").value == pytest.approx(expected, abs=3e-4)


def test_a_list_of_pairs_is_one_dividend_curve_and_any_other_list_is_by_asset():
    pairs = [[0, 0.01], [1, 0.03]]
    for dividend, expected in ((pairs, [0.04, 0.04]), ([0.05, pairs], [0.1, 0.04])):
        market = BlackScholes(dim=2, spot=100, volatility=0.2, dividend=dividend)
        assert market.dividend_curves.integral(np.array([2.0]))[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "cash", "fraction"),
    [
        ("ex_date,cash\n2027-05-10,0.9\n2027-11-20,1.2\n", [0.9, 1.2], [0, 0]),
        (
            "Payment Date,Ex/EFF Date,Type,Cash Amount\n"
            "11/30/2027,11/20/2027,Cash,$1.20\n05/30/2027,05/10/2027,Cash,$0.90\n",
            [0.9, 1.2],
            [0, 0],
        ),
        ("date;dividend\n10.05.2027;0,9\n20.11.2027;2%\n", [0.9, 0], [0, 0.02]),
        ("date,B,A\n2027-05-10,,0.9\n2027-11-20,1.2,\n", [(0.9, 0), (0, 1.2)], [0, 0]),
        ("Firm,date,amount\nB,2027-11-20,1.2\nA,2027-05-10,0.9\n", [(0.9, 0), (0, 1.2)], [0, 0]),
        ("ticker,date,amount\nB,2027-11-20,1.2\nA,2027-05-10,0.9\n", [(0.9, 0), (0, 1.2)], [0, 0]),
    ],
)
def test_dividends(saved, content, cash, fraction):
    payouts = call(today="2027-01-15", names=["A", "B"], payouts=saved(content)).dynamics.payouts
    assert [each.time for each in payouts] == pytest.approx([115 / 365, 309 / 365])
    assert ([e.cash for e in payouts], [e.fraction for e in payouts]) == (cash, fraction)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("years,figure\n0.5,1\n", "has no column for cash"),
        ("name,years,cash\nA,0.5,1\nB,0.5,2\n", "has several assets"),
        ("years,cash\n0.5,1\n0.5,1\n", "repeats a dividend"),
        ("years,cash\n0.5,1\n1,\n", "line 3: the cell under 'cash' is empty"),
        ("years,cash\n0.5,-1\n", "must not be negative"),
    ],
)
def test_dividends_that_are_refused(saved, content, expected):
    with pytest.raises(InputError, match=rf"^dynamics\.payouts.*{expected}"):
        call(payouts=saved(content))
