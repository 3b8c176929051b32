"""A program written against release 0.3.0: every name, argument, key and field that it added."""

import inspect

import pandas as pd
import pytest
from helpers import FORMAT_3, ROOT, results_in
from test_names_shared import (
    assert_keys_reach_the_job,
    assert_options_give_jobs,
    assert_takes,
    exported_among,
    job_of,
)

from bsde_cli import (
    Averaging,
    Barrier,
    Book,
    Call,
    Cap,
    ClausesOnly,
    Credit,
    Exposure,
    Floor,
    Funding,
    HullWhite,
    LiborMarket,
    Note,
    ShortRate,
    Solution,
    Swap,
    Swaption,
    solve,
)

MARKET = ROOT / "docs" / "examples" / "market"
QUANTO = "dynamics.foreign_rate=0.01 dynamics.fx_volatility=0.1 dynamics.fx_correlation=-0.3"
PERIODS = "payoff.notional=10 payoff.strike=0.03 payoff.maturity=3 payoff.period=6M"

# Choices of files, then keys.
KEYS = {
    **{f"dynamics={name}": QUANTO for name in ("black_scholes", "cev", "heston")},
    "payoff=call": "payoff.barrier.kind=up_and_out payoff.barrier.level=130 "
    "payoff.barrier.start=0.1 payoff.barrier.end=0.4 reference=none",
    "payoff=put": "payoff.averaging.dates=4 payoff.averaging.of=strike train=false",
    "payoff=note payoff.autocall_level=1 payoff.knock_in_level=0.6": "payoff.call_from=0.5 "
    "payoff.call_premium=0.01 payoff.coupon=[0.01,0.02,0.03,0.04] payoff.payment_lag=7D "
    "payoff.put_strike=0.9 payoff.put_gearing=1 payoff.knocked_in=true",
    "payoff=note payoff.coupon_level=0.7 payoff.memory=true": "payoff.coupons_owed=1 "
    "payoff.payment_dates=[0.3,0.6,0.8,1.1]",
    "payoff=straddle": "solve_for=payoff.strike target=25 solve_between=[100,150] reference=nested",
    "generator=funding": "generator.counterparty_spread=0.06 generator.own_spread=0.01",
    "generator=linear": "exposure.dates=4 exposure.quantile=0.99 exposure.paths=4096 "
    "credit.counterparty_intensity=0.03 credit.own_intensity=0.01 credit.own_recovery=0.3 "
    "credit.counterparty_recovery=0.2 credit.threshold=1 credit.margin_period=14D",
    "dynamics=hull_white payoff=swaption": f"{PERIODS} payoff.start=2 payoff.pays=floating "
    "payoff.exercise=bermudan dynamics.curve=0.03 dynamics.reversion=0.1 dynamics.volatility=0.02 "
    "generator.lending_spread=0.001 generator.borrowing_spread=0.01",
    "dynamics=libor_market payoff=swap": f"{PERIODS} payoff.start=0.5 payoff.pays=floating "
    "dynamics.forwards=0.05 dynamics.period=6M dynamics.displacement=0.01 dynamics.volatility=0.3",
    **{
        f"dynamics=hull_white payoff={name}": f"{PERIODS} payoff.start=-0.25 "
        "payoff.last_fixing=0.05"
        for name in ("swap", "cap", "floor")
    },
}

# Saved runs, then the new fields of `Estimate` that each fills, and the new keys of results.json.
FIELDS = {
    "live_note": (
        "cash_delta cash_delta_error cash_delta_sum_error cega cega_error reference_error "
        "reference_method reference_is_clean",
        "contract_today unlike_spots",
    ),
    "libor_market": ("delta_per_bp delta_per_bp_error reference_bound", "names"),
    "solved_straddle": ("reference_method", "solve_for target solved"),
    "fitted_barriers": ("reference_error", "fit"),
    "book": ("cash_delta", "xva exposure"),
}


def test_the_names_are_exported():
    new = "Book Cap ClausesOnly Credit Exposure Floor HullWhite LiborMarket ShortRate Swap Swaption"
    assert exported_among(globals()) >= set(new.split())


