"""From a solved problem to its clean value, exposure, CVA and DVA.

They are those of a book at one rate, so one contract first becomes a book of one trade. The run's
own networks serve wherever they were learned at one rate, and any others are trained here.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bsde_cli.fbsde.contracts.netting_set import NettingSet, as_a_clean_book
from bsde_cli.solver.answer import Answer
from bsde_cli.solver.exposure.bounds import ExposureBounds
from bsde_cli.solver.exposure.figures import (
    Batches,
    Figures,
    control_coefficients,
    quantile_figures,
)
from bsde_cli.solver.exposure.nodes import ExposurePlan, Nodes, nodes_of
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.model.pilot import run_pilot
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.planning import defaults
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.planning.planner import plan_alone
from bsde_cli.solver.pricing.coupled_grids import Coarsening
from bsde_cli.solver.pricing.sampling import FIRST_CHUNKS, Effort
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.random_numbers import Stream, normals, random_key
from bsde_cli.solver.trades_alone import frozen_networks, train_trades, trained
from bsde_cli.support.errors import DivergedError, StoppedError
from bsde_cli.support.programs import Program
from bsde_cli.support.tensors import Array, Tensor, available_cores
from bsde_cli.support.workers import in_parallel

_NUMBERS_A_CHUNK = 2**17  # All steps are held at once, and should stay in the processor's cache.
_PATHS_IN_THE_TAIL = 20  # With fewer beyond the quantile in a batch, its estimate would be biased.


def _clean_model(answer: Answer[Any], stop: threading.Event) -> tuple[Model, Weights | None]:
    """With the weights of the book's own network, unless its trades' hedges need no correction."""
    model, plan = answer.model, answer.plan
    equation, has_upper = as_a_clean_book(model.equation), "upper" in plan.sides
    book, is_a_book = equation.contract, isinstance(model.equation.contract, NettingSet)
    assert isinstance(book, NettingSet)
    is_clean = model.equation.driver.is_linear and has_upper and not model.equation.start
    needs_a_correction = len(book.plain) and not equation.process.grows_exactly
    if is_a_book and is_clean:
        return model, answer.weights["upper"] if needs_a_correction else None
    own = plan_alone(equation, plan.seed, plan.precision, plan.dtype)
    if is_a_book:
        of_trades = model.scales
    elif is_clean and book.held and plan.network != "per_step" and plan.stages == 1:
        own, effort = replace(own, trades=(plan,)), Effort(available_cores(), stop.is_set)
        upper, plan = answer.estimates["upper"], replace(plan, greeks="delta", moves=None)
        records = np.array([[upper.residual_variance, upper.value]])
        of_trades = frozen_networks(0, model, plan, answer.weights["upper"], records, effort)
    else:
        of_trades = train_trades(equation, own, stop.is_set, stop.set, {})
    scales = run_pilot(equation, own.design(), own.seed, of_trades, may_be_worthless=True)
    clean = Model(equation, own.design(), scales)
    return clean, trained(clean, own, stop.is_set).weights if needs_a_correction else None


def _figures(
    subject: tuple[tuple[int, ...], Sequence[tuple[ExposureBounds, Coarsening]]],
    price: Tensor,
    key: Tensor,
) -> list[dict[str, Tensor]]:
    """From the shape of a chunk's normals, and the bounds on each grid."""
    draws = normals(key, subject[0], price.dtype.name)
    return [bounds(price, key, coarsening.normals(draws)) for bounds, coarsening in subject[1]]


class _Sampler:
    def __init__(
        self, model: Model, weights: Weights | None, plan: Plan, asked: ExposurePlan, nodes: Nodes
    ) -> None:
        equation, self._plan, self._quantile = model.equation, plan, asked.quantile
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
                ExposureBounds(model, weights, nodes, asked.threshold, e),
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

    def _joined(self, chunks: tuple[dict[str, Array], ...]) -> dict[str, Array]:
        names = chunks[0].keys() - {"on_paths"}
        found = {name: np.mean([each[name] for each in chunks], 0, dtype=float) for name in names}
        if "on_paths" in chunks[0]:
            on_paths = np.concatenate([each["on_paths"] for each in chunks], -1)
            found["quantiles"] = quantile_figures(on_paths, self._quantile)
        return found


def counterparty_risk(
    answer: Answer[Any], asked: ExposurePlan, stop: threading.Event
) -> dict[str, Any]:
    """`xva` and `trades`, with `exposure` if it is asked for."""
    plan, (model, weights) = answer.plan, _clean_model(answer, stop)
    book, nodes = model.equation.contract, nodes_of(model.equation, asked)
    assert isinstance(book, NettingSet)
    sampler = _Sampler(model, weights, plan, asked, nodes)
    price = answer.estimates[plan.sides[0]].value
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
    if asked.adjustments:
        found["xva"] |= figures.adjustments(control_coefficients(pilot), asked.adjustments)
    if nodes.on_profile:
        found["exposure"] = figures.profile(control_coefficients(pilot))
    return found | {"trades": figures.trades(found["xva"])}
