"""Models that are fitted to quotes give back the model that made those quotes."""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import QuantLib
from helpers import ROOT, TINY, black_scholes, problem_of, results_in, with_examples
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import (
    Barrier,
    BlackScholes,
    Book,
    Call,
    Heston,
    InputError,
    Linear,
    LocalVolatility,
    Problem,
    Put,
    Solution,
    Zero,
)
from bsde_cli.job.plan import JobSettings, make_plan
from bsde_cli.reference.lookup import find_reference, one_asset_equivalent
from bsde_cli.reference.pde import solve_pde
from bsde_cli.resolve import fitting
from bsde_cli.resolve.calibration import local_fit
from bsde_cli.resolve.calibration.black import black_price, implied_deviation
from bsde_cli.resolve.files import with_files_read
from bsde_cli.storage import spec

HESTON = {
    "variance": 0.05,
    "reversion": 2.0,
    "mean_variance": 0.08,
    "vol_of_vol": 0.9,
    "variance_correlation": -0.6,
}
SMILE = "years \\ strike,80,100,120\n0.5,0.3,0.2,0.18\n2,0.28,0.25,0.22\n"
EXAMPLE = ROOT / "docs/examples/market"


def problem(dynamics, payoff=None, rate=0.03):
    payoff = payoff or Call(strike=100, maturity=1)
    return Problem(dynamics=dynamics, payoff=payoff, generator=Linear(rate=rate))


def by_pde(dynamics, payoff):
    market = one_asset_equivalent(problem(dynamics, payoff))
    return float(solve_pde(market, "upper", nodes=1201, steps=60).value(100))


def lognormal_chain(dividends=(0.04, 0.01), rate=0.03):
    """Calls and puts at a volatility of 25%."""
    rows = [
        (t, k, *(black_scholes(kind, 100, k, t, 0.25, rate, q) for kind in ("call", "put")))
        for t, q in zip((0.5, 2), dividends, strict=True)
        for k in range(70, 140, 10)
    ]
    return pd.DataFrame(rows, columns=["years", "strike", "call", "put"]).round(6)


def fitted_to(saved, table, kind=BlackScholes, **fields):
    return problem(kind(spot=100, quotes=saved(table.to_csv(index=False)), **fields))


def warned(problem):
    return " ".join(each for each in problem.noted("caution") if "ignores the skew" not in each)


@given(st.floats(-4.9, 4.9), st.floats(0.003, 3))
def test_the_implied_deviation_inverts_blacks_formula(distance, w):
    k = np.exp([distance * w])
    assert implied_deviation(k, black_price(k, w)) == pytest.approx([w], rel=1e-6)


@pytest.fixture(scope="module")
def heston_chain():
    """From QuantLib's own integral."""
    today, days = QuantLib.Settings.instance().evaluationDate, QuantLib.Actual365Fixed()
    curves = (
        QuantLib.YieldTermStructureHandle(QuantLib.FlatForward(today, r, days))
        for r in (0.03, 0.01)
    )
    spot = QuantLib.QuoteHandle(QuantLib.SimpleQuote(100))
    model = QuantLib.HestonModel(QuantLib.HestonProcess(*curves, spot, *HESTON.values()))

    def price(kind, strike, days):
        payoff = QuantLib.PlainVanillaPayoff(kind, strike)
        option = QuantLib.VanillaOption(payoff, QuantLib.EuropeanExercise(today + days))
        option.setPricingEngine(QuantLib.AnalyticHestonEngine(model))
        return option.NPV()

    kinds = QuantLib.Option.Call, QuantLib.Option.Put
    rows = [
        (n, k, *(price(e, k, n) for e in kinds))
        for n in (60, 365, 1500)
        for k in (75, 90, 100, 120)
    ]
    return pd.DataFrame(rows, columns=["days", "strike", "call", "put"])


def test_heston_and_its_dividend_come_back_from_a_chain(saved, heston_chain):
    market = fitted_to(saved, heston_chain, Heston).dynamics
    assert {name: getattr(market, name) for name in HESTON} == pytest.approx(HESTON, rel=2e-3)
    assert market.dividend_curves.typical[:1] == pytest.approx([0.01], abs=1e-5)


