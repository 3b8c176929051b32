"""The solver on late payments, terms by date, quantos, windows and average strikes."""

import numpy as np
import pytest
import tensorflow as tf
from helpers import (
    ROOT,
    TINY,
    black_scholes,
    problem_of,
    quick,
    results_in,
    straddle,
    with_examples,
)
from scipy.special import ndtr

from bsde_cli import (
    Barrier,
    BlackScholes,
    Call,
    Clause,
    ClausesOnly,
    Event,
    Heston,
    Linear,
    LocalVolatility,
    Note,
    Solution,
)
from bsde_cli.reference.lookup import find_reference

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EXAMPLES = ROOT / "docs/examples/contract"


@pytest.mark.slow
def test_the_manuals_note_a_year_on(command):
    today = ["valuation_date=2028-01-20", f"fixings={EXAMPLES / 'fixings.csv'}", "side=upper"]
    example = ["--config-dir", EXAMPLES, "experiment=worst_of_note", *today]
    status, output, _ = command("bsde-run", *example, *TINY, "hydra.run.dir=run")
    assert status == 0
    assert "9 is decided and will be paid on 2028-01-24" in output
    saved = results_in("run")["y0"]["upper"]
    assert saved["cash_delta"] == pytest.approx(np.multiply(saved["delta"], [34.1, 4850, 110]))
    assert Solution.load("run").problem.history.pending == [(4 / 365, 9)]


@pytest.mark.slow
@pytest.mark.parametrize("calls", [{"autocall_level": [None, 1, 0.9, 0.8]}, {"issuer_call": True}])
def test_a_quanto_note_under_way_against_the_pde(calls):
    note = Note(
        initial_levels="2027-01-10",
        maturity="2028-01-10",
        dates={"every": "3M"},
        coupon=[0.02, 0.03, 0.04, 0.05],
        coupon_level=[0.7, 0.8, 0.8, 0.75],
        call_premium=[0, 0.01, 0.02, 0.03],
        knock_in_level=0.7,
        payment_lag="2M",
        **calls,
    )
    market = BlackScholes(
        spot=100, volatility=0.3, foreign_rate=0.08, fx_volatility=0.2, fx_correlation=0.4
    )
    history = {"valuation_date": "2027-05-01", "fixings": {"2027-01-10": 105, "2027-04-10": 99}}
    solution = quick(straddle(dynamics=market, payoff=note, **history), 500, 2**16, 24)
    for estimate in map(solution.__getitem__, solution.sides):
        assert abs(estimate.value - estimate.reference) < 1.5 * estimate.error < 0.05
    tests = solution.backtest().query("hedge == 'learned'")
    assert np.all(np.abs(tests["mean"]) < 0.15)


@pytest.mark.slow
def test_barriers_with_windows_against_the_pde():
    barriers = [
        {"kind": "down_and_out", "level": 90, "end": 0.3},
        {"kind": "up_and_out", "level": 140, "start": 0.6, "rebate": 2},
    ]
    problem = straddle(payoff=Call(strike=100, maturity=1, barrier=barriers))
    estimate = quick(problem, 400, 2**16, 40, side="upper")["upper"]
    assert abs(estimate.value - estimate.reference) < 1.5 * estimate.error < 0.06


@pytest.mark.slow
def test_an_average_strike_at_any_spot():
    overrides = "payoff=call payoff.maturity=1 payoff.averaging={dates:12,of:strike}"
    market = "dynamics.spot=5000 dynamics.volatility=0.3 generator=linear generator.rate=0.05"
    estimate = quick(problem_of(f"{overrides} {market}"), 400, 2**16, 24)["upper"]
    assert abs(estimate.value / 50 - 7.5545) < 0.002 + 1.5 * estimate.error / 50 < 0.02
    assert estimate.cash_delta[0] == pytest.approx(estimate.value, rel=0.02)


@pytest.mark.slow
def test_a_cliquet_is_a_strip_of_call_spreads():
    overrides = "payoff=clauses payoff.clauses=[{_target_:cliquet.Cliquet,dates:4}]"
    market = "dynamics.spot=37 generator=linear generator.rate=0.03"
    estimate = quick(problem_of(f"{overrides} {market}"), 300, 2**16, 24)["upper"]
    spread = -np.diff([black_scholes("call", 100, k, 0.25, 0.2, 0.03) for k in (100, 105)])
    exact = spread[0] * np.exp(-0.03 * np.arange(4) / 4).sum()
    assert abs(estimate.value - exact) < 1.5 * estimate.error < 0.06


@pytest.mark.slow
def test_the_cega_of_an_exchange_option():
    problem = straddle(
        dynamics=BlackScholes(spot=[100, 95], volatility=[0.3, 0.2], correlation=0.4),
        payoff=Call(strike=0, maturity=1, underlying="sum", weights=[1, -1]),
        generator=Linear(rate=0.03),
    )
    estimate = quick(problem, 300, 2**16, 24, greeks="all")["upper"]
    low, high = (
        black_scholes("call", 100, 95, 1, np.sqrt(0.13 - 0.12 * rho), 0) for rho in (0.399, 0.401)
    )
    assert abs(estimate.cega - (high - low) / 0.002) < 1.6 * estimate.cega_error < 0.3


def with_correlation(problem, correlation):
    dynamics = problem.dynamics.model_copy(update={"correlation": correlation})
    return problem.model_copy(update={"dynamics": dynamics})


