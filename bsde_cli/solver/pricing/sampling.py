"""Evaluate a frozen strategy on one or more time grids, in chunks, so that memory stays flat."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bsde_cli.solver.model.grid import Grid
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.model.paths import Stream, normals, random_key
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.steering import Strategy
from bsde_cli.support.errors import DivergedError, StoppedError
from bsde_cli.support.tensors import Array, Tensor, tf
from bsde_cli.support.workers import in_parallel

FIRST_CHUNKS = 32  # enough for their spread to give a standard error
T_QUANTILE = 2.04  # Student's t at 97.5%, for that many chunks

_NUMBERS_A_CHUNK = 2**20
_CHUNKS_A_ROUND = 64
_SOBOL_LAST_STEPS = 16
_SOBOL_MOST_ROWS = 3

# From a strategy, a grid and its Brownian increments to several figures for each path.
Valuation = Callable[[Strategy, Grid, Tensor], Sequence[Tensor]]


def coarsened(draws: Tensor, fine: Grid, coarse: Grid) -> Tensor:
    """Standard normals for fewer steps, from sums of neighbours. They need not divide evenly."""
    if coarse.counts == fine.counts:
        return draws
    edges = np.append(coarse.steps_on(fine), fine.steps)
    counts = np.diff(edges)[:, None]
    terms = (
        tf.gather(draws, np.minimum(edges[:-1] + k, edges[1:] - 1), axis=1)
        * tf.constant((k < counts) / np.sqrt(counts), draws.dtype)
        for k in range(counts.max())
    )
    return tf.add_n(list(terms))


def path_variance(moments: Array, column: int) -> float:
    """Of one path's figure, from `[chunk, (mean, variance), figure]`."""
    return float(moments[:, 1, column].mean() + moments[:, 0, column].var())


def standard_error(chunk_means: Array) -> float:
    return float(chunk_means.std(ddof=1) / math.sqrt(len(chunk_means)))


class Sampler:
    """All grids see the same Brownian paths, so that their differences have little noise. The
    last grid is the finest."""

    def __init__(
        self, model: Model, plan: Plan, value: Valuation, grids: Sequence[Grid], fewest_chunks: int
    ) -> None:
        self._plan, self._value, self._grids = plan, value, grids
        self._steps = steps = grids[-1].steps
        self._rows = model.problem.dynamics.state_rows
        fitting = np.clip(_NUMBERS_A_CHUNK // (self._rows * steps), 16, 4096)
        self.chunk = 2 ** int(np.log2(max(min(fitting, plan.paths // fewest_chunks), 2)))
        self._last_steps = min(_SOBOL_LAST_STEPS, steps)
        self.uses_sobol = plan.precision == "high" and self._rows <= _SOBOL_MOST_ROWS
        self._compiled = tf.function(self._moments, jit_compile=True, autograph=False)

    def _sobol_normals(self, index: int) -> Array:
        """Each chunk is scrambled anew, so chunks are independent and give an honest error."""
        from scipy.special import ndtri
        from scipy.stats import qmc  # slow to import, and only high precision needs it

        rng = np.random.default_rng([Stream.EVALUATION, index, self._plan.seed])
        points = qmc.Sobol(self._rows * (1 + self._last_steps), rng=rng).random(self.chunk)
        draws = ndtri(points.T + 2.0**-31).reshape(-1, self._rows, self.chunk)
        return np.asarray(draws.transpose(1, 0, 2), self._plan.dtype)

    def _moments(self, strategy: Strategy, index: Tensor, sobol: Tensor) -> Tensor:
        steps, key = self._steps, random_key(self._plan.seed, Stream.EVALUATION, index)
        draws = normals(key, (self._rows, steps, self.chunk), self._plan.dtype)
        if sobol is not None:
            # What a hedge leaves depends mostly on where a path ends and on its last steps.
            draws = tf.concat([draws[:, : steps - self._last_steps], sobol[:, :0:-1]], 1)
            draws += sobol[:, :1] / steps**0.5 - tf.reduce_mean(draws, 1, keepdims=True)
        values = []
        for grid in self._grids:
            dw = coarsened(draws, self._grids[-1], grid) * grid.dt**0.5
            values.append(tf.stack(self._value(strategy, grid, dw)))
        return tf.stack(tf.nn.moments(tf.cast(tf.stack(values), tf.float64), axes=[2]))

    def _chunk_moments(self, strategy: Strategy, should_stop: Callable[[], bool], i: int) -> Array:
        if should_stop():
            raise StoppedError
        sobol = self._sobol_normals(i) if self.uses_sobol else None
        moments = self._compiled(strategy, np.array(i), sobol).numpy()
        if not np.isfinite(moments[..., 0]).all():
            raise DivergedError(
                f"the {'upper' if strategy.sign > 0 else 'lower'} price became NaN or infinite on "
                f"fresh paths, after batch {self._plan.batches}. Try a lower "
                "training.learning_rate, more training.batches or more time_steps."
            )
        return np.asarray(moments)

    def compile(self, like: Strategy) -> None:
        """Ahead of its use, by valuing one chunk for nothing."""
        self._compiled(like, np.array(0), self._sobol_normals(0) if self.uses_sobol else None)

    def draw(
        self, strategy: Strategy, chunks: range, cores: int, should_stop: Callable[[], bool]
    ) -> Array:
        """`[chunk, (mean, variance), grid, figure]`, in float64."""
        work = partial(self._chunk_moments, strategy, should_stop)
        rounds = (chunks[i : i + _CHUNKS_A_ROUND] for i in range(0, len(chunks), _CHUNKS_A_ROUND))
        return np.vstack([in_parallel(work, indices, cores) for indices in rounds])

    def draw_until(
        self,
        tolerance: float | None,
        estimate_from: Callable[[Array], Estimate],
        strategy: Strategy,
        cores: int,
        should_stop: Callable[[], bool],
    ) -> Estimate:
        """Add paths until the tolerance is met, the plan's are spent, or sampling is no longer
        what limits the error. Without a tolerance, spend them all."""
        most = self._plan.paths // self.chunk
        first = FIRST_CHUNKS if tolerance else -(-self._plan.paths // self.chunk)
        moments = self.draw(strategy, range(first), cores, should_stop)
        while True:
            estimate, drawn = estimate_from(moments), len(moments)
            if not tolerance or drawn >= most:
                return estimate
            assert estimate.error is not None
            sampling = T_QUANTILE * estimate.stderr
            if estimate.error <= tolerance or sampling < estimate.error / 4:
                return estimate
            # Growth in bounded steps keeps a noisy first variance from wasting the budget.
            growth = float(np.clip((1.1 * sampling / tolerance) ** 2, 1.5, 4))
            more = range(drawn, min(int(growth * drawn), most))
            moments = np.vstack([moments, self.draw(strategy, more, cores, should_stop)])