def test_a_parameter_that_is_set_is_held_then_and_later(saved, heston_chain):
    first = fitted_to(saved, heston_chain, Heston, reversion=5)
    assert first.dynamics.reversion == 5
    assert first.dynamics.vol_of_vol > 1.2 * HESTON["vol_of_vol"]
    again = problem(first.dynamics.model_copy(update={"vol_of_vol": 1.0})).dynamics
    assert (again.reversion, again.vol_of_vol) == (5, 1)
    assert again.variance_correlation != first.dynamics.variance_correlation


def test_a_known_local_volatility_gives_back_its_barrier_prices(saved):
    """The quotes come from the backward equation, and the fit uses the forward one."""
    spots = np.geomspace(20, 400, 30)
    sigma = [(0.14 + size * (100 / spots) ** 0.8).tolist() for size in (0.08, 0.12)]
    shared = {
        "spot": 100,
        "dividend": 0.01,
        "payouts": [{"time": 0.6, "cash": 3, "fraction": 0.01}],
    }
    true = LocalVolatility(
        surface={"times": [0, 1], "spots": list(spots), "volatilities": sigma}, **shared
    )
    rows = [
        (
            t,
            k,
            "C" if k > 100 else "P",
            by_pde(true, (Call if k > 100 else Put)(strike=k, maturity=t)),
        )
        for t in (0.25, 0.5, 1)
        for k in (65, 80, 90, 99, 110, 125, 145)
    ]
    table = pd.DataFrame(rows, columns=["years", "strike", "type", "price"])
    market = problem(LocalVolatility(quotes=saved(table.to_csv(index=False)), **shared)).dynamics
    assert market.quotes_fit.assets[0].errors()["largest_error"] < 0.001
    for option, kind, level in ((Call, "up_and_out", 135), (Put, "down_and_in", 75)):
        payoff = option(strike=100, maturity=1, barrier=Barrier(kind=kind, level=level))
        assert by_pde(market, payoff) == pytest.approx(by_pde(true, payoff), rel=0.005)


def in_one_column(table):
    return table.melt(["years", "strike"], var_name="type", value_name="last")


def with_spreads(table):
    long = in_one_column(table)
    return long.assign(bid=0.98 * long["last"], ask=1.02 * long["last"]).drop(columns="last")


@pytest.mark.parametrize("layout", [lambda table: table, in_one_column, with_spreads])
def test_parity_gives_each_expirys_dividend(saved, layout):
    fitted = fitted_to(saved, layout(lognormal_chain()))
    paid = fitted.dynamics.as_process.yields.integral(np.array([0.5, 2]))[0]
    assert paid == pytest.approx([0.02, 0.02], abs=1e-6)
    assert fitted.dynamics.quotes_fit.assets[0].quoted == pytest.approx([0.25] * 14, abs=1e-5)
    assert warned(fitted) == ""


def test_what_parity_contradicts_is_reported(saved):
    own = fitted_to(saved, lognormal_chain(), dividend=0.04)
    assert own.dynamics.dividend == 0.04
    assert "parity gives a forward of 104.081" in warned(own)
    abroad = fitted_to(saved, lognormal_chain(rate=0.06))
    assert "parity gives a rate of 6.00%" in warned(abroad)
    assert abroad.dynamics.volatility == pytest.approx(0.25, abs=1e-5)
    quanto = {"foreign_rate": 0.06, "fx_volatility": 0.1, "fx_correlation": 0.2}
    assert warned(fitted_to(saved, lognormal_chain(rate=0.06), **quanto)) == ""


@pytest.mark.parametrize(
    ("row", "column", "price"),
    [(1, "put", 3.0), (9, "put", 3.0), (5, "call", -1), (13, "call", 120)],
)
def test_a_price_that_breaks_a_bound_is_dropped_and_reported(saved, row, column, price):
    chain = lognormal_chain()
    chain.loc[row, column] = price
    fitted = fitted_to(saved, chain)
    assert fitted.dynamics.quotes_fit.assets[0].quoted == pytest.approx([0.25] * 13, abs=1e-5)
    assert f"arbitrage bound: the strike {chain['strike'][row]} at" in warned(fitted)


