"""Early exercise, against the PDE, a lattice and published intervals."""

import io

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
from helpers import quick, results_in, straddle

from bsde_cli import (
    CEV,
    Barrier,
    BlackScholes,
    Call,
    Evaluation,
    Leg,
    Linear,
    Payoff,
    Portfolio,
    Put,
    Solution,
    Straddle,
    Training,
    solve,
)
from bsde_cli.reference.lookup import find_reference

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def put(spot=36, exercise="american"):
    return straddle(
        dynamics=BlackScholes(spot=spot, volatility=0.2),
        payoff=Put(strike=40, maturity=1, exercise=exercise),
        generator=Linear(rate=0.06),
    )


def call_on_maximum(**market):
    return straddle(
        dynamics=BlackScholes(**{"spot": 100, "volatility": 0.2, "dividend": 0.1} | market),
        payoff=Call(strike=100, maturity=3, exercise=9),
        generator=Linear(rate=0.05),
    )


def assert_covers(estimate, truth, within):
    """With a third standard error, since the truth lies near the low end of many 95% bars."""
    assert estimate.low - estimate.stderr <= truth <= estimate.high + estimate.stderr
    assert abs(estimate.value - truth) - estimate.stderr <= estimate.error < within


@pytest.mark.slow
def test_an_american_straddle_on_both_sides_from_the_command_line(command, tmp_path):
    sizes = ["time_steps=32", "training.batches=800", "evaluation.paths=32768"]
    status, output, _ = command("bsde-run", "payoff.exercise=american", *sizes, "hydra.run.dir=run")
    solution, backtests = Solution.load("run"), results_in("run")["backtest"]
    assert (status, solution.warnings) == (0, [])
    for side, price, delta in (("upper", 24.2868, 0.2099), ("lower", 23.5016, 0.2018)):
        assert_covers(solution[side], price, 0.04)
        assert solution[side].delta == pytest.approx([delta], abs=0.01)
        assert f"{solution[side].high:.4f}"[:-1] in output
        assert abs(backtests[side]["learned"]["mean"]) < 0.15
        assert backtests[side]["learned"]["std"] < 1.05 * backtests[side]["pde"]["std"]
    assert "upper: low is a true bound" in output
    assert "lower: low rests on the learned borrow/lend policy" in output
    assert {"exercise_region", "exercise_times"} < {p.stem for p in tmp_path.glob("run/plots/*")}

    drawn = np.load("run/plot_data.npz")
    times, level, takes, boundary = (
        drawn[f"upper/exercise/{name}"] for name in ("times", "level", "takes", "boundary")
    )
    assert np.mean(takes == (level < np.interp(times, *boundary.T)[:, None])) > 0.97


@pytest.mark.slow
def test_two_assets_match_the_binomial_value():
    estimate = quick(call_on_maximum(dim=2), 600, 2**15, None, network="pooled")["upper"]
    assert_covers(estimate, 13.902, 0.03)
    assert estimate.rests_on == {"low": [], "high": []}


@pytest.mark.parametrize("rate", [1e-12, 0.5], ids=["untrained", "scrambled"])
def test_with_one_rate_the_bounds_hold_however_poor_the_networks_are(rate):
    training = Training(batches=2, learning_rate=rate)
    solution = solve(put(exercise=5), training=training, evaluation=Evaluation(paths=2**15))
    estimate = solution["upper"]
    assert estimate.low + 0.1 < estimate.reference < estimate.high - 0.1
    assert any("the two bounds are" in warning for warning in solution.warnings)


@pytest.mark.slow
def test_a_contract_worth_more_dead_is_exercised_at_once():
    solution = quick(put(spot=28), 300, 4096, 16)
    estimate = solution["upper"]
    assert (estimate.value, estimate.low, estimate.delta) == (12, 12, [-1])
    assert estimate.exercise_now
    assert not solution.backtest()["std"].any()


@pytest.mark.slow
def test_just_outside_the_exercise_region_delta_is_not_the_payoffs():
    """Exercise today beats every later date of the grid, yet a shorter wait is better still."""
    solution = solve(put(spot=33.3), greeks="all")
    estimate = solution["upper"]
    assert not estimate.exercise_now
    assert abs(estimate.delta[0] - estimate.reference_delta[0]) < estimate.delta_error[0] < 0.02
    assert estimate.gamma_error[0] > abs(estimate.gamma[0])  # It jumps to zero at the boundary.


