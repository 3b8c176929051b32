"""The probability that a Brownian bridge reaches a barrier within one step."""

import numpy as np
import pytest
import tensorflow as tf
from helpers import straddle

from bsde_cli import Barrier, BlackScholes, Call, Dynamics, LocalVolatility
from bsde_cli.solver.simulation.bridge import crossing_probabilities, draw_crossings

STEP = 0.1


def crossing(dynamics, start, end):
    barrier = Barrier(kind="down_and_out", level=90)
    payoff = Call(strike=80, maturity=1, underlying="min", barrier=barrier)
    ends = (tf.constant(np.reshape(each, (-1, 1, 1)), "float64") for each in (start, end))
    problem, t = straddle(dynamics=dynamics, payoff=payoff), tf.zeros((1, 1), "float64")
    return crossing_probabilities(problem.equation, t, STEP, *ends)[0].numpy().item()


def by_reflection(start, end, variance=0.09 * STEP):
    return np.exp(-2 * np.log(start / 90) * np.log(end / 90) / variance)


def test_one_asset_against_a_finely_simulated_bridge():
    """The barrier is shifted by 0.5826 deviations of a step (Broadie, Glasserman and Kou)."""
    deviation = 0.3 * (STEP / 200) ** 0.5
    walk = np.random.default_rng(0).normal(0, deviation, (200, 20_000)).cumsum(0)
    bridge = np.log(95) + walk + np.arange(1, 201)[:, None] / 200 * (np.log(97 / 95) - walk[-1])
    crossed = np.mean(bridge.min(0) < np.log(90) + 0.5826 * deviation)
    market = BlackScholes(spot=100, volatility=0.3)
    assert crossing(market, 95, 97) == pytest.approx(crossed, abs=0.01)


class SharedNoise(Dynamics):
    """The first two assets move as one, which only σ says."""

    positive = True

    def drift_at(self, t, x):
        return 0 * x

    def diffusion_at(self, t, x):
        loadings = 0.3 * np.array([[1, 0, 0], [1, 0, 0], [0, 0, 1]])
        return loadings[..., None, None] * x[:, None]


@pytest.mark.parametrize(
    "market",
    [
        BlackScholes(spot=100, volatility=0.3, correlation=[[1], [1, 1], [0, 0, 1]]),
        SharedNoise(spot=100, dim=3),
    ],
    ids=["correlation", "diffusion"],
)
def test_assets_that_move_as_one_count_once_and_an_independent_one_adds(market):
    twins, third = by_reflection(95, 97), by_reflection(99, 98)
    assert crossing(market, [95, 95, 1000], [97, 97, 1000]) == pytest.approx(twins)
    either = 1 - (1 - twins) * (1 - third)
    assert crossing(market, [95, 95, 99], [97, 97, 98]) == pytest.approx(either)


def test_the_variance_is_that_of_the_whole_step():
    surface = {"times": [0, STEP / 2, STEP], "volatilities": [[0.2], [0.8], [0.2]]}
    expected = by_reflection(95, 97, (0.04 + 0.16 + 0.64) / 3 * STEP)
    assert crossing(LocalVolatility(spot=100, surface=surface), 95, 97) == pytest.approx(expected)


def test_one_uniform_gives_independent_crossings_on_successive_steps():
    draws, chances, steps = [tf.constant(np.arange(0.5, 1e5) / 1e5)], (0.3, 0.6, 0.2), []
    for p in chances:
        (crossed,), draws = draw_crossings([tf.constant(p, "float64")], draws)
        steps.append(crossed.numpy())
    found = np.bincount(np.array([4, 2, 1]) @ steps, minlength=8) / 1e5
    first, second, third = ([1 - p, p] for p in chances)
    assert found == pytest.approx(np.kron(first, np.kron(second, third)), abs=1e-4)
