"""The choices that fix a model's networks and how they are trained."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.networks.architecture import Architecture, KerasLayers
from bsde_cli.solver.networks.features.base import Features
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.support.tensors import Array


@dataclass(frozen=True)
class Techniques:
    """What a recipe adds to the method's loss. None of it changes the price that is estimated."""

    features: type[Features]
    gamma_variate: bool = False
    reinvests_dividends: bool = False  # in the hedge's gain over a step
    follows_the_generator: bool = False  # Training paths may take ∂f/∂delta as extra drift.


@dataclass(frozen=True)
class Design:
    grid: Grid  # of the hedge, and of any learned values
    training_grid: Grid
    step: str  # "exact", "taylor", or "newton" if f is read at the value network
    network: str
    hidden: tuple[int, ...]
    activation: str
    techniques: Techniques
    value_steps: Array  # the steps at whose beginning the value is learned
    stage_of_step: Array
    trades: tuple[Design, ...] = ()  # of a book's trades that are not plain
    has_value_network: bool = False
    steps_forward: bool = False  # whether the method's own Y is stepped forward from its Y0
    architecture: Architecture | None = None  # a user's, for the hedge and the value

    @property
    def reads_value(self) -> bool:
        return self.step == "newton"

    def quoting_dtype(self, equation: Equation) -> str:
        """That of single points. The constants of a user's payoff may be float32."""
        return self.grid.dtype if equation.claim.formula else "float64"

    @property
    def own_layers(self) -> Callable[[str, int, int], KerasLayers] | None:
        own = self.architecture
        return partial(KerasLayers, own, self.grid.dtype) if own else None
