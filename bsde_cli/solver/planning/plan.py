"""How a problem will be solved, with every default filled in. Needs no TensorFlow."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from bsde_cli.fbsde.moves import Moves
from bsde_cli.solver.methods.base import TrainingMethod
from bsde_cli.solver.methods.forward import Forward
from bsde_cli.solver.networks.architecture import Architecture
from bsde_cli.solver.networks.design import Design, Techniques
from bsde_cli.solver.recipes.base import Recipe
from bsde_cli.solver.simulation.grid import Grid

LAST_BATCHES = 100  # Their means stand for the training's final loss and price.


@dataclass(frozen=True, eq=False)
class Plan:
    method: TrainingMethod
    step: str
    may_blow_up: bool  # whether ∂f/∂y is unbounded above
    reads_value: bool  # whether f is read at the value network, and not at each path's own Y
    sides: tuple[str, ...]
    precision: str
    greeks: str
    time_steps: int
    seed: int
    dtype: str
    network: str
    hidden: tuple[int, ...]
    activation: str
    architecture: Architecture | None
    batches: int  # of the first round
    rounds: int
    recipe: Recipe
    batch_size: int
    learning_rate: float
    optimizer: str
    paths: int
    tolerance: float | None
    extrapolate: bool
    refinement: int | None
    grid: Grid
    training_grid: Grid
    techniques: Techniques
    trades: tuple[Plan, ...]  # for each of a book's trades that is not plain, alone
    label: str  # what the log and any refusal call such a trade
    cautions: tuple[str, ...]
    # It gives the inputs to differentiate in, apart from the model's own. That takes a moment.
    moves: Callable[[], Moves] | None = field(default=None, kw_only=True)

    @property
    def stages(self) -> int:
        return int(self.method.stage_of_step(self.grid.steps).max()) + 1

    def design(self) -> Design:
        return Design(
            grid=self.grid,
            training_grid=self.training_grid,
            step="newton" if self.reads_value else self.step,
            network=self.network,
            hidden=self.hidden,
            activation=self.activation,
            techniques=self.techniques,
            value_steps=self.method.value_steps(self.grid),
            stage_of_step=self.method.stage_of_step(self.grid.steps),
            trades=tuple(each.design() for each in self.trades),
            has_value_network=self.method.has_value_network,
            steps_forward=isinstance(self.method, Forward),
            architecture=self.architecture,
        )

    def plain(self) -> dict[str, Any]:
        """Settings that give this plan whatever later defaults are. All are JSON values, but for a
        user's method and architecture."""
        return {
            "method": self.method.plain(),
            "step": self.step,
            "side": self.sides[0] if len(self.sides) == 1 else "both",
            "precision": self.precision,
            "greeks": self.greeks,
            "time_steps": self.time_steps,
            "seed": self.seed,
            "dtype": self.dtype,
            "network": self.architecture
            or {
                "kind": self.network,
                "hidden": list(self.hidden),
                "activation": self.activation,
            },
            "training": {
                "batches": self.batches,
                "batch_size": self.batch_size,
                "learning_rate": self.learning_rate,
                "rounds": self.rounds,
                "recipe": self.recipe.name,
                "optimizer": self.optimizer,
            },
            "evaluation": {
                "paths": self.paths,
                "tolerance": self.tolerance,
                "extrapolate": self.extrapolate,
                "refinement": self.refinement,
            },
        }
