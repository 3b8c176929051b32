"""Several time grids on the same Brownian paths."""

import numpy as np
import pytest
from helpers import straddle
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import Evaluation, Training, solve
from bsde_cli.solver.pricing.coupled_grids import Coarsening
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.support.tensors import tf


def coarsening_matrix(fine, coarse):
    grids = (Grid.through([1], steps, "float64") for steps in (fine, coarse))
    return Coarsening(*grids).normals(tf.eye(fine, dtype="float64")[None]).numpy()[0]


@given(st.integers(4, 60))
def test_coarsened_normals_stay_independent_and_standard(steps):
    for coarse in (steps // 2, steps):
        matrix = coarsening_matrix(2 * steps, coarse)
        assert matrix @ matrix.T == pytest.approx(np.eye(coarse))


def test_a_coarse_grid_follows_the_fine_path():
    draws = np.random.default_rng(0).standard_normal(12)
    fine_path = np.cumsum(draws) / 12**0.5
    coarse_path = np.cumsum(coarsening_matrix(12, 3) @ draws) / 3**0.5
    assert coarse_path == pytest.approx(fine_path[3::4])


def test_it_does_so_between_uneven_dates():
    coarse = Grid.through([0.13, 0.5, 1], 5, "float64")
    fine = coarse.scaled(4)
    draws = np.random.default_rng(0).standard_normal((1, fine.steps, 1))
    fewer = Coarsening(fine, coarse).normals(tf.constant(draws)).numpy()
    assert np.cumsum(fewer * coarse.dt**0.5) == pytest.approx(np.cumsum(draws * fine.dt**0.5)[3::4])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_extrapolation_adds_little_noise_on_an_odd_number_of_steps():
    estimate = solve(
        straddle(),
        side="upper",
        precision="high",
        time_steps=9,
        training=Training(batches=300),
        evaluation=Evaluation(paths=2**15),
    )["upper"]
    # 2 · fine - coarse on independent paths would have over twice the fine grid's standard error.
    assert estimate.stderr < 2 * estimate.bound_stderr
    assert estimate.bound < estimate.value
