"""Prices under a band of volatilities and correlations."""

from itertools import product

import numpy as np
import pytest
from helpers import black_scholes, job_of, problem_of, quick, results_in
from hypothesis import given, settings
from hypothesis import strategies as st

from bsde_cli import InputError, Solution, UncertainVolatility, solve
from bsde_cli.job.plan import JobSettings, make_plan
from bsde_cli.reference.lookup import find_reference
from bsde_cli.solver.engine import Engine, Observer
from bsde_cli.solver.model.gammas import of_a_matrix, of_two_halves
from bsde_cli.support.tensors import tf

BAND = "dynamics=uncertain_volatility"
TWO = "dynamics.dim=2 dynamics.correlation_low=-0.5 dynamics.correlation_high=0.5"
NARROW = "dynamics.volatility_low=0.1 dynamics.volatility_high=0.2"
AT_ZERO = "generator=linear generator.rate=0"


def covers(estimate, truth):
    return abs(estimate.value - truth) <= estimate.error


def band_of(rng, assets):
    low, ends = rng.uniform(0.05, 0.3, assets), np.sort(rng.uniform(-0.1, 0.95, 2))
    band = {
        "volatility_low": low.tolist(),
        "volatility_high": (low * rng.uniform(1, 3, assets)).tolist(),
    }
    dynamics = UncertainVolatility(
        spot=1, correlation_low=ends[0], correlation_high=ends[1], **band
    )
    return dynamics.as_process


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_the_worst_case_is_the_best_of_a_fine_grid(seed):
    rng = np.random.default_rng(seed)
    band, c = band_of(rng, 2), rng.normal(size=(2, 2, 1, 200))
    gammas = of_a_matrix(tf.constant(c + c.transpose(1, 0, 2, 3)))
    grid = np.array([*product(np.linspace(0, 1, 21), np.linspace(0, 1, 21), (0, 1))])
    most = band.hamiltonian(gammas, tf.constant(grid.T[..., None])).numpy().max(0)
    found = band.hamiltonian(gammas, band.worst_case(gammas)).numpy()[0]
    assert np.mean(most - found) < 1e-4
    assert np.abs(most - found).max() < 0.03


