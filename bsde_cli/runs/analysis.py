"""What a run adds to a solution: the independent check, the back-test and the data for plots."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bsde_cli.backtest import backtest, path_count, summarise
from bsde_cli.problem.generators import Financing
from bsde_cli.problem.payoffs import Contract
from bsde_cli.reference.lookup import Reference
from bsde_cli.runs import files
from bsde_cli.solution import Solution
from bsde_cli.solver.estimators import Estimate
from bsde_cli.solver.model import Model
from bsde_cli.solver.networks import Weights
from bsde_cli.solver.trajectories import trajectories
from bsde_cli.tensors import Array, tf

_PLOTTED_PATHS = 400
_PLOTTED_DATES = 100


def reference_warnings(solution: Solution, references: Mapping[str, Reference]) -> Iterator[str]:
    for side, reference in references.items():
        estimate = solution[side]
        gap = abs(estimate.value - reference.value)
        if gap > 4 * estimate.stderr + 0.003 * _size(estimate):
            yield (
                f"{side}: the price is {gap:.3g} from the independent reference. "
                "Raise time_steps or training.batches, or use precision=high."
            )


def _size(estimate: Estimate) -> float:
    return max(abs(estimate.value), float(np.sqrt(estimate.payoff_variance)) / 2)


def analyse_side(
    model: Model, weights: Weights, side: str, price: float, reference: Reference | None
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The back-test's summary, empty where nothing is traded, and the arrays to plot."""
    problem, surface = model.problem, reference.surface if reference else None
    arrays = _sample_paths(model, weights, side)
    if problem.start and problem.dynamics.assets == 1:
        low, high = problem.start_range()
        spots = np.linspace(low[0], high[0], 201)
        later = model.value_steps[np.abs(model.value_steps - model.grid.steps / 2).argmin()]
        arrays["curve_spots"] = spots
        for name, step in {"initial": 0, **({"later": later} if later else {})}.items():
            value, delta = model.at_date(weights, side, step, spots[None])
            time = step * model.grid.dt
            curves = {"time": np.array(time), "value": np.asarray(value), "delta": delta[0]}
            if surface:
                curves["pde_value"] = surface.value(spots, time)
                curves["pde_delta"] = surface.delta(spots, time)
            arrays |= files.grouped({name: curves})
    if not isinstance(problem.generator, Financing):
        return {}, arrays
    count = path_count(problem, model.grid.steps)
    chunks = trajectories(model, weights, side, count, from_spot=True, with_y=False)
    errors = backtest(problem, side, price, chunks, surface)
    summary = {name: summarise(values) for name, values in errors.items()}
    return summary, arrays | files.grouped({"backtest": errors})


def _sample_paths(model: Model, weights: Weights, side: str) -> dict[str, Array]:
    """Several assets are shown by their underlying, or else their mean, and their summed hedge."""
    payoff, steps = model.problem.payoff, model.grid.steps
    count = min(_PLOTTED_PATHS, path_count(model.problem, steps) // 8)
    dates = np.arange(0, steps, -(-steps // _PLOTTED_DATES))
    ends = np.append(dates, steps)
    parts = []
    for x, delta, _, y in trajectories(model, weights, side, count, from_spot=False, with_y=True):
        assert y is not None
        level = payoff.level(tf.constant(x)).numpy() if isinstance(payoff, Contract) else x.mean(0)
        invested = (delta * x[:, :-1]).sum(0)
        parts.append((level[ends], y[ends], delta.sum(0)[dates], invested[dates]))
    joined = map(np.hstack, zip(*parts, strict=True))
    arrays = dict(zip(("level", "y", "delta", "invested"), joined, strict=True))
    return arrays | {"times": ends * model.grid.dt}
