"""Evaluate a frozen strategy on one or more time grids, in chunks, so that memory stays flat."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bsde_cli.solver.model.grid import Grid
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.model.paths import Stream, normals, random_key, watch_draws
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.limits import T_QUANTILE
from bsde_cli.solver.pricing.steering import Course, Strategy
from bsde_cli.support.errors import DivergedError, StoppedError
from bsde_cli.support.tensors import Array, Tensor, tf
from bsde_cli.support.workers import in_parallel

FIRST_CHUNKS = 32  # enough for their spread to give a standard error

_NUMBERS_A_CHUNK = 2**20
_CHUNKS_A_ROUND = 64
_SOBOL_LAST_STEPS = 16
_SOBOL_MOST_ROWS = 3

# From a strategy and Brownian paths on some grids to named figures, as [grid, ..., path].
Valuation = Callable[[Strategy, Course], dict[str, Tensor]]


class Effort(NamedTuple):
    cores: int
    should_stop: Callable[[], bool]


def coarsened(draws: Tensor, fine: Grid, coarse: Grid) -> Tensor:
    """Standard normals for fewer steps, from sums of neighbours. They need not divide evenly."""
    if coarse.counts == fine.counts:
        return draws
    edges = np.append(coarse.steps_on(fine), fine.steps)
    variances = np.add.reduceat(fine.lengths, edges[:-1])
    terms = []
    for k in range(np.diff(edges).max()):
        steps = np.minimum(edges[:-1] + k, edges[1:] - 1)
        weights = (k < np.diff(edges))[:, None] * np.sqrt(fine.lengths[steps] / variances)
        terms.append(tf.gather(draws, steps, axis=1) * tf.constant(weights, draws.dtype))
    return tf.add_n(terms)


def _mean_and_variance(figure: Tensor) -> tuple[Tensor, Tensor]:
    return tuple(tf.nn.moments(tf.cast(figure, tf.float64), axes=[figure.shape.rank - 1]))


class Samples(NamedTuple):
    """Each figure's mean and variance over the paths of a chunk, as `[chunk, grid, ...]`."""

    means: dict[str, Array]
    variances: dict[str, Array]

    @classmethod
    def joined(cls, parts: Sequence["Samples"]) -> "Samples":
        return cls(*tf.nest.map_structure(lambda *each: np.concatenate(each), *parts))

    @property
    def chunks(self) -> int:
        return len(next(iter(self.means.values())))

    def path_variance(self, name: str) -> Array:
        """Of one path's figure, as `[grid, ...]`."""
        return np.asarray(self.variances[name].mean(0) + self.means[name].var(0))

    def tail_share(self, name: str) -> float:
        """The share of the finest grid's variance that the worst chunk holds."""
        variances = self.variances[name][:, -1].reshape(self.chunks, -1)[:, 0]
        return float(variances.max() / (variances.sum() or 1))


class Sampler:
    """All grids see the same Brownian paths, so that their differences have little noise. The
    last grid is the finest."""

    def __init__(
        self, model: Model, plan: Plan, value: Valuation, grids: Sequence[Grid], fewest_chunks: int
    ) -> None:
        self._problem, self._plan, self._value = model.problem, plan, value
        # One loop through all the grids compiles three times sooner than one for each.
        joined = model.problem.takes_uneven_steps() and not model.rule
        self._groups = [grids] if joined else [[grid] for grid in grids]
        self.steps = [grid.steps for grid in grids]
        steps = grids[-1].steps
        self._rows = model.problem.dynamics.state_rows
        fitting = np.clip(_NUMBERS_A_CHUNK // (self._rows * steps), 16, 4096)
        self.chunk = 2 ** int(np.log2(max(min(fitting, plan.paths // fewest_chunks), 2)))
        self.all_chunks = range(-(-plan.paths // self.chunk))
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

    def _moments(self, strategy: Strategy, index: Tensor, sobol: Tensor) -> Samples:
        finest, key = self._groups[-1][-1], random_key(self._plan.seed, Stream.EVALUATION, index)
        steps = finest.steps
        draws = normals(key, (self._rows, steps, self.chunk), self._plan.dtype)
        if sobol is not None:
            # What a hedge leaves depends mostly on where a path ends and on its last steps.
            draws = tf.concat([draws[:, : steps - self._last_steps], sobol[:, :0:-1]], 1)
            shares = np.sqrt(finest.lengths / finest.dates[-1]).astype(finest.dtype)
            draws += shares * (sobol[:, :1] - tf.reduce_sum(shares * draws, 1, keepdims=True))
        clocks, found = watch_draws(self._problem, key, (1, self.chunk), self._plan.dtype), []
        for grids in self._groups:
            dw = [coarsened(draws, finest, grid) * grid.dt**0.5 for grid in grids]
            found.append(self._value(strategy, Course(grids, tf.concat(dw, 1), clocks)))
        figures = tf.nest.map_structure(lambda *each: tf.concat(each, 0)[None], *found)
        moments = {name: _mean_and_variance(each) for name, each in figures.items()}
        return Samples(*({name: both[i] for name, both in moments.items()} for i in (0, 1)))

    def _chunk(self, strategy: Strategy, should_stop: Callable[[], bool], i: int) -> Samples:
        if should_stop():
            raise StoppedError
        sobol = self._sobol_normals(i) if self.uses_sobol else None
        found = tf.nest.map_structure(np.asarray, self._compiled(strategy, np.array(i), sobol))
        if not all(np.isfinite(each).all() for each in found.means.values()):
            raise DivergedError(
                f"the {'upper' if strategy.sign > 0 else 'lower'} price became NaN or infinite on "
                "fresh paths. Try a lower training.learning_rate, more training.batches or more "
                "time_steps."
            )
        return Samples(*found)

    def compile(self, like: Strategy) -> None:
        """Ahead of its use, by valuing one chunk for nothing."""
        self._compiled(like, np.array(0), self._sobol_normals(0) if self.uses_sobol else None)

    def draw(self, strategy: Strategy, chunks: range, effort: Effort) -> Samples:
        work = partial(self._chunk, strategy, effort.should_stop)
        rounds = (chunks[i : i + _CHUNKS_A_ROUND] for i in range(0, len(chunks), _CHUNKS_A_ROUND))
        return Samples.joined([Samples.joined(in_parallel(work, r, effort.cores)) for r in rounds])

    def draw_until(
        self,
        tolerance: float | None,
        estimate_from: Callable[[Samples], Estimate],
        strategy: Strategy,
        effort: Effort,
    ) -> tuple[Estimate, Samples]:
        """Add paths until the tolerance is met, the plan's are spent, or sampling is no longer
        what limits the error. Without a tolerance, spend them all."""
        most = self._plan.paths // self.chunk
        samples = self.draw(strategy, range(FIRST_CHUNKS) if tolerance else self.all_chunks, effort)
        while True:
            estimate, drawn = estimate_from(samples), samples.chunks
            if not tolerance or drawn >= most:
                return estimate, samples
            assert estimate.error is not None
            sampling = T_QUANTILE * estimate.stderr
            if estimate.error <= tolerance or sampling < estimate.error / 4:
                return estimate, samples
            # Growth in bounded steps keeps a noisy first variance from wasting the budget.
            growth = float(np.clip((1.1 * sampling / tolerance) ** 2, 1.5, 4))
            more = range(drawn, min(int(growth * drawn), most))
            samples = Samples.joined([samples, self.draw(strategy, more, effort)])
