"""The backward method that also learns the value at later dates."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from bsde_cli.checked import Number
from bsde_cli.errors import InputError
from bsde_cli.solver.methods.base import Method, Outcome
from bsde_cli.solver.model import Model
from bsde_cli.solver.networks import Weights
from bsde_cli.solver.paths import Grid, Paths
from bsde_cli.tensors import Array, Tensor, tf


def fit_values(y: Tensor, learned: Tensor) -> Outcome:
    """Half the weight goes to the first date, which sets the price, and half to all dates."""
    misfit = tf.reduce_mean(tf.square(y - learned), 1)
    loss = (misfit[0] + tf.reduce_mean(misfit)) / 2
    return Outcome(loss, tf.reduce_mean(y[0]), tf.reduce_mean(learned[0]))


class Intermediate(Method):
    """Add E (Y[i] - u(t_i, X_i))² to the loss at each of `dates`, or at every step."""

    starts: ClassVar[tuple[str, ...]] = ("uniform", "fixed")

    name: str = "backward_intermediate"
    dates: Sequence[Number] | None = None

    def value_steps(self, grid: Grid) -> Array:
        if self.dates is None:
            return np.arange(grid.steps)
        steps = [grid.step_at(date) for date in self.dates]
        if None in steps:
            raise InputError(
                f"method.dates: {self.dates[steps.index(None)]:g} is not a multiple of "
                f"{grid.dt:g} (payoff.maturity / time_steps) before maturity"
            )
        return np.unique(np.array([0, *steps]))

    def outcome(
        self, model: Model, weights: Weights, sign: Tensor, paths: Paths, stage: Tensor
    ) -> Outcome:
        y = model.roll_back(model.trades(weights, paths), model.payoff(sign, paths))
        t, x, steps = paths.t, paths.x, model.value_steps
        if len(steps) < model.grid.steps:
            y, t, x = tf.gather(y, steps), tf.gather(t, steps), tf.gather(x, steps, axis=1)
        return fit_values(y, model.value(weights, sign, steps, model.features(t, x)))