@pytest.mark.parametrize("payouts", [[], [{"time": 0.7, "cash": 4}]])
def test_black_scholes_reprices_the_option_at_the_money(saved, payouts):
    fitted = problem(BlackScholes(spot=100, quotes=saved(SMILE), payouts=payouts))
    quote = (0.2**2 * 0.5 * 2 / 3 + 0.25**2 * 2 / 3) ** 0.5
    spot = 100 - sum(each["cash"] * np.exp(-0.03 * each["time"]) for each in payouts)
    expected = black_scholes("call", spot, 100, 1, quote, 0.03)
    assert find_reference(fitted, "upper").value == pytest.approx(expected, abs=0.003)
    assert "ignores the skew" in fitted.noted("caution")[0]


def test_implied_dividends_do_not_hide_a_wrong_spot(saved):
    path = saved(lognormal_chain().to_csv(index=False))
    assert "far from the spot of 90" in warned(problem(BlackScholes(spot=90, quotes=path)))
    with pytest.raises(InputError, match="far from the spot of 140"):
        problem(BlackScholes(spot=140, quotes=path))


def test_a_poor_fit_and_a_contract_beyond_the_quotes_warn(saved):
    market = Heston(spot=100, quotes=saved(SMILE), **HESTON | {"variance": 0.2})
    assert "the fit is poor" in warned(problem(market))
    assert "extrapolated" not in warned(problem(market))
    assert "ends after 3 years" in warned(problem(market, Call(strike=100, maturity=3)))
    knock_in = Put(strike=100, maturity=1, barrier=Barrier(kind="down_and_in", level=60))
    assert "turns on the price 60" in warned(problem(market, knock_in))


def test_strikes_are_refused_only_if_no_file_has_levels(tmp_path):
    def is_refused(market):
        return any("strikes" in each.text for each in with_files_read(market).input_notices())

    (grid := tmp_path / "grid.csv").write_text("time,90,100,110\n1,0.2,0.2,0.2\n2,0.2,0.2,0.2\n")
    (term := tmp_path / "term.csv").write_text("time,volatility\n1,0.2\n2,0.2\n")
    market = LocalVolatility(spot=[100, 100], surface=grid, strikes="absolute")
    assert not is_refused(market)
    assert not is_refused(market.model_copy(update={"correlation": 0.5}))
    assert is_refused(LocalVolatility(**dict(market) | {"surface": term}))


def test_a_fit_is_made_again_only_if_its_inputs_change(saved):
    first = problem(LocalVolatility(spot=100, quotes=saved(SMILE)))
    fitting._results.clear()
    with mock.patch.object(local_fit, "fit_surface", wraps=local_fit.fit_surface) as fit:
        other = problem(first.dynamics, Put(strike=90, maturity=2))
        assert (other.dynamics.surface, fit.call_count) == (first.dynamics.surface, 0)
        changed = first.model_copy(update={"generator": Linear(rate=0.05)})
        fresh = problem(LocalVolatility(spot=100, quotes=saved(SMILE)), rate=0.05)
    assert changed.dynamics.surface == fresh.dynamics.surface != first.dynamics.surface
    assert fit.call_count == 1


def test_the_file_gives_what_the_command_does_not(saved):
    path = saved("name,spot,years,strike,vol\nA,50,1,50,0.3\nB,7,1,7,0.4\n")
    job = problem_of(f"payoff=note dynamics=black_scholes dynamics.quotes={path}")
    market = job.dynamics
    assert (market.names, market.spot, market.volatility) == (("A", "B"), (50, 7), (0.3, 0.4))
    assert any("read with generator.lending_rate" in each for each in job.noted("remark"))
    own = problem_of(
        f"dynamics.quotes={path} dynamics.names=[B] dynamics.spot=70 dynamics.volatility=0.2"
    )
    assert (own.dynamics.spot, own.dynamics.volatility) == (70, 0.2)
    assert "fitted at their spot, 7, and used at 70" in warned(own)


