"""A program written against release 0.2.0: every name, argument, key and field that it added."""

import datetime
import io
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import tensorflow as tf
from helpers import FORMAT_2, results_in, straddle
from scipy.special import ndtri
from test_names_shared import (
    assert_keys_reach_the_job,
    assert_options_give_jobs,
    assert_takes,
    exported_among,
    job_of,
)

from bsde_cli import (
    CEV,
    Averaging,
    Barrier,
    BlackScholes,
    Brownian,
    Call,
    Clause,
    Dynamics,
    Evaluation,
    Event,
    Funding,
    Heston,
    InputError,
    Leg,
    LocalVolatility,
    Network,
    Note,
    Portfolio,
    Put,
    Solution,
    Straddle,
    Training,
    solve,
)
from bsde_cli.spec.generators.financing import Linear

OPTIONS = {
    "dynamics": "heston",
    "payoff": "note",
    "generator": "funding",
    "experiment": "american_put bermudan_max_call",
}

OPTION_KEYS = (
    "payoff.underlying=sum payoff.weights=[1,2] payoff.initial_levels=[90,110] "
    "payoff.barrier.kind=down_and_in payoff.barrier.level=80 payoff.barrier.dates=[0.25,0.5] "
    "payoff.barrier.rebate=1 payoff.averaging.dates=6 payoff.averaging.kind=geometric"
)
ASSET_KEYS = "dynamics.names=[A,B] dynamics.repair_correlation=true"
MARKET_KEYS = (
    f"{ASSET_KEYS} dynamics.dim=2 dynamics.spot=[90,95] dynamics.drift=0.01 dynamics.dividend=0.02 "
    "dynamics.correlation=0.5 dynamics.payouts=[{time:0.25,cash:1,fraction:0.02}]"
)
SKEW = {"times": [0, 1], "spots": [80, 120], "volatilities": [[0.3, 0.2], [0.4, 0.3]]}

# Choices of files, then keys.
KEYS = {
    **{f"payoff={name} dynamics.dim=2": OPTION_KEYS for name in ("call", "put", "straddle")},
    "payoff=call_combo dynamics.dim=2": OPTION_KEYS,
    "payoff=portfolio payoff.legs=[{kind:put,strike:1}] dynamics.dim=2": OPTION_KEYS,
    "payoff=put": "payoff.exercise=american evaluation.refinement=8 greeks=all training.rounds=2 "
    "training.optimizer=adam",
    "payoff=call": "payoff.exercise=[0.1,0.25]",
    "payoff=straddle": "training.recipe=paper evaluation.extrapolate=false",
    "network=pooled dynamics.dim=5": "network.kind=pooled network.hidden=[4] "
    "network.activation=tanh",
    "payoff=note dynamics.dim=2": "payoff.notional=1000 payoff.maturity=2 payoff.dates=8 "
    "payoff.coupon=0.03 payoff.coupon_level=0.7 payoff.memory=true payoff.autocall_level=1.1 "
    "payoff.issuer_call=true payoff.knock_in_level=0.6 payoff.knock_in_dates=continuous "
    "payoff.underlying=mean payoff.weights=[1,2] payoff.initial_levels=[90,110] payoff.clauses=[]",
    "dynamics=black_scholes": MARKET_KEYS,
    "dynamics=cev": MARKET_KEYS,
    "dynamics=brownian payoff=hjb generator=hjb dynamics.dim=2": ASSET_KEYS,
    "dynamics=heston": f"{MARKET_KEYS} dynamics.variance=0.05 dynamics.mean_variance=0.06 "
    "dynamics.reversion=2 dynamics.vol_of_vol=0.3 dynamics.variance_correlation=-0.5",
    "dynamics=local_volatility": f"{MARKET_KEYS} dynamics.surface="
    "{times:[0,1],spots:[80,120],volatilities:[[0.3,0.2],[0.4,0.3]]}",
    "generator=funding": "generator.lending_rate=0.02 generator.borrowing_rate=0.06 "
    "generator.collateral_share=0.5 generator.collateral_rate=0.01 generator.repo_share=0.8 "
    "generator.repo_rate=0.03 generator.short_rate=0.015",
}