@pytest.mark.slow
def test_the_bounds_of_an_american_put_hold_for_untrained_networks():
    training = Training(batches=1, learning_rate=1e-12)
    estimate = solve(put(), training=training, evaluation=Evaluation(paths=2**15))["upper"]
    assert estimate.low < 4.4867 < estimate.high


def american(*legs, **terms):
    legs = [Leg(kind=kind, strike=strike, quantity=size) for kind, strike, size in legs]
    return Portfolio(legs=legs, maturity=1, exercise="american", **terms)


AGAINST_THE_PDE = {
    "a digital, which converges like the root of the step": (
        {"payoff": american(("digital_call", 115, 10))},
        0.35,
    ),
    "a payoff that may be negative, at spot 5000": (
        {
            "dynamics": BlackScholes(spot=5000, volatility=0.2, dividend=0.05),
            "payoff": american(("call", 5200, 1), ("put", 4700, -1)),
        },
        12,
    ),
    "CEV at spot 1.1": (
        {"dynamics": CEV(spot=1.1, volatility=0.6), "payoff": american(("put", 1.1, 1))},
        0.0005,
    ),
    "a knock-out": (
        {
            "payoff": american(
                ("call", 100, 1), barrier=Barrier(kind="up_and_out", level=130, dates=[0.33, 1])
            )
        },
        0.02,
    ),
    "uneven dates and a geometric mean": (
        {
            "dynamics": BlackScholes(dim=8, spot=100, volatility=0.3, correlation=0.5),
            "payoff": Straddle(
                strike=100, maturity=1, underlying="geometric_mean", exercise=[0.2, 0.27, 0.8]
            ),
        },
        0.02,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", AGAINST_THE_PDE)
def test_other_contracts(name):
    parts, within = AGAINST_THE_PDE[name]
    estimate = quick(straddle(**parts), 1000, 2**16, None, side="lower")["lower"]
    assert_covers(estimate, estimate.reference, within)


class Exchange(Payoff):
    def value(self, x):
        return tf.nn.relu(x[0] - x[1])


@pytest.mark.slow
def test_a_users_own_payoff():
    """Counted in the second asset, this is a call on the ratio of the two."""
    problem = straddle(
        dynamics=BlackScholes(spot=100, volatility=[0.2, 0.3], dividend=[0.08, 0], correlation=0.5),
        payoff=Exchange(maturity=1, exercise=6),
        generator=Linear(rate=0.04),
    )
    ratio = straddle(
        dynamics=BlackScholes(spot=100, volatility=0.07**0.5, dividend=0.08),
        payoff=Call(strike=100, maturity=1, exercise=6),
        generator=Linear(rate=0),
    )
    assert_covers(
        quick(problem, 1000, 2**15, None)["upper"], find_reference(ratio, "upper").value, 0.03
    )


@pytest.mark.slow
def test_fifty_unlike_assets_lie_in_the_published_interval():
    problem = call_on_maximum(volatility=0.1 + np.arange(1, 51) / 100)
    estimate = quick(problem, 1000, 2**14, None)["upper"]
    assert 227.247 < estimate.low < estimate.high < min(228.605, estimate.low + 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["backward_intermediate", "backward_staged"])
def test_a_random_start_says_whether_to_exercise(command, method):
    job = ["experiment=american_put", f"method={method}", "time_steps=24", "training.batches=2000"]
    assert command("bsde-run", *job, "evaluation.paths=16384", "hydra.run.dir=run")[0] == 0
    assert_covers(Solution.load("run")["upper"], 4.4867, 0.02)
    spots, surface = [28, 32, 37, 44], find_reference(put(), "upper").surface
    for time in (0, 0.5):
        output = command("bsde-price", "run", "--spot", *spots, "--time", time)[1]
        quotes = pd.read_csv(io.StringIO(output))
        assert list(quotes["exercise"]) == [True, True, False, False]
        assert list(quotes["value"]) == pytest.approx(surface.value(spots, time), abs=0.06)
        assert list(quotes["delta"]) == pytest.approx(surface.delta(spots, time), abs=0.03)
