"""Monte Carlo means of a frozen strategy's figures, in independent chunks of paths.

Memory does not grow with the paths, and the spread of the chunks' means gives the standard error.
That also holds for randomised quasi-Monte Carlo, since each chunk scrambles its Sobol points anew
(Owen 1997; Glasserman 2004, section 5.4).
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.coupled_grids import Coarsening, CoupledGrids
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.girsanov import Strategy
from bsde_cli.solver.simulation.bridge import crossing_uniforms
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.random_numbers import Stream, normals, random_key
from bsde_cli.solver.training.divergence import BLOWS_UP
from bsde_cli.support.errors import DivergedError, StoppedError
from bsde_cli.support.programs import Program
from bsde_cli.support.statistics import t_quantile
from bsde_cli.support.tensors import Array, Tensor, tf
from bsde_cli.support.workers import in_parallel

FIRST_CHUNKS = 32  # This many are enough for their spread to give a standard error.

# A chunk's paths should fit in the processor's cache, and few results should wait to be joined.
_NUMBERS_A_CHUNK, _CHUNKS_A_ROUND = 2**20, 64
# A price keeps no record of a market model's forwards, and their products want more paths.
_FORWARDS_A_ROW = 8
# What a hedge leaves depends mostly on where a path ends and on its last steps, so Sobol points set
# those. With more rows of state, they gain too little.
_SOBOL_LAST_STEPS, _SOBOL_MOST_ROWS = 16, 3

# From a strategy and Brownian paths on some grids to named figures, as [grid, ..., path].
Valuation = Callable[[Strategy, CoupledGrids], dict[str, Tensor]]


class Effort(NamedTuple):
    cores: int
    should_stop: Callable[[], bool]


def _mean_and_variance(figure: Tensor) -> tuple[Tensor, Tensor]:
    return tuple(tf.nn.moments(tf.cast(figure, tf.float64), axes=[figure.shape.rank - 1]))


class Samples(NamedTuple):
    """Each figure's mean and variance over the paths of a chunk, as `[chunk, grid, ...]`."""

    means: dict[str, Array]
    variances: dict[str, Array]

    @classmethod
    def joined(cls, parts: Sequence[Samples]) -> Samples:
        return cls(*tf.nest.map_structure(lambda *each: np.concatenate(each), *parts))

    @property
    def chunks(self) -> int:
        return len(next(iter(self.means.values())))

    def path_variance(self, name: str) -> Array:
        """The variance of one path's figure, as `[grid, ...]`."""
        return np.asarray(self.variances[name].mean(0) + self.means[name].var(0))

    def tail_share(self, name: str) -> float:
        """The share of the finest grid's variance that the worst chunk holds."""
        variances = self.variances[name][:, -1].reshape(self.chunks, -1)[:, 0]
        return float(variances.max() / (variances.sum() or 1))


class _Chunk(NamedTuple):
    """All that the compiled program depends on."""

    equation: Equation
    finest: Grid
    groups: Sequence[tuple[CoupledGrids, Sequence[Coarsening], Valuation]]
    paths: int

    def moments(self, strategy: Strategy, key: Tensor, sobol: Tensor) -> Samples:
        finest, found = self.finest, []
        draws = normals(
            key, (self.equation.process.noise_rows, finest.steps, self.paths), finest.dtype
        )
        if sobol is not None:
            draws = tf.concat([draws[:, : finest.steps + 1 - sobol.shape[1]], sobol[:, :0:-1]], 1)
            # The increments are conditioned on W at maturity, as in a Brownian bridge.
            shares = tf.sqrt(finest.lengths / finest.dates[-1])
            draws += shares * (sobol[:, :1] - tf.reduce_sum(shares * draws, 1, keepdims=True))
        uniforms = crossing_uniforms(self.equation, key, (1, self.paths), finest.dtype)
        for grids, coarsenings, value in self.groups:
            dw = tf.concat([each.increments(draws) for each in coarsenings], 1)
            found.append(value(strategy, grids._replace(dw=dw, uniforms=uniforms)))
        figures = tf.nest.map_structure(lambda *each: tf.concat(each, 0)[None], *found)
        moments = {name: _mean_and_variance(each) for name, each in figures.items()}
        return Samples(*({name: both[i] for name, both in moments.items()} for i in (0, 1)))