@pytest.mark.slow
def test_cega_with_a_continuous_barrier_against_the_pde():
    barrier = Barrier(kind="down_and_out", level=85)
    problem = straddle(
        dynamics=BlackScholes(spot=100, volatility=[0.3, 0.2], correlation=0.4),
        payoff=Call(strike=100, maturity=1, underlying="geometric_mean", barrier=barrier),
        generator=Linear(rate=0.03),
    )
    estimate = quick(problem, 300, 2**17, 24, greeks="all")["upper"]
    low, high = (find_reference(with_correlation(problem, e), "upper").value for e in (0.35, 0.45))
    assert abs(estimate.cega - (high - low) / 0.1) < 1.6 * estimate.cega_error < 0.5


@pytest.mark.slow
def test_cega_under_heston_is_the_slope_of_the_price():
    variances = {"variance": [0.09, 0.04], "mean_variance": 0.06, "reversion": 2, "vol_of_vol": 0.5}
    problem = straddle(
        dynamics=Heston(spot=[100, 95], correlation=0.4, variance_correlation=-0.7, **variances),
        payoff=Call(strike=0, maturity=1, underlying="sum", weights=[1, -1]),
        generator=Linear(rate=0.03),
    )
    estimate = quick(problem, 300, 2**15, 24, greeks="all")["upper"]
    low, high = (quick(with_correlation(problem, e), 300, 2**15, 24).price() for e in (0.3, 0.5))
    assert abs(estimate.cega - (high - low) / 0.2) < 0.1 + 1.6 * estimate.cega_error < 1


CURVES = {
    "dividend": {"zero_rates": [[0.3, 0.1], [1, 0.02]]},
    "foreign_rate": {"zero_rates": [[0.6, 0.01], [1, 0.08]]},
    "fx_volatility": 0.2,
    "fx_correlation": 0.5,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Heston, LocalVolatility])
def test_a_quanto_with_curves_takes_the_volatility_in_force(kind):
    """The variance falls from 0.16 towards 0.04 without noise, so the price is lognormal."""
    times = np.linspace(0, 1, 41)
    sigma = np.sqrt(0.04 + 0.12 * np.exp(-2 * times))
    variances = {"variance": 0.16, "mean_variance": 0.04, "reversion": 2, "vol_of_vol": 0}
    fields = variances | {"variance_correlation": 0}
    if kind is LocalVolatility:
        fields = {"surface": {"times": list(times), "volatilities": sigma[:, None].tolist()}}
    problem = straddle(
        dynamics=kind(spot=100, **fields, **CURVES),
        payoff=Call(strike=100, maturity=1),
        generator=Linear(rate=0.03),
    )
    estimate = quick(problem, 200, 2**15, 24)["upper"]
    growth = 0.08 - 0.02 - 0.1 * np.trapezoid(sigma, times)
    exact = black_scholes(
        "call", 100, 100, 1, np.trapezoid(sigma**2, times) ** 0.5, 0.03, 0.03 - growth
    )
    assert abs(estimate.value - exact) < 0.002 + 1.5 * estimate.error < 0.05


@pytest.mark.slow
def test_a_dividend_curve_under_two_rates_against_the_pde():
    market = BlackScholes(spot=100, volatility=0.3, dividend=[[0, 0.2], [0.33, "-5%"], [0.8, 0.1]])
    solution = quick(straddle(dynamics=market), 400, 2**16, 24)
    for estimate in map(solution.__getitem__, solution.sides):
        assert abs(estimate.value - estimate.reference) < 1.5 * estimate.error < 0.03
        assert abs(estimate.delta[0] - estimate.reference_delta[0]) < 1.6 * estimate.delta_error[0]
    assert np.all(np.abs(solution.backtest().query("hedge == 'learned'")["mean"]) < 0.25)


class OneTouch(Clause):
    def watched_level(self):
        return 120.0, 1

    def event(self, now):
        touched = tf.cast(now.touched, now.level.dtype)
        return Event(paid=10 * touched, survives=1 - touched)


@pytest.mark.slow
def test_a_users_clause_watches_a_level_continuously():
    problem = straddle(
        dynamics=BlackScholes(spot=100, volatility=0.3),
        payoff=ClausesOnly(maturity=1, clauses=[OneTouch(dates=1)]),
        generator=Linear(rate=0),
    )
    estimate, b = quick(problem, 200, 2**16, 24)["upper"], np.log(1.2) / 0.3
    exact = 10 * (ndtr(-b - 0.15) + ndtr(-b + 0.15) / 1.2)
    assert abs(estimate.value - exact) < 1.5 * estimate.error < 0.1


@pytest.mark.slow
def test_a_note_that_was_called_is_worth_its_last_payment(command):
    note = "payoff=note payoff.dates=[2027-04-10,2028-01-10] payoff.maturity=2028-01-10"
    terms = "payoff.autocall_level=1 payoff.initial_levels=90 payoff.payment_lag=10D"
    today = "valuation_date=2027-04-15 fixings={2027-04-10:95} hydra.run.dir=run"
    job = with_examples(f"{note} {terms} {today}".split())
    status, output, errors = command("bsde-run", *job, *TINY)
    assert (status, "It ended on 2027-04-10" in output) == (0, True), errors
    prices = [side["value"] for side in results_in("run")["y0"].values()]
    assert prices == pytest.approx(102 * np.exp(-np.array([0.04, 0.06]) * 5 / 365))
