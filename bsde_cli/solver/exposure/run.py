"""From a solved problem to its clean value, exposure, CVA and DVA.

They are those of a book at one rate, so one contract first becomes a book of one trade. The run's
own networks serve wherever they were learned at one rate, and any others are trained here.
"""

import math
import threading
from dataclasses import replace
from typing import Any

import numpy as np

from bsde_cli.solver.answer import Answer
from bsde_cli.solver.exposure.bounds import ExposureBounds
from bsde_cli.solver.exposure.figures import (
    Batches,
    Figures,
    control_coefficients,
    quantile_figures,
)
from bsde_cli.solver.exposure.nodes import Nodes, nodes_of
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.model.pilot import run_pilot
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.planning import defaults
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.planning.planner import plan_alone
from bsde_cli.solver.pricing.coupled_grids import coarsened
from bsde_cli.solver.pricing.sampling import FIRST_CHUNKS, Effort
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.random_numbers import Stream, normals, random_key
from bsde_cli.solver.trades_alone import frozen_networks, train_trades, trained
from bsde_cli.support.errors import DivergedError, StoppedError
from bsde_cli.support.programs import Program
from bsde_cli.support.tensors import Array, Tensor, available_cores, tf
from bsde_cli.support.workers import in_parallel

_NUMBERS_A_CHUNK = 2**17  # All steps are held at once, and should stay in the processor's cache.
_PATHS_IN_THE_TAIL = 20  # With fewer beyond the quantile in a batch, its estimate would be biased.


def _clean_model(answer: Answer, stop: threading.Event) -> tuple[Model, Weights | None]:
    """With the weights of the book's own network, unless its trades' hedges need no correction."""
    model, plan = answer.model, answer.plan
    problem, has_upper = model.problem.as_a_clean_book(), "upper" in plan.sides
    assert problem.book
    is_clean = model.problem.generator.is_linear() and has_upper and not model.problem.start
    needs_a_correction = len(problem.book.plain) and not problem.dynamics.grows_exactly()
    if model.problem.book and is_clean:
        return model, answer.weights["upper"] if needs_a_correction else None
    own = plan_alone(problem, plan.seed, plan.precision, plan.dtype)
    if model.problem.book:
        of_trades = model.scales
    elif is_clean and problem.book.held and plan.network != "per_step" and plan.stages == 1:
        own, effort = replace(own, trades=(plan,)), Effort(available_cores(), stop.is_set)
        upper, plan = answer.estimates["upper"], replace(plan, greeks="delta")
        records = np.array([[upper.residual_variance, upper.value]])
        of_trades = frozen_networks(0, model, plan, answer.weights["upper"], records, effort)
    else:
        of_trades = train_trades(problem, own, stop.is_set, stop.set, {})
    scales = run_pilot(problem, own.design(), of_trades, may_be_worthless=True)
    clean = Model(problem, own.design(), scales)
    return clean, trained(clean, own, stop.is_set).weights if needs_a_correction else None