# Saved runs, then the new fields of `Estimate` and of results.json that each one fills.
FIELDS = {
    "straddle": "strategy_error tail_share delta_error delta_sum_error gamma gamma_error vega "
    "vega_error rho rho_error theta theta_error funding_cost funding_cost_error reference "
    "reference_delta",
    "american_random_start": "learned_error low high duality_gap rests_on exercise_now",
    "heston_note": "ending_times ending_chances ending_chances_error knock_in_chance "
    "knock_in_chance_error expected_life expected_life_error",
}


def test_the_names_are_exported():
    new = {
        "Averaging",
        "Barrier",
        "Clause",
        "Event",
        "Funding",
        "Heston",
        "LocalVolatility",
        "Note",
    }
    assert exported_among(globals()) >= new


@pytest.mark.parametrize("group", OPTIONS)
def test_every_option_gives_a_job(group):
    assert_options_give_jobs(group, OPTIONS[group])


@pytest.mark.parametrize("choices", KEYS)
def test_every_key_reaches_the_job(choices):
    assert_keys_reach_the_job(choices, KEYS[choices])


@pytest.mark.parametrize(
    ("day_count", "years"), [("act_365", 181 / 365), ("act_360", 181 / 360), ("30_360", 0.5)]
)
def test_dates_become_years(day_count, years):
    keys = f"payoff.maturity=2027-07-15 valuation_date=2027-01-15 day_count={day_count}"
    in_python = straddle(
        payoff=Straddle(strike=100, maturity="6M"),
        valuation_date=datetime.date(2027, 1, 15),
        day_count=day_count,
    )
    for problem in (job_of(keys).problem, in_python):
        assert problem.payoff.maturity == pytest.approx(years)


def test_market_data_comes_from_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("market.csv").write_text("name,spot,dividend\nAAA,80,0\nBBB,120,2%\n")
    Path("surface.csv").write_text("time \\ price,80,120\n0,0.3,0.2\n1,0.4,0.3\n")
    keys = "dynamics.table=market.csv dynamics.names=[BBB,AAA]"
    for choice in ("black_scholes", "cev", "heston", "local_volatility"):
        surface = "dynamics.surface=surface.csv" * (choice == "local_volatility")
        market = job_of(f"dynamics={choice} {keys} {surface}").problem.dynamics
        assert (market.spot, market.dividend) == ((120, 80), (0.02, 0))
    assert market.volatility_of_each() == pytest.approx([0.2, 0.3])
    Path("states.csv").write_text("name,spot\nAAA,1\nBBB,2\n")
    states = Brownian(table="states.csv", names=["BBB", "AAA"], volatility=1)
    assert straddle(dynamics=states, generator=Linear(rate=0)).dynamics.spot == (2, 1)


def test_contracts_keep_their_arguments():
    for kind in ("up_and_out", "down_and_out", "up_and_in", "down_and_in"):
        barrier = assert_takes(Barrier, kind=kind, level=130, dates="continuous", rebate=1)
    averaging = assert_takes(Averaging, dates=12, kind="arithmetic")
    basket = {"underlying": "sum", "weights": (1, -1), "initial_levels": (50, 200), "maturity": 1}
    basket["clauses"] = (assert_takes(Clause, dates=(0.5, 1)),)
    legs = (Leg(kind="forward", strike=100),)
    spots = tf.constant([[[90.0]], [[120.0]]])  # the underlying is 180 - 60
    for part, own, pays in (
        (Call, {"strike": 100}, 20),
        (Put, {"strike": 150}, 30),
        (Straddle, {"strike": 130}, 10),
        (Portfolio, {"legs": legs}, 20),
    ):
        assert_takes(part, **own, **basket, averaging=averaging)
        option = assert_takes(part, **own, **basket, barrier=barrier, exercise=4)
        assert option.value(spots).numpy().item() == pytest.approx(pays)
    coupons = {"notional": 1000, "dates": 4, "coupon": 0.02, "coupon_level": 0.7, "memory": True}
    endings = {"autocall_level": 1, "issuer_call": True, "knock_in_level": 0.6, "knock_in_dates": 9}
    assert_takes(Note, **basket, **coupons, **endings)
    event = assert_takes(Event, paid=2.0, survives=0.5)
    assert (event.before(10.0), Event()) == (7, Event(paid=0, survives=1))


