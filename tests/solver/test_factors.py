"""A state that is more than its traded assets."""

import numpy as np
import pytest
import tensorflow as tf
from helpers import black_scholes, quick, straddle

from bsde_cli import Call, Dynamics, Linear


class WanderingVolatility(Dynamics):
    """The volatility is 0.25 exp(factor), and the factor a Brownian motion of its own."""

    positive = True

    def factors_at_start(self):
        return [0.0]

    def drift_at(self, t, x):
        return tf.stack([0.1 * x[0], 0 * x[1]])

    def diffusion_at(self, t, x):
        return tf.stack([0.25 * tf.exp(x[1]) * x[0], 0 * x[1] + 0.6])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_factor_is_seen_and_controlled_for_but_never_traded():
    problem = straddle(
        dynamics=WanderingVolatility(spot=100),
        payoff=Call(strike=100, maturity=1),
        generator=Linear(rate=0.03),
    )
    solution = quick(problem, 600, 2**16, precision="high")
    # Given the volatility's path, the price is Black and Scholes's.
    factor = np.random.default_rng(0).normal(0, 0.6 / 200**0.5, (200, 25_000))
    factor = np.hstack([factor, -factor]).cumsum(0)
    volatility = 0.25 * np.sqrt(
        np.trapezoid(np.exp(2 * np.vstack([0 * factor[0], factor])), axis=0) / 200
    )
    prices = black_scholes("call", 100, 100, 1, volatility, 0.03)
    estimate = solution["upper"]
    assert estimate.value == pytest.approx(prices.mean(), abs=0.04)
    assert solution.hedge([100, 110]).shape == (2, 1)
    learned = solution.backtest().iloc[0]
    assert estimate.residual_variance < prices.var() / 4 < learned["std"] ** 2 / 4
