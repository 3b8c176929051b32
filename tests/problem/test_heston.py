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
    advance = tf.function(market.advance, autograph=False)  # a graph is stricter about dtypes
    moved = advance(0.0, dt, x, tf.constant(DRAWS * dt**0.5), market.drift_at(0.0, x))
    price, after = moved.numpy()[:, 0]
    kept = np.exp(-reversion * dt)
    spread = vol_of_vol**2 * (1 - kept) / reversion * (variance * kept + 0.02 * (1 - kept))
    assert after.min() >= 0
    assert price.mean() == pytest.approx(100 * np.exp(0.03 * dt), rel=2e-4)
    assert after.mean() == pytest.approx(0.04 + (variance - 0.04) * kept, rel=0.02)
    assert after.var() == pytest.approx(spread, rel=0.1, abs=1e-10)
