"""Where and when the learned rule exercises, as arrays for plots."""

from collections.abc import Sequence

import numpy as np

from bsde_cli.problem.problem import Problem
from bsde_cli.reference.surface import Surface
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.pricing.trajectories import Trajectories
from bsde_cli.support.tensors import Array, tf

_PLOTTED_PATHS = 400
_PLOTTED_DATES = 100
_TOUCHING = 1e-9  # relative to the largest offer


def exercise_arrays(
    model: Model, chunks: Sequence[Trajectories], at_once: bool, pde: Surface | None
) -> dict[str, Array]:
    """The region shows the rule on every date of a path, and the shares its first exercise."""
    assert model.rule
    dates = model.rule.schedules[0]
    steps = np.searchsorted(model.grid.edges, dates)
    takes = np.hstack([paths.takes[steps] for paths in chunks])
    shares = np.hstack([paths.exercised[steps] for paths in chunks]).mean(1)
    shown = slice(None, None, max(-(-len(steps) // _PLOTTED_DATES), 1))
    x = np.concatenate([paths.x[:, steps[shown], :_PLOTTED_PATHS] for paths in chunks], -1)
    level = model.problem.payoff.underlying_level(tf.constant(x[..., :_PLOTTED_PATHS])).numpy()
    arrays = {
        "all_times": dates,
        "shares": 1.0 * (dates == 0) if at_once else shares,
        "times": dates[shown],
        "level": level,
        "takes": takes[shown, :_PLOTTED_PATHS] > 0,
    }
    if pde and level.size:
        arrays["boundary"] = _boundary(model.problem, pde, dates[shown], level.min(), level.max())
    return arrays


def _boundary(problem: Problem, pde: Surface, dates: Array, low: float, high: float) -> Array:
    """Rows of (time, spot) at which the PDE's exercise region begins or ends."""
    spots = pde.spots[(pde.spots >= low) & (pde.spots <= high)]
    terms, point = problem.terms, problem.point_at(0, spots[None]).as_tensors()
    offer = terms.offer(point)
    tempting = terms.is_tempting(point, offer)[0].numpy() & ~problem.ended_at(spots[None])[0]
    offer = offer[0].numpy()
    touching = _TOUCHING * np.abs(offer).max(initial=0)
    found = []
    for date in dates:
        exercised = tempting & (terms.chooser * (pde.value(spots, date) - offer) <= touching)
        found += [(date, spot) for spot in spots[1:][np.diff(exercised)]]
    return np.reshape(found, (-1, 2))