def test_the_worst_case_of_many_assets_may_be_a_mixed_corner():
    """The seller of a mean that is slightly convex wants volatile assets, but a calm mean."""
    shape = np.eye(7)[..., None, None] / 7 - np.linspace(1, 4, 40) / 49
    corners, missed = tf.constant(np.array([*product((0.0, 1.0), repeat=8)]).T[..., None]), []
    for seed in range(12):
        band = band_of(np.random.default_rng(seed), 7)
        middle = (band.low + band.high) / 2
        gammas = of_a_matrix(tf.constant(np.outer(middle, middle)[..., None, None] * shape))
        h = band.hamiltonian(gammas, corners).numpy()
        found = band.hamiltonian(gammas, band.worst_case(gammas)).numpy()
        missed.append(np.mean(h.max(0) - found) / np.ptp(h, axis=0).mean())
    assert np.mean(missed) < 0.0008


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(5, 9))
def test_two_bumps_give_a_diagonal_matrix_plus_one_of_rank_one(seed, assets):
    rng = np.random.default_rng(seed)
    p, own, k = rng.normal(size=(3, assets, 1, 4))
    c = tf.constant(rng.normal() * p[:, None] * p + np.eye(assets)[..., None, None] * own)
    found = of_two_halves(lambda v: tf.einsum("ijtp,djtp->ditp", c, v), tf.constant(p))
    whole, noise = of_a_matrix(c), band_of(rng, assets).correlations[1]
    np.testing.assert_allclose(found.diagonal, whole.diagonal, atol=2e-3)
    np.testing.assert_allclose(
        *(e.across(noise, tf.constant(k)) for e in (found, whole)), atol=2e-3
    )


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (
            "dynamics.volatility_low=0.3",
            r"volatility_low \(0.3\) is above dynamics.volatility_high",
        ),
        ("dynamics.volatility_low=[0.1,0.4]", "for asset 2"),
        ("dynamics.volatility_low=-0.1", "volatility_low.*must be positive"),
        ("dynamics.dim=2 dynamics.correlation_low=0.2", "give both"),
        (f"{TWO} dynamics.correlation=0.1", "or else dynamics.correlation alone"),
        ("dynamics.dim=2 dynamics.correlation_low=0.5 dynamics.correlation_high=0.2", "is above"),
        (
            "dynamics.dim=2 dynamics.correlation_low=0 dynamics.correlation_high=1.2",
            "correlation_high",
        ),
        (
            "dynamics.dim=3 dynamics.correlation_low=-0.6 dynamics.correlation_high=0",
            "correlation_low: below -0.5",
        ),
        (
            "dynamics.correlation_low=[[1],[0.9,1],[0.9,-0.9,1]] dynamics.correlation_high=0.9",
            "correlation_low: the matrix is not positive",
        ),
        ("payoff=put payoff.exercise=american", "payoff.exercise does not apply to a band"),
        ("payoff=note payoff.issuer_call=true", "payoff.issuer_call does not apply"),
        (
            "payoff=book payoff.trades=[{type:put,strike:90,maturity:1,exercise:4}]",
            "exercise does not",
        ),
        ("exposure.dates=4", "exposure.dates does not apply"),
        ("credit.own_intensity=0.01", "credit does not apply"),
        ("generator=hjb", "needs generator="),
        ("reference=nested", "reference=nested does not apply"),
        (
            "dynamics.names=[A] dynamics.volatility_low=0.1 dynamics.volatility_high=2.5",
            "volatility_high: .*%",
        ),
        (
            "dynamics.dim=2 dynamics.correlation_low=0 dynamics.correlation_high=1 greeks=all",
            "singular",
        ),
        ("dynamics.dim=501", "the limit is 500"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(overrides, words):
    with pytest.raises(InputError, match=words):
        job_of([BAND, *overrides.split()])


def test_a_table_may_give_the_band(saved):
    table = saved("name,spot,volatility low,volatility high\nA,10,15%,25%\nB,20,30%,40%\n")
    band = problem_of(f"{BAND} dynamics.table={table}").equation.process
    assert (band.low.tolist(), band.high.tolist()) == ([0.15, 0.3], [0.25, 0.4])


def test_the_hedge_does_not_lose_anywhere_in_the_band(tmp_path):
    problem = problem_of(f"{BAND} payoff=call_combo")
    solution = quick(problem, batches=300, paths=2**13, time_steps=96, side="upper")
    assert covers(upper := solution["upper"], 8.9105)
    assert upper.bound < 8.9105 and upper.error < 0.05
    solution.save(tmp_path)
    means = Solution.load(tmp_path).backtest().set_index("hedge")["mean"]
    assert abs(means["learned"]) < 0.06
    assert means[["learned_low", "learned_high", "learned_moving"]].min() > 1
    # Below the first strike the seller is short gamma, and near the second long.
    arrays = solution.plotted["upper"].arrays
    spots, shares = arrays["level"][:-1], arrays["volatility"]
    assert shares[abs(spots - 115) < 5].mean() > 0.98 > 0.02 > shares[abs(spots - 150) < 5].mean()
    assert "high end" in solution.plot("worst_case").get_suptitle()


@pytest.mark.slow
def test_a_band_of_no_width_is_black_scholes():
    band = "dynamics.volatility_low=0.2 dynamics.volatility_high=0.2"
    problem = problem_of(f"{BAND} {band} payoff=call payoff.maturity=1 {AT_ZERO}")
    found = quick(problem, paths=2**14, side="upper", greeks="all")["upper"]
    assert covers(found, black_scholes("call", 100, 100, 1, 0.2, 0))
    assert found.vega_high[0] == pytest.approx(39.70, abs=1.5 * found.vega_high_error[0])
    assert abs(found.vega_low[0]) < 0.2


@pytest.mark.slow
def test_each_end_has_the_vega_of_the_pde():
    problem = problem_of(f"{BAND} payoff=call_combo")
    found = solve(problem, side="lower", greeks="all")["lower"]

    def price(key, shift):
        moved = problem.dynamics.model_copy(update={key: getattr(problem.dynamics, key) + shift})
        return find_reference(problem.model_copy(update={"dynamics": moved}), "lower").value

    for end in ("low", "high"):
        truth = (price(f"volatility_{end}", 0.005) - price(f"volatility_{end}", -0.005)) / 0.01
        (value,), (error,) = getattr(found, f"vega_{end}"), getattr(found, f"vega_{end}_error")
        assert abs(value - truth) < error < 0.1 * abs(truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "truth", "widest"),
    [
        (
            "payoff=call payoff.barrier={kind:up_and_out,level:130} generator.rate=0.03",
            5.916,
            0.08,
        ),
        (
            "payoff=portfolio payoff.underlying=geometric_mean dynamics.dim=10 "
            "payoff.legs=[{kind:call,strike:95},{kind:call,strike:100,quantity:-2},"
            "{kind:call,strike:105}] "
            "dynamics.volatility_low=0.1 dynamics.volatility_high=0.3 generator.rate=0.02",
            3.0704,
            0.03,
        ),
    ],
)
def test_the_error_covers_what_the_worst_case_falls_short_by(overrides, truth, widest):
    problem = problem_of(f"{BAND} generator=linear payoff.maturity=1 {overrides}")
    found = solve(problem, side="upper", reference="none")["upper"]
    assert covers(found, truth)
    assert found.error < widest


@pytest.mark.slow
def test_a_book_costs_less_than_its_trades(command):
    trades = "[{type:call,strike:90,maturity:1},{type:call,strike:110,maturity:1,quantity:-1}]"
    sizes = "time_steps=100 training.batches=500 evaluation.paths=16384 plots=false"
    job = f"{BAND} {NARROW} {AT_ZERO} payoff=book payoff.trades={trades} {sizes} hydra.run.dir=run"
    status, printed, _ = command("bsde-run", *job.split())
    assert status == 0 and "netting saves" in printed
    results = results_in("run")
    for side, truth, sigmas in (("upper", 11.2045, (0.2, 0.1)), ("lower", 7.8159, (0.1, 0.2))):
        long, short = (
            black_scholes("call", 100, k, 1, e, 0) for k, e in zip((90, 110), sigmas, strict=True)
        )
        found = results["netting"][side]
        assert found["sum_of_trades"] == pytest.approx(long - short, abs=1e-3)
        assert found["saving"] == pytest.approx(
            abs(long - short - truth), abs=found["saving_error"]
        )


@pytest.mark.slow
def test_a_band_of_correlations():
    spreads = (
        f"{{type:call,strike:0,maturity:1,underlying:sum,weights:[{w},1],quantity:{q}}}"
        for w, q in ((-0.9, 1), (-1.1, -1))
    )
    problem = problem_of(
        f"{BAND} {TWO} {NARROW} {AT_ZERO} payoff=book payoff.trades=[{','.join(spreads)}]"
    )
    engine = Engine(problem.equation, make_plan(problem, JobSettings(side="upper")))
    found = engine.run(Observer()).estimates["upper"]
    assert covers(found, 12.857)
    assert found.error < 0.04
