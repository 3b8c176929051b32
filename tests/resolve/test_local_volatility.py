import numpy as np
import pytest
import tensorflow as tf
from helpers import straddle
from hypothesis import given, settings
from hypothesis import strategies as st

from bsde_cli import Call, Linear, LocalVolatility
from bsde_cli.fbsde.processes.surface_table import SurfaceTable
from bsde_cli.reference.lookup import find_reference
from bsde_cli.spec.dynamics.volatility_surface import VolatilitySurface


@settings(max_examples=20)
@given(st.integers(0, 99), st.floats(0, 1.5), st.floats(1e-6, 1))
def test_a_step_has_the_mean_variance_of_all_the_times_that_it_passes(seed, t, dt):
    rng = np.random.default_rng(seed)
    surfaces = [
        VolatilitySurface(
            times=np.sort(rng.uniform(0, 2, times)).tolist(),
            spots=np.sort(rng.uniform(50, 150, spots)).tolist(),
            volatilities=rng.uniform(0.1, 1.5, (times, spots)).tolist(),
        )
        for times, spots in rng.integers(1, 6, (2, 2))
    ]
    starts, x = np.array([[t], [t / 2]]), rng.uniform(40, 160, (2, 2, 3))
    found = SurfaceTable(surfaces := [each.nodes() for each in surfaces]).root_mean_square(
        tf.constant(starts), dt, tf.constant(x)
    )
    for (asset, step), _ in np.ndenumerate(x[..., 0]):
        times = starts[step] + dt * (np.arange(400) + 0.5) / 400
        squares = [surfaces[asset].at(time, x[asset, step]) ** 2 for time in times]
        assert found[asset, step].numpy() ** 2 == pytest.approx(np.mean(squares, 0), rel=2e-3)


def test_steps_end_around_a_short_event_but_not_at_every_time_of_a_smooth_surface():
    times = np.linspace(0, 1, 11).tolist()
    volatilities = [[0.2 + 0.1 * time] for time in times]

    def market(**fields):
        surface = {"times": times, "volatilities": volatilities}
        return LocalVolatility(spot=100, surface=surface, **fields)

    assert market().market_dates() == []
    volatilities[4] = [0.9]
    assert market().market_dates() == times[3:6]
    assert market(step_ends=[0.25]).market_dates() == (0.25,)


def test_the_reference_resolves_a_narrow_notch():
    """The value is that of a separate finite-difference solver."""
    surface = {
        "times": [0.01, 0.03, 0.1],
        "spots": [90, 97, 100, 102.5, 106, 112],
        "volatilities": [
            [2.8, 2.7, 1.4, 0.02, 0.5, 2.0],
            [1.0, 0.1, 0.05, 0.08, 0.2, 0.3],
            [0.4, 0.15, 0.12, 0.15, 0.12, 0.1],
        ],
    }
    market, call = LocalVolatility(spot=100, surface=surface), Call(strike=100, maturity=0.1)
    problem = straddle(dynamics=market, payoff=call, generator=Linear(rate=0.03))
    assert find_reference(problem, "upper").value == pytest.approx(3.082, abs=0.002)
