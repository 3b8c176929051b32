"""The backward method that also learns the value at later dates (Yu, Hientzsch and Ganesan,
section 3.2)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from bsde_cli.solver.methods.base import Backward, Outcome
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.paths import Paths
from bsde_cli.support.errors import InputError
from bsde_cli.support.recurrence import at_times
from bsde_cli.support.tensors import Array, Tensor, tf
from bsde_cli.units.times import Time


def fit_values(y: Tensor, learned: Tensor) -> Outcome:
    """Least squares. Half the weight is on the first date, which sets the price."""
    misfit = tf.reduce_mean(tf.square(y - learned), 1)
    loss = (misfit[0] + tf.reduce_mean(misfit)) / 2
    return Outcome(loss, tf.reduce_mean(y[0]), tf.reduce_mean(learned[0]))


class Intermediate(Backward):
    """Add E (Y[i] - u(t_i, X_i))² to the loss at each of `dates`, or at every step."""

    starts: ClassVar[tuple[str, ...]] = ("uniform", "fixed")

    name: str = "backward_intermediate"
    dates: Sequence[Time] | None = None

    def value_steps(self, grid: Grid) -> Array:
        if self.dates is None:
            return np.arange(grid.steps)
        steps = [grid.step_at(date) for date in self.dates]
        if None in steps:
            date = self.dates[steps.index(None)]
            nearest = grid.times[np.abs(grid.times[:-1] - date).argmin()]
            raise InputError(
                f"method.dates: {date:g} is not the beginning of a time step; the nearest is "
                f"{nearest:g}"
            )
        return np.unique(np.array([0, *steps]))

    def loss(
        self, model: Model, weights: Weights, sign: Tensor, paths: Paths, y: Tensor
    ) -> Outcome:
        points, steps = paths.start, model.value_steps
        if len(steps) < model.grid.steps:
            y, points = at_times((y, points), steps)
        return fit_values(y, model.value(weights, sign, steps, model.features(points)))
