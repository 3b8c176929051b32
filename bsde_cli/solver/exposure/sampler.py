"""Independent batches of hedged paths of a book at one rate."""

import math
import threading
from collections.abc import Sequence
from functools import partial

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.exposure.bounds import ExposureBounds
from bsde_cli.solver.exposure.figures import (
    Batches,
    quantile_figures,
)
from bsde_cli.solver.exposure.nodes import ExposurePlan, Nodes
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.planning import defaults
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.coupled_grids import Coarsening
from bsde_cli.solver.pricing.sampling import FIRST_CHUNKS
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.random_numbers import Stream, normals, random_key
from bsde_cli.support.errors import DivergedError, StoppedError
from bsde_cli.support.programs import Program
from bsde_cli.support.tensors import Array, Tensor, available_cores
from bsde_cli.support.workers import in_parallel

_NUMBERS_A_CHUNK = 2**17  # All steps are held at once, and should stay in the processor's cache.
_PATHS_IN_THE_TAIL = 20  # With fewer beyond the quantile in a batch, its estimate would be biased.


def _figures(
    subject: tuple[tuple[int, ...], Sequence[tuple[ExposureBounds, Coarsening]]],
    price: Tensor,
    key: Tensor,
) -> list[dict[str, Tensor]]:
    """From the shape of a chunk's normals, and the bounds on each grid."""
    draws = normals(key, subject[0], price.dtype.name)
    return [bounds(price, key, coarsening.normals(draws)) for bounds, coarsening in subject[1]]


class BatchSampler:
    def __init__(
        self,
        model: Model,
        equation: Equation,
        weights: Weights | None,
        plan: Plan,
        asked: ExposurePlan,
        nodes: Nodes,
    ) -> None:
        self._plan, self._quantile = plan, asked.quantile
        factors = (1,) if equation.has_exact_paths() else (1, 2)
        steps = defaults.exposure_steps(equation, plan.precision) // len(factors)
        coarse = Grid.through(nodes.grid_dates(equation), steps, plan.dtype)
        self.grids = [coarse.scaled(factor) for factor in factors]
        steps, rows = self.grids[-1].steps, equation.process.noise_rows
        fitting = np.clip(_NUMBERS_A_CHUNK // (equation.work_a_step() * steps), 16, 1024)
        self._chunk: int = 2 ** int(np.log2(fitting))
        paths = asked.paths or defaults.exposure_paths(
            equation, plan.precision, steps, is_clean_alone=not len(nodes.times)
        )
        least = _PATHS_IN_THE_TAIL / (1 - asked.quantile) * bool(nodes.on_profile)
        self._chunks_a_batch = math.ceil(max(paths / FIRST_CHUNKS, least) / self._chunk)
        by_grid = [
            (
                ExposureBounds(model, equation, weights, nodes, asked.threshold, e),
                Coarsening(self.grids[-1], e),
            )
            for e in self.grids
        ]
        self._compiled = Program(_figures, ((rows, steps, self._chunk), by_grid), plan.dtype)

    @property
    def paths(self) -> int:
        return int(FIRST_CHUNKS * self._chunks_a_batch * self._chunk)

    def batch(self, index: int, price: float, stop: threading.Event) -> dict[str, Array]:
        """Each figure as `[grid, ...]`. The boundaries' figures are the finest grid's alone."""
        plan, chunks = self._plan, []
        for i in range(index * self._chunks_a_batch, (index + 1) * self._chunks_a_batch):
            if stop.is_set():
                raise StoppedError
            key = random_key(plan.seed, Stream.EXPOSURE, i)
            chunks.append(self._compiled(np.array(price, plan.dtype), key))
        by_grid = [self._joined(each) for each in zip(*chunks, strict=True)]
        if not all(np.isfinite(each).all() for each in by_grid[-1].values()):
            raise DivergedError("the exposure became NaN or infinite. Try dtype=float64.")
        return {
            name: np.array([e[name] for e in by_grid if e[name].shape == finest.shape])
            for name, finest in by_grid[-1].items()
        }

    def batches(self, indices: Sequence[int], price: float, stop: threading.Event) -> Batches:
        work = partial(self.batch, price=price, stop=stop)
        drawn = in_parallel(work, indices, available_cores(), on_interrupt=stop.set)
        means = {name: np.array([each[name] for each in drawn]) for name in drawn[0]}
        return Batches(means, [grid.steps for grid in self.grids])

    def _joined(self, chunks: tuple[dict[str, Array], ...]) -> dict[str, Array]:
        names = chunks[0].keys() - {"on_paths"}
        found = {name: np.mean([each[name] for each in chunks], 0, dtype=float) for name in names}
        if "on_paths" in chunks[0]:
            on_paths = np.concatenate([each["on_paths"] for each in chunks], -1)
            found["quantiles"] = quantile_figures(on_paths, self._quantile)
        return found
