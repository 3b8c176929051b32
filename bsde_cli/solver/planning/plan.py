"""How a problem will be solved, with every default filled in. Needs no TensorFlow."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

from bsde_cli.solver.methods.base import Method
from bsde_cli.solver.networks.design import Design, Techniques
from bsde_cli.solver.planning.counterparty import Credit, Exposure
from bsde_cli.solver.recipes.base import Recipe
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.support.checked import Checked

LAST_BATCHES = 100  # Their means stand for the training's final loss and price.


@dataclass(frozen=True)
class Plan:
    method: Method
    step: str
    sides: tuple[str, ...]
    precision: str
    greeks: str
    time_steps: int
    seed: int
    dtype: str
    network: str
    hidden: tuple[int, ...]
    activation: str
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
    trades: tuple["Plan", ...]  # for each of a book's trades that is not plain, alone
    exposure: Exposure
    exposure_times: tuple[float, ...]
    exposure_days: tuple[date, ...]  # the same as dates, if there is a valuation date
    credit: Credit
    reference: str
    train: bool
    strict: bool  # whether a price that fails its checks is tried again, and then withheld
    assumed: tuple[str, ...] = field(compare=False)  # the keys that the user did not give
    warm_start: str | None  # the directory of the run whose networks it starts from
    solve_for: str | None
    target: float | None
    solve_between: tuple[float, ...] | None
    cautions: tuple[str, ...] = field(compare=False)  # of settings that were not followed

    @property
    def stages(self) -> int:
        return int(self.method.stage_of_step(self.grid.steps).max()) + 1

    def counterparty_settings(self) -> list[Checked]:
        """Those of `exposure` and `credit` that are not all defaults."""
        return [part for part in (self.exposure, self.credit) if part != type(part)()]

    def design(self) -> Design:
        return Design(
            grid=self.grid,
            training_grid=self.training_grid,
            step=self.step,
            seed=self.seed,
            network=self.network,
            hidden=self.hidden,
            activation=self.activation,
            techniques=self.techniques,
            value_steps=self.method.value_steps(self.grid),
            stage_of_step=self.method.stage_of_step(self.grid.steps),
            trades=tuple(each.design() for each in self.trades),
        )

    def plain(self) -> dict[str, Any]:
        """Settings, as JSON values, that give this plan whatever later defaults are."""
        optional = {
            **{part.section: part.plain() for part in self.counterparty_settings()},
            "reference": None if self.reference == "auto" else self.reference,
            "train": None if self.train else False,
            "assumed": list(self.assumed) or None,
            "warm_start": self.warm_start,
            "solve_for": self.solve_for,
            "target": self.target,
            "solve_between": self.solve_between and list(self.solve_between),
        }
        return {
            "method": self.method.plain(),
            "step": self.step,
            "side": self.sides[0] if len(self.sides) == 1 else "both",
            "precision": self.precision,
            "greeks": self.greeks,
            "time_steps": self.time_steps,
            "seed": self.seed,
            "dtype": self.dtype,
            "strict": self.strict,
            "network": {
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
            **{key: value for key, value in optional.items() if value is not None},
        }
