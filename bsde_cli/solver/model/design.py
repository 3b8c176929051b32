"""What a model is built to."""

from dataclasses import dataclass

from bsde_cli.solver.model.grid import Grid
from bsde_cli.support.tensors import Array


@dataclass(frozen=True)
class Design:
    grid: Grid  # of the hedge, and of any learned values
    training_grid: Grid
    step: str
    seed: int
    network: str
    hidden: tuple[int, ...]
    activation: str
    tuned: bool  # as against the paper's recipe, which saved runs of format 1 have too
    control_variate: bool
    value_steps: Array  # the steps at whose beginning the value is learned
    stage_of_step: Array