def test_the_new_experiment_gives_a_job():
    assert_options_give_jobs("experiment", "bermudan_swaption")


@pytest.mark.parametrize("choices", KEYS)
def test_every_key_reaches_the_job(choices):
    assert_keys_reach_the_job(choices, KEYS[choices])


def test_the_keys_of_files_and_calendars_reach_the_job():
    job = job_of(
        "payoff=call payoff.maturity=6M payoff.averaging.dates=daily valuation_date=2027-01-15 "
        "calendar=nyse day_count=bus_252 dynamics.names=[Share] dynamics.strikes=moneyness "
        f"dynamics=black_scholes dynamics.quotes={MARKET / 'quotes.csv'} details=true"
    )
    assert (job.details, job.problem.calendar, job.problem.day_count) == (True, "nyse", "bus_252")
    assert job.problem.dynamics.volatility == pytest.approx(0.287, abs=0.03)


def test_a_warm_start_takes_the_job_of_a_saved_run():
    job = job_of(f"warm_start={FORMAT_3 / 'live_note'} valuation_date=2028-02-01")
    assert (job.plan.hidden, job.problem.payoff.memory) == ((8, 8), True)


def test_parts_keep_their_arguments():
    assert_takes(Barrier, kind="up_and_out", level=130, start=0.1, end=0.4)
    assert_takes(Averaging, dates=4, of="strike")
    assert_takes(ClausesOnly, maturity=1, clauses=(Barrier(kind="up_and_out", level=130),))
    calls = {"autocall_level": 1, "call_from": 0.5, "call_premium": 0.01}
    put = {"knock_in_level": 0.6, "put_strike": 0.9, "put_gearing": 1, "knocked_in": False}
    assert_takes(Note, maturity=1, dates=4, coupon=0.02, **calls, **put)
    assert_takes(Funding, lending_rate=0, borrowing_rate=0, counterparty_spread=0.1, own_spread=0)
    assert_takes(ShortRate, lending_spread=0.001, borrowing_spread=0.01)
    assert_takes(HullWhite, curve=0.03, reversion=0.1, volatility=0.02)
    assert_takes(LiborMarket, forwards=0.05, period="3M", displacement=0.01, volatility=0.3)
    terms = {"notional": 10, "strike": 0.03, "start": 1, "maturity": 3, "period": "6M"}
    assert_takes(Swaption, **terms, pays="floating", exercise="bermudan")
    for part in (Swap, Cap, Floor):
        assert_takes(part, **terms)
    assert_takes(Exposure, dates=4, quantile=0.99, paths=4096)
    assert_takes(Credit, counterparty_intensity=0.03, own_intensity=0.01, threshold=0)
    trade = {"name": "sold", "quantity": -2, "contract": Call(strike=100, maturity=1)}
    assert [each.quantity for each in Book(trades=[trade]).trades] == [-2]


def test_solve_keeps_its_arguments():
    new = "warm_start solve_for target solve_between exposure credit reference"
    assert inspect.signature(solve).parameters.keys() >= set(new.split())


@pytest.mark.parametrize("run", FIELDS)
def test_estimates_and_results_keep_their_fields(run, tmp_path):
    solution, (fields, keys) = Solution.load(FORMAT_3 / run), FIELDS[run]
    solution.save(tmp_path)
    released, written, (side,) = results_in(FORMAT_3 / run), results_in(tmp_path), solution.sides
    for name in fields.split():
        assert getattr(solution[side], name) == released["y0"][side][name], name
    for key in keys.split():
        assert written[key] == released[key], key
    assert solution.xva == released.get("xva", {})
    assert {s: e._asdict() for s, e in solution.solved.items()} == released.get("solved", {})


@pytest.mark.parametrize(
    ("run", "table"), [("book", "exposure"), ("book", "trades"), ("fitted_barriers", "fit")]
)
def test_a_solution_keeps_its_tables(run, table):
    released = pd.read_csv(FORMAT_3 / run / f"{table}.csv")
    found = getattr(Solution.load(FORMAT_3 / run), table)()
    assert list(found) == list(released)
    figures = released.select_dtypes("number").dropna(axis=1)
    pd.testing.assert_frame_equal(found[list(figures)], figures, check_dtype=False)
