"""How fast an error in the price can change with each input, which bounds its effect on a Greek."""

from typing import NamedTuple

import numpy as np

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.gauge import Gauge
from bsde_cli.solver.model.grid import Grid
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.model.paths import Stream, at_spot
from bsde_cli.support.tensors import Array, tf

_DRAWS = 128
_RECOVERED = 0.01
_CLEAR = 4.0  # deviations of a step
_LEAST_SHARE = 1e-4


class Steepness(NamedTuple):
    of_greek: dict[str, Array]
    sees_every_asset: bool  # or some portfolio does not move at the spot, and leaves no trace


def steepness(model: Model) -> Steepness:
    """A derivative of an expectation is at most its size times the deviation of the score."""
    problem, dynamics, maturity = model.problem, model.problem.dynamics, model.grid.dates[-1]
    horizon = (maturity * problem.terms.dates[0]) ** 0.5
    t, x, _ = at_spot(problem, _DRAWS, model.grid.dtype)
    draws = np.random.default_rng([model.design.seed, Stream.PILOT]).standard_normal(x.shape)
    score = dynamics.score(t, x, tf.constant(draws, x.dtype))
    missed = np.abs(dynamics.exposure(t, x, score) - draws).mean((1, 2)).max()
    scores = dynamics.traded_rows(score).numpy()[:, 0].astype(float) / horizon**0.5
    of_greek = {
        "delta": scores.std(1),
        "delta_sum": scores.sum(0).std(),
        "gamma": scores.var(1),
        "rho": maturity * (1 + (dynamics.each("spot") @ scores).std()),
        "theta": np.array(1 / horizon),
    }
    if (volatility := dynamics.volatility_of_each()) is not None:
        of_greek["vega"] = 2 / np.where(volatility > 0, volatility, np.inf)
    return Steepness(of_greek, missed < _RECOVERED and not dynamics.noise.is_singular())


def clear_share(problem: Problem, grid: Grid) -> float:
    """The share of the first step within which no watched level is reached. Gamma and theta are
    read from that step, and hold only if the value is smooth all through it."""
    if not problem.terms.watches:
        return 1.0
    gauge, (t, x, _) = Gauge(problem), at_spot(problem, 1, grid.dtype)
    position, deviation, _ = gauge.read(t, x)
    distances = [
        (position - gauge.of_level(watch.level)) / deviation for watch in problem.terms.watches
    ]
    return float(np.clip((np.abs(distances).min() / _CLEAR) ** 2 / grid.edges[1], _LEAST_SHARE, 1))
