import numpy as np
import pytest
from helpers import straddle
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from bsde_cli import CEV, BlackScholes, Dynamics
from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.processes.correlation import Correlation
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.paths import simulate
from bsde_cli.solver.simulation.random_numbers import Stream, normals, random_key
from bsde_cli.support.tensors import tf

KEY = (0, Stream.PILOT, 0)
MIXING = np.array([[1.0, 0.5], [-0.3, 2.0]])


class FullMatrix(Dynamics):
    def drift_at(self, t, x):
        return 0.0

    def diffusion_at(self, t, x):
        return MIXING[:, :, None, None] * tf.ones_like(x)


def test_compiled_streams_are_normal_and_independent():
    draw = tf.function(
        lambda key: normals(key, (50_000,), "float32"), jit_compile=True, autograph=False
    )
    keys = [(0, Stream.TRAINING, 0), (0, Stream.TRAINING, 1), (0, Stream.EVALUATION, 0)]
    keys += [(1, Stream.TRAINING, 0), (2**32, Stream.TRAINING, 0)]
    draws = np.array([draw(random_key(*key)) for key in keys])
    assert np.abs(np.corrcoef(draws) - np.eye(len(keys))).max() < 0.02
    assert kstest(draws.ravel(), "norm").pvalue > 1e-3


@given(st.integers(2, 6), st.floats(0, 1), st.booleans())
def test_mixing_gives_the_correlation(dim, share, as_matrix):
    number = -1 / (dim - 1) * (1 - share) + share
    matrix = np.where(np.eye(dim, dtype=bool), 1, number)
    root = Correlation(matrix if as_matrix else number, dim, dim).mix(
        tf.eye(dim, dtype="float64")[:, None]
    )
    assert np.allclose(root[:, 0] @ tf.transpose(root[:, 0]), matrix)


@pytest.mark.parametrize("scheme", ["exact", "euler"])
def test_black_scholes_mean(scheme):
    dynamics = BlackScholes(spot=[1, 50], volatility=0.1, drift=[0.5, -0.2], scheme=scheme)
    paths = simulate(
        straddle(dynamics=dynamics).equation,
        Grid((1.0,), (2,), "float64"),
        random_key(*KEY),
        50_000,
    )
    drift = dynamics.each("drift")
    growth = np.exp(drift) if scheme == "exact" else (1 + drift / 2) ** 2
    assert np.mean(paths.end.x[:, -1], 1) == pytest.approx([1, 50] * growth, rel=0.002)


def test_a_small_mean_move_keeps_its_digits_in_float32():
    x = tf.constant([[[1.1]]])
    move = BlackScholes(spot=1.1, volatility=0.1).as_process.mean_move(0.004, x, 0.005 * x)
    assert move.numpy().item() == pytest.approx(1.1 * np.expm1(2e-5), rel=1e-5)


def test_cev_paths_stay_at_zero_as_often_as_theory_says():
    problem = straddle(dynamics=CEV(spot=100, volatility=1.0, drift=0))
    x = (
        simulate(problem.equation, Grid((2.0,), (200,), "float32"), random_key(*KEY), 5000)
        .end.x[0]
        .numpy()
    )
    assert np.isfinite(x).all()
    assert (x[1:][x[:-1] == 0] == 0).all()
    assert np.mean(x[-1] == 0) == pytest.approx(np.exp(-1), abs=0.03)


def test_full_matrix_diffusion():
    dynamics = FullMatrix(spot=[0, 0], correlation=0.3)
    t, (x, delta, dw) = (
        tf.zeros((1, 1), "float64"),
        tf.random.stateless_normal((3, 2, 1, 5), (0, 0), dtype="float64"),
    )
    gains = tf.reduce_sum(delta * dynamics.as_process.shock(t, x, dw), 0)
    assert np.allclose(gains, tf.reduce_sum(dynamics.as_process.exposure(t, x, delta) * dw, 0))
    variances = np.diag(MIXING @ [[1, 0.3], [0.3, 1]] @ MIXING.T)
    assert np.allclose(dynamics.as_process.local_deviation(t, x)[:, 0, 0] ** 2, variances)


@given(st.floats(0, 1.5), st.floats(0.01, 1))
def test_a_step_takes_the_mean_of_the_curve(t, dt):
    curve = Curve([(0, -0.01), (0.4, 0.05), (0.45, 0.02)])
    mean = curve.over_step(*(tf.constant([[v]], "float64") for v in (t, dt)))
    assert mean.numpy().item() == pytest.approx(
        curve.at(np.linspace(t, t + dt, 20001)).mean(), abs=1e-5
    )
