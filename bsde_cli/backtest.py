"""Trade a hedge as a desk would, with no control variate and no knowledge of the solver."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bsde_cli.problem.generators import Financing
from bsde_cli.problem.problem import Problem
from bsde_cli.reference.pde import Surface
from bsde_cli.solver.model import SIGNS
from bsde_cli.solver.trajectories import Trajectories
from bsde_cli.tensors import Array

QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)


def path_count(problem: Problem, steps: int) -> int:
    return int(np.clip(2**22 // (problem.dynamics.assets * steps), 256, 8192))


def final_errors(problem: Problem, side: str, price: float, paths: Trajectories) -> Array:
    """Profit at maturity for one who sells at the upper price, or buys at the lower, and hedges."""
    assert isinstance(problem.generator, Financing)
    sign, steps = SIGNS[side], paths.delta.shape[1]
    times = np.linspace(0, problem.payoff.maturity, steps + 1)
    lend, borrow = (np.exp(np.diff(c.integral(times))) for c in problem.generator.curves())
    reinvested = np.exp(problem.dynamics.dividends() * times[1])[:, None]
    wealth = np.full(len(paths.payoff), sign * price)
    for i in range(steps):
        units = sign * paths.delta[:, i].astype(float)
        cash = wealth - (units * paths.x[:, i]).sum(0)
        wealth = cash * np.where(cash < 0, borrow[i], lend[i])
        wealth += (units * reinvested * paths.x[:, i + 1]).sum(0)
    return np.asarray(wealth - sign * paths.payoff)


def backtest(
    problem: Problem, side: str, price: float, chunks: Iterable[Trajectories], pde: Surface | None
) -> dict[str, Array]:
    """Final errors of the learned hedge, of none and of the PDE's delta, on the same paths."""
    errors: dict[str, list[Array]] = {}
    for paths in chunks:
        hedges = {"learned": paths.delta, "none": np.zeros_like(paths.delta)}
        if pde:
            times = np.linspace(0, problem.payoff.maturity, paths.x.shape[1])[:-1]
            hedges["pde"] = np.array([[pde.delta(paths.x[0, i], t) for i, t in enumerate(times)]])
        for name, delta in hedges.items():
            traded = final_errors(problem, side, price, paths._replace(delta=delta))
            errors.setdefault(name, []).append(traded)
    return {name: np.concatenate(parts) for name, parts in errors.items()}


def summarise(errors: Array) -> dict[str, Any]:
    return {
        "mean": float(errors.mean()),
        "std": float(errors.std(ddof=1)),
        "quantiles": {str(level): float(np.quantile(errors, level)) for level in QUANTILES},
        "paths": len(errors),
    }
