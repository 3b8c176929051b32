"""From settings to a plan, with the defaults that suit an equation."""

from dataclasses import replace
from typing import Any

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.methods.base import TrainingMethod
from bsde_cli.solver.methods.batch_variance import BatchVariance
from bsde_cli.solver.methods.learned_start import InitialNetwork
from bsde_cli.solver.methods.own import OwnLoss
from bsde_cli.solver.methods.value_network import ValueNetwork
from bsde_cli.solver.model.stability import may_blow_up, stable_time_steps
from bsde_cli.solver.networks.architecture import Architecture
from bsde_cli.solver.networks.exercise_policy import AMERICAN_SPACINGS
from bsde_cli.solver.planning import defaults
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.planning.settings import MAX_TIME_STEPS, Network, Settings
from bsde_cli.solver.recipes import DEFAULT_RECIPE, RECIPES
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.support.errors import InputError


def _method_for(
    equation: Equation, settings: Settings, blows_up: bool
) -> tuple[TrainingMethod, bool]:
    """And whether f is read at its value network."""
    method, is_coupled = settings.method, equation.process.coupling is not None
    if method is None:
        usual = InitialNetwork() if equation.start else BatchVariance()
        method = ValueNetwork() if is_coupled or (blows_up and settings.step is None) else usual
    if isinstance(method, ValueNetwork):
        return method, not equation.driver.only_discounts
    return method, method.has_value_network and (blows_up or is_coupled)


def plan_for(equation: Equation, settings: Settings) -> Plan:
    precision = settings.precision
    steps = settings.time_steps or defaults.time_steps(equation, precision)
    dtype = settings.dtype or defaults.dtype(equation, steps)
    blows_up = may_blow_up(equation, dtype)
    method, reads_value = _method_for(equation, settings, blows_up)
    if equation.process.coupling and not reads_value:
        raise InputError(
            f"method={method.name} learns no value along the paths, which CoupledDynamics need; "
            "use method=value_network"
        )
    if not settings.time_steps:
        if reads_value:
            steps = max(steps, defaults.time_steps_for_newton(equation))
        steps = min(stable_time_steps(equation, steps, dtype), MAX_TIME_STEPS)
        dtype = settings.dtype or defaults.dtype(equation, steps)
    training, asked = settings.training, RECIPES[settings.training.recipe]
    recipe = asked.suited_to(equation) or DEFAULT_RECIPE.suited_to(equation)
    assert recipe
    ignored = f"training.recipe={asked.name} does not cover this problem, so {recipe.name} is used."
    given: Network | Architecture = settings.network
    architecture, sizes = (None, given) if isinstance(given, Network) else (given, Network())
    network = sizes.kind or recipe.network(equation)
    if architecture and network == "symmetric":
        network = "shared"
    side = settings.side or "upper"
    if precision == "high" and steps < 4:
        raise InputError("precision=high needs time_steps of 4 or more, to extrapolate from")
    multiple = AMERICAN_SPACINGS[-1] if equation.contract.is_american else 1
    training_grid = grid = Grid.through(equation.dates(), steps, dtype, multiple)
    # Networks that are tied to no step but the first may be trained on any grid.
    values = len(method.value_steps(grid))
    if values <= 1 and network != "per_step":
        training_grid = recipe.training_grid(equation, grid, steps, learns_y0=bool(values))
    refinement = settings.evaluation.refinement or defaults.refinement(
        equation, precision, grid.steps
    )
    learns_values = (
        bool(equation.start) or method.starts[0] == "uniform" or method.has_value_network
    )
    rounds = 1 if training.batches else recipe.rounds(equation, precision, learns_values)
    batches = recipe.batches(equation, precision, learns_values)
    if method.has_value_network and not equation.start:  # Its errors count at second order only.
        batches = 2 * batches // 3
    techniques = recipe.techniques(equation, precision)
    if isinstance(method, OwnLoss):  # Its loss has any scale, and takes dw for the model's.
        rounds, techniques = 1, replace(techniques, follows_the_generator=False)
    alone = [each.alone for each in equation.contract.held]
    plan = Plan(
        method=method,
        step=settings.step or method.required_step or "exact",
        may_blow_up=blows_up,
        reads_value=reads_value,
        sides=("upper", "lower") if side == "both" else (side,),
        precision=precision,
        greeks=settings.greeks,
        time_steps=steps,
        seed=settings.seed,
        dtype=dtype,
        network=network,
        hidden=tuple(sizes.hidden or recipe.hidden(equation, network)),
        activation=sizes.activation,
        architecture=architecture,
        batches=training.batches or batches,
        rounds=training.rounds or rounds,
        recipe=recipe,
        batch_size=training.batch_size or recipe.batch_size(equation, grid.steps),
        learning_rate=training.learning_rate,
        optimizer=training.optimizer or recipe.optimizer,
        paths=settings.evaluation.paths
        or defaults.paths(equation, settings, recipe, training_grid.steps, refinement, reads_value),
        tolerance=settings.evaluation.tolerance,
        extrapolate=settings.evaluation.extrapolate,
        refinement=refinement,
        grid=grid,
        training_grid=training_grid,
        techniques=techniques,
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
    if architecture and plan.stages > 1:
        raise InputError("method=backward_staged does not apply to a network of your own")
    return plan


def plan_alone(
    equation: Equation, seed: int, precision: str, dtype: str, greeks: str = "delta"
) -> Plan:
    """The default plan, for a problem that is solved on behalf of another."""
    settings: dict[str, Any] = {"seed": seed, "precision": precision, "dtype": dtype}
    return replace(plan_for(equation, Settings(**settings)), greeks=greeks)
