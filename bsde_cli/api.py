"""The one function in which a problem and a method meet."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.memory import check_memory
from bsde_cli.solver.plan import make_plan
from bsde_cli.solver.settings import Evaluation, Network, NetworkKind, Settings, Training

if TYPE_CHECKING:
    from bsde_cli.solution import Solution


def solve(
    problem: Problem,
    *,
    method: str | Mapping[str, Any] | None = None,
    step: Literal["exact", "taylor"] | None = None,
    side: Literal["upper", "lower", "both"] | None = None,
    precision: Literal["standard", "high"] = "standard",
    time_steps: int | None = None,
    seed: int = 0,
    dtype: Literal["float32", "float64"] = "float32",
    network: NetworkKind | Network | None = None,
    training: Training | None = None,
    evaluation: Evaluation | None = None,
) -> "Solution":
    """Train and price. The arguments are the configuration's keys, with the same defaults.

    `method` is a name, or a mapping such as `{"name": "backward_staged", "stages": 5}`. Reasons
    to doubt the answer are issued as warnings, and kept in `Solution.warnings`.
    """
    from bsde_cli.solver.engine import Engine, Observer  # imports pandas

    given: dict[str, Any] = {
        "method": method or ("backward_network" if problem.start else None),
        "step": step,
        "side": side,
        "precision": precision,
        "time_steps": time_steps,
        "seed": seed,
        "dtype": dtype,
        "network": network,
        "training": training,
        "evaluation": evaluation,
    }
    plan = make_plan(problem, Settings(**{k: v for k, v in given.items() if v is not None}))
    check_memory(problem, plan)
    solution = Engine(problem, plan).run(Observer())
    for warning in solution.warnings:
        warnings.warn(warning, stacklevel=2)
    return solution
