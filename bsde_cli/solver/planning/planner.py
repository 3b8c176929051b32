"""Settings checked against a problem, and turned into a plan."""

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.grid import Grid
from bsde_cli.solver.model.rule import STRIDES
from bsde_cli.solver.planning import defaults
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.planning.settings import Settings
from bsde_cli.support.errors import InputError


def make_plan(problem: Problem, settings: Settings) -> Plan:
    _check_choices(problem, settings)
    method, high = problem.calendar.settled(settings.method), settings.precision == "high"
    training, tuned = settings.training, settings.training.recipe == "tuned"
    # The paper's recipe knows neither.
    tuned |= problem.terms.acts_early or problem.dynamics.factors_are_variances()
    network = settings.network.kind or defaults.network(problem, tuned)
    side = settings.side or ("both" if problem.generator.two_sided else "upper")
    steps = settings.time_steps or defaults.time_steps(problem, settings.precision)
    if high and steps < 4:
        raise InputError("precision=high needs time_steps of 4 or more, to extrapolate from")
    multiple = STRIDES[-1] if problem.terms.chooses_at_any_time else 1  # for its sparser rules
    dtype = settings.dtype or defaults.dtype(problem, steps)
    grid = Grid.through(problem.dates(), steps, dtype, multiple)
    # Networks that are tied to no step but the first may be trained on any grid.
    values = len(method.value_steps(grid))
    is_free = values <= 1 and network != "per_step"
    graded = tuned and is_free and problem.takes_uneven_steps() and not problem.terms.has_choice
    training_grid = defaults.graded_grid(grid, steps, bool(values)) if graded else grid
    refinement = settings.evaluation.refinement or defaults.refinement(
        problem, settings.precision, grid.steps
    )
    plan = Plan(
        method=method,
        step=settings.step or method.required_step or "exact",
        sides=("upper", "lower") if side == "both" else (side,),
        precision=settings.precision,
        greeks=settings.greeks,
        time_steps=steps,
        seed=settings.seed,
        dtype=dtype,
        network=network,
        hidden=tuple(settings.network.hidden or defaults.hidden(problem, network, tuned)),
        activation=settings.network.activation,
        batches=training.batches or defaults.batches(problem, settings, tuned),
        rounds=training.rounds or defaults.rounds(problem, settings, tuned),
        recipe="tuned" if tuned else "paper",
        batch_size=training.batch_size or defaults.batch_size(problem, grid.steps, tuned),
        learning_rate=training.learning_rate,
        optimizer=training.optimizer or ("soap" if tuned else "adam"),
        paths=settings.evaluation.paths
        or defaults.paths(problem, settings, training_grid.steps, refinement),
        tolerance=settings.evaluation.tolerance,
        extrapolate=settings.evaluation.extrapolate,
        refinement=refinement,
        grid=grid,
        training_grid=training_grid,
    )
    if plan.batches < plan.stages:
        raise InputError(
            f"training.batches ({plan.batches}) is below method.stages ({plan.stages})"
        )
    if plan.rounds > 1 and plan.stages > 1:
        raise InputError("training.rounds does not apply to method=backward_staged")
    return plan


def _check_choices(problem: Problem, settings: Settings) -> None:
    method = settings.method
    if method.required_step and settings.step not in (None, method.required_step):
        raise InputError(
            f"method={method.name} contradicts step={settings.step}; "
            f"use method=backward_batch_variance step={settings.step}"
        )
    if problem.terms.has_choice and not method.is_backward:
        backward = "backward_network" if problem.start else "backward_exact"
        raise InputError(
            f"method={method.name} cannot price {problem.terms.choice_key}, which needs the "
            f"value rolled back; use method={backward}"
        )
    if settings.evaluation.refinement and not problem.terms.has_choice:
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
        "greeks=all": settings.greeks == "all",
        "evaluation.tolerance": settings.evaluation.tolerance,
        problem.terms.choice_key: problem.terms.has_choice,
    }
    for key, is_set in needing_an_error.items():
        if is_set and not settings.evaluation.extrapolate:
            raise InputError(f"evaluation.extrapolate=false contradicts {key}")
    if settings.greeks == "all" and problem.dynamics.noise.is_singular():
        raise InputError(
            "greeks=all needs each asset to have a move of its own, but dynamics.correlation is "
            "singular"
        )