class _Sampler:
    def __init__(self, model: Model, weights: Weights | None, plan: Plan, nodes: Nodes) -> None:
        problem, credit, self._plan = model.problem, plan.credit, plan
        threshold = (credit.threshold or 0.0) if credit.has_margin() else None
        self._bounds = ExposureBounds(model, weights, nodes, threshold)
        factors = (1,) if problem.has_exact_paths() else (1, 2)
        steps = defaults.exposure_steps(problem, plan.precision) // len(factors)
        coarse = Grid.through(nodes.grid_dates(problem), steps, plan.dtype)
        self.grids = [coarse.scaled(factor) for factor in factors]
        steps, self._rows = self.grids[-1].steps, problem.dynamics.noise_rows
        fitting = np.clip(_NUMBERS_A_CHUNK // (problem.work_a_step() * steps), 16, 1024)
        self._chunk: int = 2 ** int(np.log2(fitting))
        paths = plan.exposure.paths or defaults.exposure_paths(
            problem, plan.precision, steps, is_clean_alone=not len(nodes.times)
        )
        least = _PATHS_IN_THE_TAIL / (1 - plan.exposure.quantile) * bool(nodes.on_profile)
        self._chunks_a_batch = math.ceil(max(paths / FIRST_CHUNKS, least) / self._chunk)
        self._compiled = Program(_Sampler._figures, self, plan.dtype, reusable=False)

    @property
    def paths(self) -> int:
        return int(FIRST_CHUNKS * self._chunks_a_batch * self._chunk)

    def _figures(self, price: Tensor, key: Tensor) -> list[dict[str, Tensor]]:
        finest = self.grids[-1]
        draws = normals(key, (self._rows, finest.steps, self._chunk), finest.dtype)
        return [self._bounds(g, price, key, coarsened(draws, finest, g)) for g in self.grids]

    def batch(self, index: int, price: float, stop: threading.Event) -> dict[str, Array]:
        """Each figure as `[grid, ...]`. The boundaries' figures are the finest grid's alone."""
        plan, chunks = self._plan, []
        for i in range(index * self._chunks_a_batch, (index + 1) * self._chunks_a_batch):
            if stop.is_set():
                raise StoppedError
            key = random_key(plan.seed, Stream.EXPOSURE, i)
            found = self._compiled(np.array(price, plan.dtype), key)
            chunks.append(tf.nest.map_structure(np.asarray, found))
        by_grid = [self._joined(each) for each in zip(*chunks, strict=True)]
        if not all(np.isfinite(each).all() for each in by_grid[-1].values()):
            raise DivergedError("the exposure became NaN or infinite. Try dtype=float64.")
        return {
            name: np.array([e[name] for e in by_grid if e[name].shape == finest.shape])
            for name, finest in by_grid[-1].items()
        }

    def _joined(self, chunks: tuple[dict[str, Array], ...]) -> dict[str, Array]:
        names = chunks[0].keys() - {"on_paths"}
        found = {name: np.mean([each[name] for each in chunks], 0, dtype=float) for name in names}
        if "on_paths" in chunks[0]:
            on_paths = np.concatenate([each["on_paths"] for each in chunks], -1)
            found["quantiles"] = quantile_figures(on_paths, self._plan.exposure.quantile)
        return found


def with_exposure(answer: Answer, stop: threading.Event) -> Answer:
    """Add `xva`, and the tables `exposure` and `trades` where they apply."""
    plan, given = answer.plan, answer.model.problem
    if not (given.book or plan.exposure_times or plan.credit.has_default_risk()):
        return answer
    model, weights = _clean_model(answer, stop)
    problem, book = model.problem, model.problem.book
    assert book
    nodes = nodes_of(problem, plan)
    sampler, price = _Sampler(model, weights, plan, nodes), answer.estimates[plan.sides[0]].value
    if len(nodes.times):  # The first batch gives F its start, and the second the control variate.
        price = float(sampler.batch(FIRST_CHUNKS, price, stop)["clean"][-1])

    def batch(index: int) -> dict[str, Array]:
        return sampler.batch(index, price, stop)

    indices = [FIRST_CHUNKS + 1, *range(FIRST_CHUNKS)]
    pilot, *drawn = in_parallel(batch, indices, available_cores(), on_interrupt=stop.set)
    means = {name: np.array([each[name] for each in drawn]) for name in pilot}
    steps = [grid.steps for grid in sampler.grids]
    rounding = np.finfo(plan.dtype).eps * (abs(price) + model.value_spread) * steps[-1] ** 0.5
    figures = Figures(Batches(means, steps), book, nodes, model.own_networks, float(rounding))
    found: dict[str, Any] = {"xva": figures.clean() | {"paths": sampler.paths}}
    if plan.credit.has_default_risk():
        found["xva"] |= figures.adjustments(control_coefficients(pilot), plan.credit.adjustments())
    if nodes.on_profile:
        found["exposure"] = figures.profile(control_coefficients(pilot))
    if given.book:
        found["trades"] = figures.trades(found["xva"])
    return replace(answer, counterparty_risk=found)
