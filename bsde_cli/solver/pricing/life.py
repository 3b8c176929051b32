"""When a note ends, and whether it knocks in, on the paths that set its price."""

import numpy as np

from bsde_cli.inputs.times import nearest
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.pricing.steering import Walk
from bsde_cli.support.recurrence import at_times
from bsde_cli.support.tensors import Array, Tensor, tf

LIFE = ("ending_chances", "knock_in_chance", "expected_life")


def ending_times(problem: Problem) -> Array:
    times = problem.payoff.redemption_dates()
    assert times is not None
    return np.union1d(nearest(problem.terms.dates, times[times > 0]), problem.terms.dates[-1:])


def life_of(model: Model, walk: Walk) -> dict[str, Tensor]:
    """As `[grid, ..., path]`."""
    if not walk.steps.life:
        return {}
    (alive, knocks_in), course, times = walk.steps.life, walk.course, ending_times(model.problem)
    steps = [np.searchsorted(grid.edges, times) - 1 for grid in course.grids]
    reaches = at_times(alive, course.firsts[:, None] + np.array(steps))
    ends = reaches - tf.pad(reaches[:, 1:], [[0, 0], [0, 1], [0, 0]])
    return {
        "ending_chances": ends,
        "knock_in_chance": course.total(knocks_in),
        "expected_life": tf.reduce_sum(ends * tf.constant(times[:, None], ends.dtype), 1),
    }
