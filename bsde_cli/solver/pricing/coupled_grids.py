"""Several time grids that are driven by the same Brownian paths.

A coarse grid's increments are sums of the finest grid's. The difference between two grids' prices
then has little variance, which Richardson extrapolation needs (Glasserman 2004, section 6.2.4).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.step import StepInputs
from bsde_cli.support.tensors import Array, StepLength, Tensor, as_tensor, tf


class Coarsening:
    """From standard normals on a fine grid to the Brownian increments of a coarse one.

    The steps need not divide evenly. Each fine step counts for the coarse one in which it ends.
    """

    def __init__(self, fine: Grid, coarse: Grid) -> None:
        bounds = np.append(coarse.steps_on(fine), fine.steps)
        variances, self._dt = np.add.reduceat(fine.lengths, bounds[:-1]), coarse.dt
        self._terms = []  # for the k-th fine step within each coarse one, its index and its weight
        for k in range(np.diff(bounds).max() if coarse.counts != fine.counts else 0):
            steps = np.minimum(bounds[:-1] + k, bounds[1:] - 1)
            is_within = (k < np.diff(bounds))[:, None]
            self._terms.append((steps, is_within * np.sqrt(fine.lengths[steps] / variances)))

    def normals(self, draws: Tensor) -> Tensor:
        parts = [tf.gather(draws, i, axis=1) * as_tensor(w, draws.dtype) for i, w in self._terms]
        return tf.add_n(parts) if parts else draws

    def increments(self, draws: Tensor) -> Tensor:
        return self.normals(draws) * self._dt**0.5


class CoupledGrids(NamedTuple):
    """The grids lie one after another along the time axis, so that one loop can run through all."""

    counts: Sequence[int]  # of each grid's steps
    # These are [time, 1].
    t: Tensor
    t_next: Tensor
    lengths: Tensor
    network_step: Array
    dt: StepLength  # like `lengths`, but one number for one even grid
    dw: Tensor = None
    uniforms: tuple[Tensor, ...] = ()  # for each continuous barrier's bridge, [1, path]

    @classmethod
    def of(cls, grids: Sequence[Grid], of_networks: Grid) -> CoupledGrids:
        columns = ((e.starts, e.ends, e.lengths, e.steps_on(of_networks)[:, None]) for e in grids)
        t, t_next, lengths, steps = map(np.concatenate, zip(*columns, strict=True))
        dt = grids[0].dt if len(grids) == 1 else lengths
        return cls([each.steps for each in grids], t, t_next, lengths, steps, dt)

    @property
    def firsts(self) -> Array:
        """The index of each grid's first step."""
        return np.cumsum([0, *self.counts[:-1]])

    @property
    def lasts(self) -> Array:
        """The index of each grid's last step."""
        return np.asarray(np.cumsum(self.counts) - 1)

    @property
    def grid_of_step(self) -> Array:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def at_each_step(self, of_grid: Tensor) -> Tensor:
        """From `[grid, path]` to `[time, path]`, by repeating each row for its grid's steps."""
        return tf.gather(of_grid, self.grid_of_step)

    def total(self, values: Tensor, weights: Tensor = 1.0) -> Tensor:
        """From `[..., time, path]` to `[..., grid, path]`, by a weighted sum over the steps."""
        of_grid = self.grid_of_step == np.arange(len(self.counts))[:, None]
        return (tf.constant(of_grid, values.dtype) * weights) @ values

    @property
    def step_inputs(self) -> StepInputs:
        return StepInputs(self.t_next, self.dt, tf.constant(self.network_step), self.dw)
