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
    method, high = settings.method, settings.precision == "high"
    network = settings.network.kind or defaults.network(problem)
    side = settings.side or ("both" if problem.generator.two_sided else "upper")
    steps = settings.time_steps or defaults.time_steps(problem, settings.precision)
    if high and steps < 4:
        raise InputError("precision=high needs time_steps of 4 or more, to extrapolate from")
    grid = Grid.through(problem.dates(), steps, settings.dtype, _steps_multiple(problem, high))
    method.value_steps(grid)
    refinement = settings.evaluation.refinement or defaults.refinement(
        problem, settings.precision, grid.steps
    )
    plan = Plan(
        method=method,
        step=settings.step or method.required_step or "exact",
        sides=("upper", "lower") if side == "both" else (side,),
        precision=settings.precision,
        time_steps=steps,
        seed=settings.seed,
        dtype=settings.dtype,
        network=network,
        hidden=tuple(settings.network.hidden or defaults.hidden(problem, network)),
        activation=settings.network.activation,
        batches=settings.training.batches or defaults.batches(problem, settings.precision),
        batch_size=settings.training.batch_size or defaults.batch_size(problem, grid.steps),
        learning_rate=settings.training.learning_rate,
        optimizer=settings.training.optimizer or ("soap" if problem.terms.acts_early else "adam"),
        paths=settings.evaluation.paths
        or defaults.paths(problem, settings, grid.steps * (refinement or 1)),
        tolerance=settings.evaluation.tolerance,
        refinement=refinement,
        grid=grid,
        control_variate=high or problem.terms.acts_early,
    )
    if plan.batches < plan.stages:
        raise InputError(
            f"training.batches ({plan.batches}) is below method.stages ({plan.stages})"
        )
    return plan


def _steps_multiple(problem: Problem, high: bool) -> int:
    """Extrapolation thins out each stretch, which must lengthen all steps by one factor."""
    if problem.terms.has_choice:
        return STRIDES[-1] if problem.terms.chooses_at_any_time else 1
    return 2 if high and len(problem.dates()) > 1 else 1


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
            f"method={method.name} cannot price payoff.exercise, which needs the value rolled "
            f"back; use method={backward}"
        )
    if settings.evaluation.refinement and not problem.terms.has_choice:
        raise InputError("evaluation.refinement does not apply without payoff.exercise")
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
