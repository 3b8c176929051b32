"""Evaluate a frozen strategy on one or more time grids, in chunks, so that memory stays flat."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bsde_cli.errors import DivergedError, StoppedError
from bsde_cli.solver.model import SIGNS, Model
from bsde_cli.solver.networks import Weights
from bsde_cli.solver.paths import Stream, normals, random_key
from bsde_cli.solver.steering import steered_values
from bsde_cli.solver.workers import in_parallel
from bsde_cli.tensors import Array, Tensor, tf

_NUMBERS_A_CHUNK = 2**20
_CHUNKS_A_ROUND = 64
_SOBOL_LAST_STEPS = 16
_SOBOL_MOST_ASSETS = 3


@dataclass(frozen=True)
class Strategy:
    side: str
    weights: Weights
    price_so_far: float  # of sign * g


def coarsened(draws: Tensor, steps: int) -> Tensor:
    """Standard normals for fewer steps, from sums of neighbours. `steps` need not divide evenly."""
    if steps == draws.shape[1]:
        return draws
    edges = np.arange(steps + 1) * draws.shape[1] // steps
    counts = np.diff(edges)[:, None]
    terms = (
        tf.gather(draws, np.minimum(edges[:-1] + k, edges[1:] - 1), axis=1)
        * tf.constant((k < counts) / np.sqrt(counts), draws.dtype)
        for k in range(counts.max())
    )
    return tf.add_n(list(terms))


class Sampler:
    """All grids see the same Brownian paths, so that their differences have little noise."""

    def __init__(self, model: Model, step_counts: Sequence[int], fewest_chunks: int) -> None:
        self._model, self._dtype = model, model.grid.dtype
        self._grids = [replace(model.grid, steps=count) for count in step_counts]
        self._steps = steps = max(step_counts)
        self._assets = model.problem.dynamics.assets
        fitting = np.clip(_NUMBERS_A_CHUNK // (self._assets * steps), 16, 4096)
        self.chunk = 2 ** int(np.log2(max(min(fitting, model.plan.paths // fewest_chunks), 2)))
        self._last_steps = min(_SOBOL_LAST_STEPS, steps)
        self.uses_sobol = model.plan.precision == "high" and self._assets <= _SOBOL_MOST_ASSETS
        self._compiled = tf.function(self._moments, jit_compile=True, autograph=False)

    def _sobol_normals(self, index: int) -> Array:
        """Each chunk is scrambled anew, so chunks are independent and give an honest error."""
        from scipy.special import ndtri
        from scipy.stats import qmc  # slow to import, and only high precision needs it

        rng = np.random.default_rng([Stream.EVALUATION, index, self._model.plan.seed])
        points = qmc.Sobol(self._assets * (1 + self._last_steps), rng=rng).random(self.chunk)
        draws = ndtri(points.T + 2.0**-31).reshape(-1, self._assets, self.chunk)
        return np.asarray(draws.transpose(1, 0, 2), self._dtype)

    def _moments(
        self, weights: Weights, sign: Tensor, wealth: Tensor, index: Tensor, sobol: Tensor
    ) -> Tensor:
        model, steps = self._model, self._steps
        key = random_key(model.plan.seed, Stream.EVALUATION, index)
        draws = normals(key, (self._assets, steps, self.chunk), self._dtype)
        if sobol is not None:
            # What a hedge leaves depends mostly on where a path ends and on its last steps.
            draws = tf.concat([draws[:, : steps - self._last_steps], sobol[:, :0:-1]], 1)
            draws += sobol[:, :1] / steps**0.5 - tf.reduce_mean(draws, 1, keepdims=True)
        values = []
        for grid in self._grids:
            dw = coarsened(draws, grid.steps) * grid.dt**0.5
            values.append(tf.stack(steered_values(model, grid, weights, sign, wealth, dw)))
        return tf.stack(tf.nn.moments(tf.cast(tf.stack(values), tf.float64), axes=[2]))

    def _chunk_moments(self, strategy: Strategy, should_stop: Callable[[], bool], i: int) -> Array:
        if should_stop():
            raise StoppedError
        sign, wealth = np.array([SIGNS[strategy.side], strategy.price_so_far], self._dtype)
        sobol = self._sobol_normals(i) if self.uses_sobol else None
        moments = self._compiled(
            strategy.weights, np.asarray(sign), np.asarray(wealth), np.array(i), sobol
        ).numpy()
        if not np.isfinite(moments[..., 0]).all():
            raise DivergedError(
                f"the {strategy.side} price became NaN or infinite on fresh paths, after batch "
                f"{self._model.plan.batches}. Try a lower training.learning_rate, more "
                "training.batches or more time_steps."
            )
        return np.asarray(moments)

    def draw(
        self, strategy: Strategy, chunks: range, cores: int, should_stop: Callable[[], bool]
    ) -> Array:
        """`[chunk, (mean, variance), grid, PathValues field]`, in float64."""
        work = partial(self._chunk_moments, strategy, should_stop)
        rounds = (chunks[i : i + _CHUNKS_A_ROUND] for i in range(0, len(chunks), _CHUNKS_A_ROUND))
        return np.vstack([in_parallel(work, indices, cores) for indices in rounds])