class Sampler:
    """One compiled program that values a chunk on coupled grids. The last is the finest."""

    def __init__(
        self,
        model: Model,
        plan: Plan,
        valuation: Callable[[Sequence[Grid]], Valuation],
        grids: Sequence[Grid],
        fewest_chunks: int,
    ) -> None:
        self._plan = plan
        # One loop through all the grids compiles three times sooner than one for each.
        groups = [[grid] for grid in grids] if model.exercise_policy else [grids]
        self.steps = [grid.steps for grid in grids]
        steps = grids[-1].steps
        self._rows = model.equation.process.noise_rows
        kept = max(self._rows, model.equation.process.state_rows // _FORWARDS_A_ROW)
        fitting = np.clip(_NUMBERS_A_CHUNK // (kept * steps), 16, 4096)
        self.chunk = 2 ** int(np.log2(max(min(fitting, plan.paths // fewest_chunks), 2)))
        self.all_chunks = range(-(-plan.paths // self.chunk))
        self._last_steps = min(_SOBOL_LAST_STEPS, steps)
        self.uses_sobol = plan.precision == "high" and self._rows <= _SOBOL_MOST_ROWS
        coupled = [
            (
                CoupledGrids.of(group, model.grid),
                [Coarsening(grids[-1], e) for e in group],
                valuation(group),
            )
            for group in groups
        ]
        chunk = _Chunk(model.equation, grids[-1], coupled, self.chunk)
        self._compiled = Program(_Chunk.moments, chunk, plan.dtype)

    def _sobol_normals(self, index: int) -> Array:
        """For W at maturity and then the last steps in reverse, as `[row, 1 + steps, path]`."""
        from scipy.special import ndtri
        from scipy.stats import qmc  # It is slow to import, and only high precision needs it.

        rng = np.random.default_rng([Stream.EVALUATION, index, self._plan.seed])
        points = qmc.Sobol(self._rows * (1 + self._last_steps), rng=rng).random(self.chunk)
        draws = ndtri(points.T + 2.0**-31).reshape(-1, self._rows, self.chunk)
        return np.asarray(draws.transpose(1, 0, 2), self._plan.dtype)

    def _draws(self, index: int) -> tuple[Array, Array | None]:
        sobol = self._sobol_normals(index) if self.uses_sobol else None
        return random_key(self._plan.seed, Stream.EVALUATION, index), sobol

    def _chunk(self, strategy: Strategy, should_stop: Callable[[], bool], i: int) -> Samples:
        if should_stop():
            raise StoppedError
        found = Samples(*self._compiled(strategy, *self._draws(i)))
        if faults := {name for name, each in found.means.items() if not np.isfinite(each).all()}:
            raise DivergedError(
                f"the {'upper' if strategy.sign > 0 else 'lower'} side trained, but on fresh paths "
                + self._why_diverged(faults)
            )
        return found

    def _why_diverged(self, figures: set[str]) -> str:
        plan = self._plan
        if "payments" in figures:
            return (
                "the dynamics or the payoff became NaN or infinite. Check their formulas at every "
                "x that a path may reach, or raise time_steps."
            )
        if "roll_back" not in figures:
            names = ", ".join(sorted(figures))
            return f"these became NaN or infinite: {names}. Raise training.batches."
        blows_up = plan.may_blow_up and not plan.reads_value
        advice = BLOWS_UP if blows_up else "Raise time_steps or training.batches."
        return f"the roll-back of Y became NaN or infinite. {advice}"

    def compile(self, like: Strategy) -> None:
        """Compile while the training runs, by valuing one chunk and discarding the result."""
        if self._compiled.prepare(like, *self._draws(0)):
            self._compiled(like, *self._draws(0))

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
            sampling = t_quantile(drawn) * estimate.stderr
            if estimate.error <= tolerance or sampling < estimate.error / 4:
                return estimate, samples
            # Growth in bounded steps keeps a noisy first variance from wasting the budget.
            growth = float(np.clip((1.1 * sampling / tolerance) ** 2, 1.5, 4))
            more = range(drawn, min(int(growth * drawn), most))
            samples = Samples.joined([samples, self.draw(strategy, more, effort)])
