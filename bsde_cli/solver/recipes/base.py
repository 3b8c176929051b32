"""A recipe is all that surrounds a method's loss: the optimiser, the grid, the features and the
estimator of the price, with default sizes that suit them.

Any two recipes estimate the same price. They differ in how soon they reach a given error.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.networks.design import Techniques
from bsde_cli.solver.simulation.grid import Grid

SYMMETRIC_HIDDEN = (8, 8)  # This network runs once for each asset, so it must be small.
POOLED_HIDDEN = (24, 24)
_DENSE_MARGIN = 10  # The layers of E, Han and Jentzen (2017) are this much wider than the state.

_MANY_DATES = 192  # A year of daily dates has more, and three years of weekly dates have fewer.


def has_many_dates(equation: Equation) -> bool:
    """Whether the dates alone make a path long, since each of them ends a step."""
    return len(equation.dates()) > _MANY_DATES


@dataclass(frozen=True)
class Recipe(ABC):
    """In the methods below, `learns_values` says that a network for the value is trained too."""

    name: ClassVar[str]
    optimizer: ClassVar[str]
    # Where the generator only discounts, whether the price is the mean of the discounted payments.
    # If not, it is the mean rolled-back Y0. `pricing.european` defines both.
    prices_discounted_payments: ClassVar[bool]

    def suited_to(self, equation: Equation) -> Recipe | None:
        """This recipe or a variation on it, or None if it cannot solve this equation."""
        return self

    @abstractmethod
    def techniques(self, equation: Equation, precision: str) -> Techniques: ...

    def training_grid(self, equation: Equation, grid: Grid, steps: int, learns_y0: bool) -> Grid:
        """The grid to train on, where the networks are free to take any. `grid` has even steps, of
        which the user asked for `steps`."""
        return grid

    @abstractmethod
    def network(self, equation: Equation) -> str:
        """The default kind of network."""

    def hidden(self, equation: Equation, network: str) -> tuple[int, ...]:
        """The default widths of its layers."""
        dense = (equation.process.assets + _DENSE_MARGIN,) * 2
        return {"symmetric": SYMMETRIC_HIDDEN, "pooled": POOLED_HIDDEN}.get(network, dense)

    @abstractmethod
    def batches(self, equation: Equation, precision: str, learns_values: bool) -> int:
        """The default length of the first round of training."""

    def rounds(self, equation: Equation, precision: str, learns_values: bool) -> int:
        """The default for the most rounds. See `training.schedule`."""
        return 1

    @abstractmethod
    def batch_size(self, equation: Equation, steps: int) -> int: ...

    @abstractmethod
    def high_precision_tolerance(self, equation: Equation) -> float:
        """The error that `precision=high` aims at, as a share of the payoff's deviation."""
