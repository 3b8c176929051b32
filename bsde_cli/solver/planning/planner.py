"""Settings checked against a problem, and turned into a plan."""

import copy
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bsde_cli.problem.assumptions import assumed_values
from bsde_cli.problem.generators.quoted_curve import with_curves_read
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.networks.exercise_policy import AMERICAN_SPACINGS
from bsde_cli.solver.planning import defaults
from bsde_cli.solver.planning.counterparty import counterparty_cautions, exposure_times
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.planning.settings import Settings
from bsde_cli.solver.recipes import DEFAULT_RECIPE, RECIPES
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.support.errors import InputError
from bsde_cli.support.keys import number_at

# Trained networks do not depend on these settings.
_FREE_OF_THE_NETWORKS = (
    *(("step",), ("side",), ("dtype",)),
    *(("training", key) for key in ("batches", "rounds", "batch_size")),
    *(("evaluation", key) for key in ("refinement", "paths")),
)

# A second attempt halves the bias of the step, and more than halves the sampling error.
_MORE_STEPS, _MORE_BATCHES, _MORE_PATHS = 2, 3, 4

_NO_DELTA = (
    "under this model of interest rates, Greeks need a built-in contract and generator=short_rate, "
    "so there are none."
)


def _has_no_delta(problem: Problem) -> bool:
    return problem.dynamics.has_pathwise_greeks() and not problem.has_curve_greeks()


def make_plan(problem: Problem, settings: Settings) -> Plan:
    _check_choices(problem, settings)
    _check_target(problem, settings)
    method, precision = problem.conventions.settled(settings.method), settings.precision
    training, asked = settings.training, RECIPES[settings.training.recipe]
    recipe = asked if asked.covers(problem) else DEFAULT_RECIPE
    ignored = f"training.recipe={asked.name} does not cover this problem, so {recipe.name} is used."
    network = settings.network.kind or recipe.network(problem)
    side = settings.side or ("both" if problem.generator.two_sided else "upper")
    steps = settings.time_steps or defaults.time_steps(problem, precision)
    if precision == "high" and steps < 4:
        raise InputError("precision=high needs time_steps of 4 or more, to extrapolate from")
    multiple = AMERICAN_SPACINGS[-1] if problem.terms.is_american else 1
    dtype = settings.dtype or defaults.dtype(problem, steps)
    training_grid = grid = Grid.through(problem.dates(), steps, dtype, multiple)
    # Networks that are tied to no step but the first may be trained on any grid.
    values = len(method.value_steps(grid))
    if values <= 1 and network != "per_step":
        training_grid = recipe.training_grid(problem, grid, steps, learns_y0=bool(values))
    refinement = settings.evaluation.refinement or defaults.refinement(
        problem, precision, grid.steps
    )
    learns_values = bool(problem.start) or method.starts[0] == "uniform"
    rounds = 1 if training.batches else recipe.rounds(problem, precision, learns_values)
    calendar = problem.conventions.model_copy(update={"has_history": False, "strike_date": None})
    if problem.book:
        calendar = calendar.model_copy(update={"maturity": problem.terms.maturity})
    credit = calendar.settled(with_curves_read(settings.credit, problem.valuation_date))
    calendar = calendar.also_naming(settings.exposure)
    exposure = calendar.settled(settings.exposure)
    times = exposure_times(problem, exposure, credit)
    alone = problem.trades_alone().values()
    plan = Plan(
        method=method,
        step=settings.step or method.required_step or "exact",
        sides=("upper", "lower") if side == "both" else (side,),
        precision=precision,
        greeks=settings.greeks,
        time_steps=steps,
        seed=settings.seed,
        dtype=dtype,
        network=network,
        hidden=tuple(settings.network.hidden or recipe.hidden(problem, network)),
        activation=settings.network.activation,
        batches=training.batches or recipe.batches(problem, precision, learns_values),
        rounds=training.rounds or rounds,
        recipe=recipe,
        batch_size=training.batch_size or recipe.batch_size(problem, grid.steps),
        learning_rate=training.learning_rate,
        optimizer=training.optimizer or recipe.optimizer,
        paths=settings.evaluation.paths
        or defaults.paths(problem, settings, recipe, training_grid.steps, refinement),
        tolerance=settings.evaluation.tolerance,
        extrapolate=settings.evaluation.extrapolate,
        refinement=refinement,
        grid=grid,
        training_grid=training_grid,
        techniques=recipe.techniques(problem, precision),
        trades=tuple(
            plan_alone(e, settings.seed, precision, dtype, settings.greeks) for e in alone
        ),
        exposure=exposure,
        exposure_times=times,
        exposure_days=tuple(map(calendar.day_at, times)) if problem.valuation_date else (),
        credit=credit,
        reference=settings.reference,
        train=settings.train,
        strict=settings.has_default_budget() if settings.strict is None else settings.strict,
        assumed=tuple(assumed_values(problem, settings.assumed)),
        warm_start=settings.warm_start and str(Path(settings.warm_start).expanduser().absolute()),
        solve_for=settings.solve_for,
        target=settings.target,
        solve_between=tuple(map(float, settings.solve_between or ())) or None,
        cautions=(
            *[ignored] * (recipe is not asked),
            *counterparty_cautions(problem, credit),
            *[_NO_DELTA] * _has_no_delta(problem),
        ),
    )
    if not plan.train:
        _refuse_what_needs_training(plan)
    if plan.batches < plan.stages:
        raise InputError(
            f"training.batches ({plan.batches}) is below method.stages ({plan.stages})"
        )
    if plan.rounds > 1 and plan.stages > 1:
        raise InputError("training.rounds does not apply to method=backward_staged")
    if plan.solve_for and plan.stages > 1:
        raise InputError("solve_for does not apply to method=backward_staged")
    return plan