def test_markets_and_funding_keep_their_arguments():
    shared = {"dim": 2, "spot": 100, "drift": 0.1, "dividend": 0.01, "correlation": 0.5}
    shared |= {"names": ("A", "B"), "table": None, "repair_correlation": True}
    variance = {"variance": 0.04, "mean_variance": 0.09, "reversion": 1.5, "vol_of_vol": 0.6}
    heston = assert_takes(Heston, **shared, **variance, variance_correlation=-0.7)
    assert list(heston.factors_at_start()) == [0.04, 0.04]
    payouts = [{"time": "3M", "cash": 1, "fraction": "2%"}]
    for market in (
        LocalVolatility(**shared, payouts=payouts, surface=SKEW),
        BlackScholes(**shared, payouts=payouts, volatility="25%"),
        CEV(**shared, payouts=payouts, volatility="25%"),
    ):
        assert market.volatility_of_each() == pytest.approx([0.25, 0.25])
        assert (market.payouts[0].cash, market.payouts[0].fraction) == (1, 0.02)
    rates = {"lending_rate": 0.03, "borrowing_rate": 0.05, "short_rate": 0.02}
    secured = {"collateral_share": 0.5, "collateral_rate": 0.02, "repo_share": 1, "repo_rate": 0.04}
    assert_takes(Funding, **rates, **secured)


def test_solve_keeps_its_arguments():
    """The Greeks of assets that move as one are refused, which shows that the argument arrived."""
    twins = BlackScholes(dim=2, spot=100, volatility=0.3, correlation=1)
    assert_takes(Training, recipe="paper", optimizer="adam")
    assert_takes(Evaluation, extrapolate=False, refinement=8)
    with pytest.raises(InputError, match="greeks"):
        solve(
            straddle(dynamics=twins),
            greeks="all",
            progress=True,
            network=assert_takes(Network, kind="pooled"),
            training=assert_takes(Training, rounds=2, recipe="tuned", optimizer="soap"),
        )


@pytest.mark.parametrize("run", FIELDS)
def test_estimates_and_results_keep_their_fields(run, tmp_path):
    solution = Solution.load(FORMAT_2 / run)
    solution.save(tmp_path)
    released, written = results_in(FORMAT_2 / run), results_in(tmp_path)
    side = solution.sides[0]
    for name in FIELDS[run].split():
        assert getattr(solution[side], name) == released["y0"][side][name], name
        assert written["y0"][side][name] == released["y0"][side][name], name
    assert written.get("names") == released.get("names")
    greeks = pd.read_csv(FORMAT_2 / run / "greeks.csv", dtype={"asset": "Int64"})
    pd.testing.assert_frame_equal(solution.greeks(), greeks, check_dtype=False)


def test_a_solution_has_a_table_a_back_test_and_plots():
    solution = Solution.load(FORMAT_2 / "american_random_start")
    assert f"<td>{solution.price():.4f}</td>" in solution._repr_html_()
    backtest = solution.backtest()
    assert " ".join(backtest) == "side hedge mean std 1% 5% 50% 95% 99% paths"
    assert list(backtest["hedge"]) == ["learned", "none", "pde"]
    assert set(solution.plot_names) >= {
        *("loss", "y0_convergence", "y_paths", "strategy", "positions", "backtest"),
        *("initial_value", "later_value", "exercise_region", "exercise_times"),
    }
    assert solution.plot(name="exercise_times").axes
    assert solution.hedge([95], time="3M") == solution.hedge([95], time=0.25)


def test_quotes_come_from_a_workbook_at_a_tenor(command):
    workbook = openpyxl.Workbook()
    for row in (["spot"], [101.365], [98.788]):
        workbook.active.append(row)
    workbook.save("spots.xlsx")
    run = FORMAT_2 / "american_random_start"
    status, output, errors = command("bsde-price", run, "--spots", "spots.xlsx", "--time", "3M")
    assert status == 0, errors
    quotes = pd.read_csv(io.StringIO(output))
    assert " ".join(quotes) == "spot side value delta cash exercise error"
    assert list(quotes["value"]) == pytest.approx([3.31510996, 4.35487444])


def test_quotes_name_the_assets(command):
    networks = shutil.copytree(FORMAT_2 / "american_random_start", Path("run")) / "networks.npz"
    saved = dict(np.load(networks))
    notes = saved["notes"].item().replace(b'"names": null', b'"names": ["ACME"]')
    np.savez(networks, **saved | {"notes": notes})
    quotes = pd.read_csv(io.StringIO(command("bsde-price", "run", "--spot", 95)[1]))
    assert (quotes["spot_ACME"][0], quotes["delta_ACME"][0]) == (95, quotes["delta"][0])


