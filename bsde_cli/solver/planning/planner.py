"""From settings to a plan, with the defaults that suit an equation."""

from dataclasses import replace
from typing import Any

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.networks.exercise_policy import AMERICAN_SPACINGS
from bsde_cli.solver.planning import defaults
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.planning.settings import Settings
from bsde_cli.solver.recipes import DEFAULT_RECIPE, RECIPES
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.support.errors import InputError


def plan_for(equation: Equation, settings: Settings) -> Plan:
    method, precision = settings.method, settings.precision
    training, asked = settings.training, RECIPES[settings.training.recipe]
    recipe = asked.suited_to(equation) or DEFAULT_RECIPE.suited_to(equation)
    assert recipe
    ignored = f"training.recipe={asked.name} does not cover this problem, so {recipe.name} is used."
    network = settings.network.kind or recipe.network(equation)
    side = settings.side or "upper"
    steps = settings.time_steps or defaults.time_steps(equation, precision)
    if precision == "high" and steps < 4:
        raise InputError("precision=high needs time_steps of 4 or more, to extrapolate from")
    multiple = AMERICAN_SPACINGS[-1] if equation.contract.is_american else 1
    dtype = settings.dtype or defaults.dtype(equation, steps)
    training_grid = grid = Grid.through(equation.dates(), steps, dtype, multiple)
    # Networks that are tied to no step but the first may be trained on any grid.
    values = len(method.value_steps(grid))
    if values <= 1 and network != "per_step":
        training_grid = recipe.training_grid(equation, grid, steps, learns_y0=bool(values))
    refinement = settings.evaluation.refinement or defaults.refinement(
        equation, precision, grid.steps
    )
    learns_values = bool(equation.start) or method.starts[0] == "uniform"
    rounds = 1 if training.batches else recipe.rounds(equation, precision, learns_values)
    alone = [each.alone for each in equation.contract.held]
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
        hidden=tuple(settings.network.hidden or recipe.hidden(equation, network)),
        activation=settings.network.activation,
        batches=training.batches or recipe.batches(equation, precision, learns_values),
        rounds=training.rounds or rounds,
        recipe=recipe,
        batch_size=training.batch_size or recipe.batch_size(equation, grid.steps),
        learning_rate=training.learning_rate,
        optimizer=training.optimizer or recipe.optimizer,
        paths=settings.evaluation.paths
        or defaults.paths(equation, settings, recipe, training_grid.steps, refinement),
        tolerance=settings.evaluation.tolerance,
        extrapolate=settings.evaluation.extrapolate,
        refinement=refinement,
        grid=grid,
        training_grid=training_grid,
        techniques=recipe.techniques(equation, precision),
        trades=tuple(
            plan_alone(e, settings.seed, precision, dtype, settings.greeks) for e in alone
        ),
        label="",
        cautions=() if recipe.name == asked.name else (ignored,),
    )
    if plan.batches < plan.stages:
        raise InputError(
            f"training.batches ({plan.batches}) is below method.stages ({plan.stages})"
        )
    if plan.rounds > 1 and plan.stages > 1:
        raise InputError("training.rounds does not apply to method=backward_staged")
    return plan


def plan_alone(
    equation: Equation, seed: int, precision: str, dtype: str, greeks: str = "delta"
) -> Plan:
    """The default plan, for a problem that is solved on behalf of another."""
    settings: dict[str, Any] = {"seed": seed, "precision": precision, "dtype": dtype}
    return replace(plan_for(equation, Settings(**settings)), greeks=greeks)
