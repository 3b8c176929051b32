"""Settings checked against a problem, with every default filled in. Needs no TensorFlow."""

import math
from dataclasses import dataclass
from typing import Any

from bsde_cli.errors import InputError
from bsde_cli.problem.dynamics import Market
from bsde_cli.problem.payoffs import Contract
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.methods.base import Method
from bsde_cli.solver.paths import Grid
from bsde_cli.solver.settings import Settings

# Evaluation budgets, in paths * time steps * assets. High precision prices each on three grids.
_EVALUATION_WORK = {"standard": 2**28, "high": 2**30}


@dataclass(frozen=True)
class Plan:
    method: Method
    step: str
    sides: tuple[str, ...]
    precision: str
    time_steps: int
    seed: int
    dtype: str
    network: str
    hidden: tuple[int, ...]
    activation: str
    batches: int
    batch_size: int
    learning_rate: float
    paths: int
    tolerance: float | None

    @property
    def stages(self) -> int:
        return int(self.method.stage_of_step(self.time_steps).max()) + 1

    def plain(self) -> dict[str, Any]:
        """Settings, as JSON values, that give this plan whatever later defaults are."""
        return {
            "method": self.method.plain(),
            "step": self.step,
            "side": self.sides[0] if len(self.sides) == 1 else "both",
            "precision": self.precision,
            "time_steps": self.time_steps,
            "seed": self.seed,
            "dtype": self.dtype,
            "network": {
                "kind": self.network,
                "hidden": list(self.hidden),
                "activation": self.activation,
            },
            "training": {
                "batches": self.batches,
                "batch_size": self.batch_size,
                "learning_rate": self.learning_rate,
            },
            "evaluation": {"paths": self.paths, "tolerance": self.tolerance},
        }


def make_plan(problem: Problem, settings: Settings) -> Plan:
    _check_choices(problem, settings)
    dim, maturity, method = problem.dynamics.assets, problem.payoff.maturity, settings.method
    high = settings.precision == "high"
    basket = dim > 1 and isinstance(problem.payoff, Contract)
    network = settings.network.kind or ("symmetric" if basket else "shared")
    side = settings.side or ("both" if problem.generator.two_sided else "upper")
    steps = settings.time_steps or _default_time_steps(problem)
    method.value_steps(Grid(maturity, steps, settings.dtype))
    batches = settings.training.batches or (6000 if problem.start else 4000 if dim == 1 else 2000)
    if high and steps < 4:
        raise InputError("precision=high needs time_steps of 4 or more, to extrapolate from")
    plan = Plan(
        method=method,
        step=settings.step or method.required_step or "exact",
        sides=("upper", "lower") if side == "both" else (side,),
        precision=settings.precision,
        time_steps=steps,
        seed=settings.seed,
        dtype=settings.dtype,
        network=network,
        hidden=tuple(
            settings.network.hidden or ((8, 8) if network == "symmetric" else (dim + 10,) * 2)
        ),
        activation=settings.network.activation,
        batches=batches,
        batch_size=settings.training.batch_size or (256 if dim <= 4 else 128 if dim < 16 else 64),
        learning_rate=settings.training.learning_rate,
        paths=settings.evaluation.paths or _default_paths(problem, settings, steps),
        tolerance=settings.evaluation.tolerance,
    )
    if batches < plan.stages:
        raise InputError(f"training.batches ({batches}) is below method.stages ({plan.stages})")
    return plan


def _default_time_steps(problem: Problem) -> int:
    dynamics, maturity = problem.dynamics, problem.payoff.maturity
    years = min(max(maturity, 2), 8)
    if dynamics.assets > 10:
        return math.ceil(25 * years)
    if getattr(dynamics, "scheme", "euler") == "exact":
        return math.ceil(50 * years)
    # The Euler scheme's relative bias grows with the variance of one step.
    variance = (
        dynamics.each("volatility").max() ** 2 * maturity if isinstance(dynamics, Market) else 0
    )
    return math.ceil(100 * min(max(years, 2 * variance), 8))


def _default_paths(problem: Problem, settings: Settings, steps: int) -> int:
    budget = max(_EVALUATION_WORK[settings.precision] // (problem.dynamics.assets * steps), 2**14)
    if settings.precision == "high":
        return 8 * budget if settings.evaluation.tolerance else min(budget, 2**20)
    legs = problem.payoff.all_legs() if isinstance(problem.payoff, Contract) else ()
    # No hedge removes a jump's variance as well as a kink's.
    return min(budget, 2**21 if any(leg.is_digital for leg in legs) else 2**19)


def _check_choices(problem: Problem, settings: Settings) -> None:
    method = settings.method
    if method.required_step and settings.step not in (None, method.required_step):
        raise InputError(
            f"method={method.name} contradicts step={settings.step}; "
            f"use method=backward_batch_variance step={settings.step}"
        )
    if problem.start and "uniform" not in method.starts:
        raise InputError(
            f"method={method.name} needs one Y0 for all paths, so it contradicts start=uniform; "
            "use method=backward_network"
        )
    if not problem.start and "fixed" not in method.starts:
        raise InputError(
            f"method={method.name} learns Yinit(X0), so it contradicts start=fixed; "
            "use start=uniform, or method=backward_learned_y0"
        )
    if settings.precision == "high" and (problem.start or not method.is_backward):
        other = "start=uniform" if problem.start else f"method={method.name}"
        raise InputError(
            f"precision=high contradicts {other}: it needs a fixed start and a backward method"
        )
    if settings.evaluation.tolerance and settings.precision != "high":
        raise InputError("evaluation.tolerance does not apply without precision=high")
