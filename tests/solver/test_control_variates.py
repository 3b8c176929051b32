"""Each variate against its definition. Means are taken by quadrature over two normals."""

import numpy as np
import pytest
from helpers import straddle
from scipy.special import ndtr

from bsde_cli import CEV, BlackScholes, Brownian, Call, Dynamics, Heston
from bsde_cli.solver.networks.discontinuity_variate import DigitalAndCall, discontinuity_variate
from bsde_cli.solver.networks.gamma_variate import GammaTerms, gamma_variate
from bsde_cli.support.tensors import tf

DT = 0.01
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
DRAWS = np.stack(np.meshgrid(NODES, NODES)).reshape(2, 1, -1)
PROBABILITIES = np.outer(WEIGHTS, WEIGHTS).ravel() / (2 * np.pi)


class FullMatrix(Dynamics):
    def drift_at(self, t, x):
        return 0.0

    def diffusion_at(self, t, x):
        return np.array([[10.0, 5], [-3, 20]])[:, :, None, None] * tf.ones_like(x)


PAIR = BlackScholes(spot=[90, 110], volatility=[0.2, 0.4], correlation=0.7, drift=0.03)
HESTON = Heston(
    spot=100,
    variance=0.04,
    mean_variance=0.09,
    reversion=1,
    vol_of_vol=0.8,
    variance_correlation=-0.7,
    drift=0.03,
)
MARKETS = [FullMatrix(spot=[100, 95]), PAIR, HESTON]


def step_from_the_spot(dynamics):
    """The arguments t, dt, x and dw, with a path for each node of the quadrature."""
    x = np.array([*dynamics.each("spot"), *dynamics.factors_at_start()])[:, None, None]
    dw = DT**0.5 * DRAWS[: len(x)]
    return tf.zeros((1, 1), "float64"), DT, tf.constant(x + 0 * dw), tf.constant(dw)


def number(value):
    return tf.constant([[value]], "float64")


def assert_is_a_control_variate(variate):
    variate = variate.numpy()[0]
    deviation = np.sqrt(variate**2 @ PROBABILITIES)
    assert deviation > 1e-4
    assert np.abs([variate, *(variate * DRAWS[:, 0])] @ PROBABILITIES).max() < 1e-8 * deviation


@pytest.mark.parametrize("dynamics", MARKETS, ids=lambda each: type(each).__name__)
def test_the_gamma_variate_has_mean_zero_and_no_delta(dynamics):
    coefficients = np.random.default_rng(0).normal(size=(4, dynamics.assets, 1, 1))
    terms = GammaTerms(number(0.7), *map(tf.constant, coefficients))
    assert_is_a_control_variate(
        gamma_variate(dynamics.as_process, [terms], *step_from_the_spot(dynamics))
    )


def test_the_gamma_variate_can_cancel_all_that_a_hedged_square_leaves():
    """For g = (X1 + X2)² and normal assets, the hedge leaves (ΔX1 + ΔX2)² less its mean."""
    dynamics = Brownian(spot=[0, 0], volatility=[1, 2], correlation=0.5)
    t, dt, x, dw = step_from_the_spot(dynamics)
    move, variance = tf.reduce_sum(dynamics.as_process.shock(t, x, dw), 0), 1 + 4 + 2 * 0.5 * 2
    ones = tf.ones((2, 1, 1), "float64")
    terms = GammaTerms(number(1.0), ones, 0 * ones, 4 * variance**0.5 * ones, 0 * ones)
    variate = gamma_variate(dynamics.as_process, [terms], t, dt, x, dw)
    assert np.allclose(variate, move**2 - variance * dt)


@pytest.mark.parametrize("underlying", ["min", "max", "mean"])
@pytest.mark.parametrize("dynamics", MARKETS, ids=lambda each: type(each).__name__)
def test_the_discontinuity_variate_has_mean_zero_and_no_delta(dynamics, underlying):
    pooled = {"underlying": underlying} if dynamics.assets > 1 else {}
    problem = straddle(dynamics=dynamics, payoff=Call(strike=100, maturity=1, **pooled))
    terms = DigitalAndCall(97.0, number(0.05), number(1.3), number(-0.6))
    variate = discontinuity_variate(problem.equation, [terms], *step_from_the_spot(dynamics))
    assert_is_a_control_variate(variate)


@pytest.mark.parametrize("underlying", ["min", "max", "mean"])
def test_an_asset_that_is_absorbed_at_zero_adds_no_bias(underlying):
    market = CEV(spot=[100, 100], volatility=0.5, drift=0)
    problem = straddle(dynamics=market, payoff=Call(strike=100, maturity=1, underlying=underlying))
    t, dt, x, dw = step_from_the_spot(market)
    terms = DigitalAndCall(50.0 if underlying == "mean" else 97.0, *map(number, (0.05, 1.3, -0.6)))
    one_absorbed = x * np.array([0, 1])[:, None, None]
    assert_is_a_control_variate(
        discontinuity_variate(problem.equation, [terms], t, dt, one_absorbed, dw)
    )
    assert not np.any(discontinuity_variate(problem.equation, [terms], t, dt, 0 * x, dw))


def test_the_discontinuity_variate_is_the_hedged_change_of_bacheliers_prices():
    dynamics, level, left = Brownian(spot=100, volatility=20), 103.0, 0.25
    t, dt, x, dw = step_from_the_spot(dynamics)

    def prices(spot, tau):
        width = 20 * np.sqrt(tau)
        d = (spot - level) / width
        return np.array([ndtr(d), width * (d * ndtr(d) + np.exp(-d * d / 2) / np.sqrt(2 * np.pi))])

    move, today = 20 * dw.numpy()[0, 0], np.full(1, 100.0)
    deltas = (prices(today + 1e-4, left) - prices(today - 1e-4, left)) / 2e-4
    hedged = prices(today + move, left - dt) - prices(today, left) - deltas * move
    terms = DigitalAndCall(level, number(left), number(5.0), number(20 * left**0.5))
    variate = discontinuity_variate(straddle(dynamics=dynamics).equation, [terms], t, dt, x, dw)
    assert np.allclose(variate[0], 5 * hedged[0] + hedged[1], atol=1e-7)
