"""Fresh paths under the model's own drift, with the learned hedge, as NumPy arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bsde_cli.solver.model import SIGNS, Model
from bsde_cli.solver.networks import Weights
from bsde_cli.solver.paths import Stream, random_key, simulate
from bsde_cli.tensors import Array, tf

_NUMBERS_A_CHUNK = 2**20


class Trajectories(NamedTuple):
    """Signs are those of the side's price: the lower side's are flipped back."""

    x: Array  # [asset, time + 1, path]
    delta: Array  # [asset, time, path]
    payoff: Array  # [path]
    y: Array | None  # [time + 1, path], rolled back


def trajectories(
    model: Model, weights: Weights, side: str, count: int, from_spot: bool, with_y: bool
) -> Iterator[Trajectories]:
    problem, grid, sign = model.problem, model.grid, SIGNS[side]
    weights = {name: tf.constant(values) for name, values in weights.items()}
    chunk = int(np.clip(_NUMBERS_A_CHUNK // (problem.dynamics.assets * grid.steps), 1, count))
    for index in range(-(-count // chunk)):
        key = random_key(model.plan.seed, Stream.SAMPLES, index)
        paths = simulate(problem, grid, key, chunk, from_spot)
        terminal = model.payoff(sign, paths)
        y = None
        if with_y:
            y = sign * np.vstack(
                [model.roll_back(model.trades(weights, paths), terminal), terminal]
            )
        delta, _ = model.hedge(weights, paths.t, None, paths.x)
        x = np.concatenate([paths.x[:, :1], paths.x_next], 1)
        yield Trajectories(x, sign * delta.numpy(), sign * terminal.numpy()[0], y)