def _refuse_what_needs_training(plan: Plan) -> None:
    asked = {
        "reference=none": plan.reference == "none",
        "greeks=all": plan.greeks == "all",
        "solve_for": plan.solve_for,
        **{part.section: True for part in plan.counterparty_settings()},
    }
    for key, is_asked in asked.items():
        if is_asked:
            raise InputError(f"{key} does not apply with train=false")


def plan_alone(
    problem: Problem, seed: int, precision: str, dtype: str, greeks: str = "delta"
) -> Plan:
    """The default plan, for a problem that is solved on behalf of another."""
    settings: dict[str, Any] = {"seed": seed, "precision": precision, "dtype": dtype}
    return replace(make_plan(problem, Settings(**settings)), greeks=greeks)


def larger_plan(problem: Problem, plan: Plan) -> Plan:
    """For a second attempt. It is the same whichever check failed, and by however much."""
    settings = plan.plain()
    settings |= {"time_steps": _MORE_STEPS * plan.time_steps, "warm_start": None}
    settings["training"]["batches"] *= _MORE_BATCHES
    settings["evaluation"]["paths"] *= _MORE_PATHS
    return make_plan(problem, Settings(**settings))


def settings_behind(problem: Problem, plan: Plan) -> dict[str, Any]:
    """The plan's settings, with None for those that are free of its networks and at their defaults.
    Those then follow a change of the problem or the precision."""
    whole = settings = plan.plain()
    for *section, key in _FREE_OF_THE_NETWORKS:
        trial = copy.deepcopy(settings)
        (trial[section[0]] if section else trial)[key] = None
        with suppress(InputError):
            if make_plan(problem, Settings(**trial)).plain() == whole:
                settings = trial
    return settings | {"warm_start": None}


def _check_target(problem: Problem, settings: Settings) -> None:
    key, between = settings.solve_for, settings.solve_between
    if key is None:
        if settings.target is not None or between is not None:
            raise InputError("target and solve_between need solve_for, the key to vary")
        return
    if not key.startswith(("payoff.", "dynamics.", "generator.")):
        raise InputError(f"solve_for: must be a key of payoff, dynamics or generator (got {key})")
    try:
        number_at(problem, key)
    except InputError as error:
        raise InputError(f"solve_for: {error}") from None
    if any(each.terms.has_exercise_right for each in problem.trades_alone().values()):
        raise InputError("solve_for does not apply to a book in which a trade has a right")
    if settings.target is None:
        raise InputError("solve_for needs target, the price to reach")
    if between is not None and (len(between) != 2 or between[0] >= between[1]):
        raise InputError("solve_between: must be [low,high], with low below high")


def _check_choices(problem: Problem, settings: Settings) -> None:
    method = settings.method
    if method.required_step and settings.step not in (None, method.required_step):
        raise InputError(
            f"method={method.name} contradicts step={settings.step}; "
            f"use method=backward_batch_variance step={settings.step}"
        )
    if problem.terms.has_exercise_right and not method.is_backward:
        backward = "backward_network" if problem.start else "backward_exact"
        raise InputError(
            f"method={method.name} cannot price {problem.terms.exercise_key}, which needs the "
            f"value rolled back; use method={backward}"
        )
    if settings.evaluation.refinement and not problem.terms.has_exercise_right:
        raise InputError(
            "evaluation.refinement does not apply without payoff.exercise or issuer_call"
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
    needing_an_error = {
        "precision=high": settings.precision == "high",
        "solve_for": settings.solve_for,
        "a model of interest rates": problem.dynamics.has_pathwise_greeks(),
        "greeks=all": settings.greeks == "all",
        "evaluation.tolerance": settings.evaluation.tolerance,
        problem.terms.exercise_key: problem.terms.has_exercise_right,
    }
    for key, is_set in needing_an_error.items():
        if is_set and not settings.evaluation.extrapolate:
            raise InputError(f"evaluation.extrapolate=false contradicts {key}")
    if settings.greeks == "all" and _has_no_delta(problem):
        raise InputError(f"greeks=all: {_NO_DELTA}")
    if settings.greeks == "all" and problem.dynamics.noise.is_singular():
        raise InputError(
            "greeks=all needs each asset to have a move of its own, but dynamics.correlation is "
            "singular"
        )
