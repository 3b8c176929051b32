import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtri
from scipy.stats import qmc

from bsde_cli import Heston

DRAWS = ndtri(qmc.Sobol(2, rng=0).random(2**16)).T[:, None]


@settings(max_examples=15)
@given(
    variance=st.sampled_from([0, 0.001, 0.04, 0.5]),
    reversion=st.sampled_from([0.1, 1.5, 10]),
    vol_of_vol=st.sampled_from([0, 0.3, 1.5]),
    correlation=st.sampled_from([-1, -0.7, 0.5]),
    dt=st.sampled_from([0.01, 0.25]),
)
def test_a_step_has_the_exact_moments(variance, reversion, vol_of_vol, correlation, dt):
    market = Heston(
        spot=100,
        drift=0.03,
        variance=variance,
        mean_variance=0.04,
        reversion=reversion,
        vol_of_vol=vol_of_vol,
        variance_correlation=correlation,
    )
    x = tf.constant([[[100.0]], [[variance]]], tf.float64)
    advance = tf.function(
        market.as_process.advance, autograph=False
    )  # a graph is stricter about dtypes
    moved = advance(0.0, dt, x, tf.constant(DRAWS * dt**0.5), market.drift_at(0.0, x))
    price, after = moved.numpy()[:, 0]
    kept = np.exp(-reversion * dt)
    spread = vol_of_vol**2 * (1 - kept) / reversion * (variance * kept + 0.02 * (1 - kept))
    assert after.min() >= 0
    assert price.mean() == pytest.approx(100 * np.exp(0.03 * dt), rel=2e-4)
    assert after.mean() == pytest.approx(0.04 + (variance - 0.04) * kept, rel=0.02)
    assert after.var() == pytest.approx(spread, rel=0.1, abs=1e-10)


@pytest.mark.parametrize("correlation", [-0.7, 0.5])
def test_the_score_of_the_price_gives_the_derivative_of_any_mean(correlation):
    """The step is so long that the variance often ends at zero."""
    fields = {"variance": 0.04, "mean_variance": 0.04, "reversion": 0.5, "vol_of_vol": 1}
    market = Heston(spot=100, drift=0, variance_correlation=correlation, **fields)
    dt, x = 0.16, tf.constant([[[100.0]], [[0.04]]], tf.float64)
    dw = tf.constant(DRAWS * dt**0.5)
    price = market.as_process.advance(0.0, dt, x, dw, market.drift_at(0.0, x))[0].numpy()
    score = market.as_process.step_noise(0.0, dt, x, dw).score[0].numpy()
    by_likelihood_ratio = np.mean(np.maximum(price - 104, 0) * score)
    assert by_likelihood_ratio == pytest.approx(np.mean((price > 104) * price / 100), abs=0.002)