class SteppedVolatility(Dynamics):
    """A lognormal asset. Its volatility is multiplied by a factor that barely moves from 1.25, and
    halves at time 0.35."""

    volatility: float

    def market_dates(self):
        return [0.35]

    def factors_at_start(self):
        return [1.25]

    def volatility_of_each(self):
        return np.array([self.volatility])

    def drift_at(self, t, x):
        return tf.stack([0.03 * x[0], 0 * x[1]])

    def diffusion_at(self, t, x):
        share = 1 - 0.5 * tf.cast(t > 0.3499, x.dtype)
        return tf.stack([share * self.volatility * x[1] * x[0], 0.01 + 0 * x[1]])


class KnockOutLookback(Clause):
    """Each date pays a coupon of 5% of the spot times the date, and ends the contract at or above
    `knock_out`. The legs pay twice over, on the highest level of 95 and those on the dates."""

    knock_out: float

    def memory_at_start(self):
        return (95.0,)

    def event(self, now):
        survives = tf.cast(now.level < self.knock_out, now.level.dtype)
        return Event(paid=0.05 * now.x[0] * now.t, survives=survives)

    def remember(self, now):
        return (tf.maximum(now.memory[0], now.level),)

    def final_level(self, now):
        return now.memory[0]

    def final_payment(self, now, payment):
        return 2 * payment

    def jump_levels(self):
        return (self.knock_out,)


def lookback_by_quadrature(volatility):
    """The price of that clause on a call struck at 90, with dates 0.5 and 1 and a rate of 3%."""
    draws = ndtri((np.arange(2000) + 0.5) / 2000)
    early, late = (1.25 * volatility) ** 2 * np.array([0.35 + 0.15 / 4, 0.5 / 4])
    first = 100 * np.exp(0.015 - early / 2 + early**0.5 * draws[:, None])
    second = first * np.exp(0.015 - late / 2 + late**0.5 * draws)
    call = np.maximum(np.maximum(first, second), 95) - 90
    at_maturity = (first < 140) * (0.05 * second + (second < 140) * 2 * call)
    return np.mean(np.exp(-0.015) * 0.025 * first + np.exp(-0.03) * at_maturity)


def test_the_levels_of_a_users_clause_are_asked_for(monkeypatch):
    """They only sharpen the hedge, so no price would show that they were ignored."""
    asked = []
    monkeypatch.setattr(KnockOutLookback, "jump_levels", lambda self: asked.append(self) or (140,))
    job_of(f"payoff.clauses=[{{_target_:{__name__}.KnockOutLookback,knock_out:140}}]")
    assert asked


@pytest.mark.slow
def test_a_users_own_clause_and_factor_are_priced_saved_and_loaded(command):
    Path("own/dynamics").mkdir(parents=True)
    Path("own/dynamics/stepped.yaml").write_text(
        f"_target_: {__name__}.SteppedVolatility\nspot: 100\nvolatility: 0.16\n"
    )
    arguments = (
        "--config-dir own dynamics=stepped generator=linear generator.rate=0.03 payoff=call "
        "payoff.strike=90 payoff.maturity=1 greeks=all time_steps=12 training.batches=200 "
        f"payoff.clauses=[{{_target_:{__name__}.KnockOutLookback,knock_out:140,dates:2}}] "
        "evaluation.paths=65536 plots=false hydra.run.dir=run"
    )
    status, _, errors = command("bsde-run", *arguments.split())
    assert status == 0, errors
    run = Solution.load("run")
    run.save("saved")
    solution = Solution.load("saved")
    assert solution.problem.payoff.clauses == (KnockOutLookback(dates=2, knock_out=140),)
    assert solution["upper"] == run["upper"]
    assert solution.hedge([100], time=0.35) == run.hedge([100], time=0.35)

    estimate = solution["upper"]
    vega = (lookback_by_quadrature(0.165) - lookback_by_quadrature(0.155)) / 0.01
    assert abs(estimate.value - lookback_by_quadrature(0.16)) < 2 * estimate.error < 0.2
    assert abs(estimate.vega[0] - vega) < 2 * estimate.vega_error[0] < abs(vega) / 2

    greeks = pd.read_csv("run/greeks.csv")
    assert " ".join(greeks) == "side greek asset value error"
    assert " ".join(greeks["greek"]) == "delta gamma vega rho theta"
