"""A note's redemption probabilities, its expected life, and the probability that it knocks in.

They are means over the pricing paths, and so are under the pricing measure of `girsanov`.
"""

from collections.abc import Sequence

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.pricing.girsanov import PricedPaths
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.support.recurrence import at_times, preceding
from bsde_cli.support.tensors import Array, Tensor, as_tensor, tf

REDEMPTION_FIGURES = ("ending_chances", "knock_in_chance", "expected_life")


def ending_steps(times: Array, grids: Sequence[Grid]) -> Array:
    """The steps that end on the dates of redemption, as `[grid, date]`."""
    return np.array([np.searchsorted(grid.times, times) - 1 for grid in grids])


def redemption_of(equation: Equation, steps: Array, paths: PricedPaths) -> dict[str, Tensor]:
    """Each path's part in the three figures, as `[grid, ..., path]`."""
    alive, grids, times = paths.steps.alive, paths.grids, equation.contract.redemption_dates
    assert times is not None
    reaches = at_times(alive, grids.firsts[:, None] + steps)
    ends = reaches - tf.pad(reaches[:, 1:], [[0, 0], [0, 1], [0, 0]])
    knocks_in = tf.zeros_like(alive)
    if (after := equation.contract.knocked_in(paths.steps.memory)) is not None:
        # A knock-in before time 0 counts in the first step.
        knocks_in = after - tf.where(grids.t > 0, preceding(after[:1], after), 0)
    return {
        "ending_chances": ends,
        "knock_in_chance": grids.total(alive * knocks_in),
        "expected_life": tf.reduce_sum(ends * as_tensor(times[:, None], ends.dtype), 1),
    }
