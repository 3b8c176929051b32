"""A method's Y and Z along fresh paths, beside those of the known solution or the PDE."""

from typing import NamedTuple

import numpy as np

from bsde_cli.reference.exact import value_and_gradient
from bsde_cli.reference.lookup import Reference
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.pricing.trajectories import Trajectories
from bsde_cli.support.tensors import Array, tf

_PATHS, _TIMES, _PLOTTED_PATHS = 1024, 25, 6


class Compared(NamedTuple):
    """Each is the method's and then the true one, and is zero once the contract has ended."""

    times: Array
    y: Array  # [2, 1, time, path]
    z: Array  # [2, noise, time, path]

    def errors(self, by_time: bool) -> dict[str, Array]:
        """The root mean square error, over the root mean square of the truth at all times."""
        found = {}
        for name, (own, true) in (("y_error", self.y), ("z_error", self.z)):
            squares = np.mean((own - true) ** 2, (0, 2) if by_time else None)
            found[name] = np.sqrt(squares / (np.mean(true**2) or np.nan))
        return found

    def plotted(self) -> dict[str, Array]:
        some = {"y": self.y[:, 0, :, :_PLOTTED_PATHS], "z": self.z[:, 0, :, :_PLOTTED_PATHS]}
        return {"times": self.times, **some, **self.errors(by_time=True)}


def compared(model: Model, paths: Trajectories, truth: Reference) -> Compared:
    grid, paths = model.grid, paths.first(_PATHS)
    steps = np.arange(0, grid.steps, -(-grid.steps // _TIMES))

    def true_at(step: int) -> tuple[Array, Array]:
        time, x = grid.times[step], paths.x[:, step].astype(float)
        if truth.exact:
            return value_and_gradient(truth.exact, time, x, grid.dtype)
        assert truth.surface
        at = x[0], time, [each[step] for each in paths.memory]
        return truth.surface.value_with(*at), truth.surface.delta(*at)[None]

    u, delta = (np.stack(each, -2) for each in zip(*map(true_at, steps.tolist()), strict=True))
    x = np.concatenate([paths.x[:, steps], paths.control[:, steps]], dtype=grid.dtype)
    t, x = tf.constant(grid.starts[steps]), tf.constant(x)
    deltas = (tf.constant(each, x.dtype) for each in (paths.delta[:, steps], delta))
    z = np.array([model.equation.process.exposure(t, x, each) for each in deltas], float)
    y, is_alive = np.array([paths.own_y[steps], u])[:, None], paths.alive[steps] > 0
    return Compared(grid.times[steps], np.where(is_alive, y, 0), np.where(is_alive, z, 0))