def test_refusals(saved):
    class Doubled(BlackScholes):
        def diffusion_at(self, t, x):
            return 2 * super().diffusion_at(t, x)

    market = {"spot": 100, "quotes": saved(SMILE)}
    with pytest.raises(InputError, match="Doubled overrides diffusion_at"):
        problem(Doubled(**market))
    with pytest.raises(InputError, match=r"dynamics\.quotes needs generator="):
        Problem(dynamics=Heston(**market), payoff=Call(strike=1, maturity=1), generator=Zero())
    with pytest.raises(InputError, match=r"dynamics\.variance is required"):
        Heston(spot=100)
    with pytest.raises(InputError, match="no quote expires after today"):
        problem(Heston(spot=100, quotes=saved("years,strike,vol\n0,100,0.2\n")))
    with pytest.raises(InputError, match=r"dynamics\.quotes"):
        problem_of(f"dynamics=cev dynamics.quotes={saved(SMILE)}")


@pytest.mark.slow
def test_a_run_keeps_its_quotes_and_its_model(command, saved, tmp_path):
    quotes = saved(lognormal_chain().assign(name="=A1", spot=100).to_csv(index=False))
    job = ["payoff=call", "dynamics=local_volatility", f"dynamics.quotes={quotes}", "side=upper"]
    job += ["dynamics.names=['=A1']", f"generator.lending_rate={EXAMPLE / 'zero_rates.csv'}"]
    status, output, _ = command("bsde-run", *with_examples(job), *TINY[:-1], "hydra.run.dir=run")
    assert (status, "Fit to the quotes" in output) == (0, True)
    table, (summary,) = pd.read_csv("run/fit.csv"), results_in("run")["fit"]
    assert list(table) == ["name", "time", "strike", "quoted", "fitted"]
    assert set(table["name"]) == {"'=A1"}
    assert summary["largest_error"] == pytest.approx(
        (table["fitted"] - table["quoted"]).abs().max()
    )
    quotes.unlink()
    fitting._results.clear()
    with mock.patch.object(fitting.Fitting, "run", side_effect=AssertionError):
        solution = Solution.load("run")
        later = problem_of(f"warm_start={tmp_path / 'run'} dynamics.spot=95")
    assert later.dynamics.surface == solution.problem.dynamics.surface
    assert list(solution.fit()["fitted"]) == pytest.approx(list(table["fitted"]))
    assert Path("run/plots/fit.png").is_file()


TWO_EXPIRIES = "expiry,90%,100%,110%\n6M,20%,20%,20%\n3Y,30%,30%,30%\n"


def test_under_black_scholes_each_maturity_has_its_own_quoted_variance(saved):
    book = Book(trades=[{"type": "call", "strike": 100, "maturity": each} for each in (0.5, 3)])
    quoted = problem(BlackScholes(spot=100, quotes=saved(TWO_EXPIRIES)), book, rate=0.02)
    assert find_reference(quoted, "upper").value == pytest.approx(29.0639, abs=2e-4)


def test_quotes_without_a_model_are_priced_with_their_skew_and_report_their_fit(saved, command):
    terms = "payoff=put payoff.strike=80 payoff.maturity=0.5 generator=linear generator.rate=3%"
    market = "dynamics.spot=100", f"dynamics.quotes={saved(SMILE)}"
    status, output, _ = command(
        "bsde-run", *terms.split(), *market, "train=false", "hydra.run.dir=run"
    )
    results = results_in("run")
    assert (status, len(results["fit"]), len(pd.read_csv("run/fit.csv"))) == (0, 1, 6)
    assert "Fit to the quotes" in output
    truth = black_scholes("put", 100, 80, 0.5, 0.3, 0.03)
    assert results["y0"]["upper"]["reference"] == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize("text", [SMILE, TWO_EXPIRIES], ids=["by strike", "by moneyness"])
def test_a_new_spot_gives_the_model_of_a_fresh_run(saved, text):
    first = problem(LocalVolatility(spot=100, quotes=saved(text)))
    saved_job = spec.build(spec.describe(first, make_plan(first, JobSettings())))[0]
    moved = problem(saved_job.dynamics.model_copy(update={"spot": 110}))
    fresh = problem(LocalVolatility(spot=110, quotes=saved(text)))
    found, expected = (np.array(each.dynamics.surface.volatilities) for each in (moved, fresh))
    assert found == pytest.approx(expected, rel=1e-4)
    assert moved.dynamics.surface.spots == pytest.approx(fresh.dynamics.surface.spots)
