"""What the pricer asks of an estimator. There is one for European contracts, and one for those
with a right to exercise."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from bsde_cli.solver.model.model import Model
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.extrapolation import Extrapolation, extrapolate
from bsde_cli.solver.pricing.girsanov import PricedPaths, Strategy
from bsde_cli.solver.pricing.sampling import Sampler, Samples, Valuation
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.support.tensors import Array, Tensor

# Figures that are read from the same paths as the price, such as Greeks, as [grid, ..., path].
FurtherFigures = Callable[[Strategy, PricedPaths], dict[str, Tensor]]
# It works out what those need to know of the grids.
Further = Callable[[Model, Sequence[Grid]], FurtherFigures]


class Estimator(ABC):
    def __init__(self, model: Model, plan: Plan) -> None:
        self._model, self._plan = model, plan

    @abstractmethod
    def grids(self, for_greeks: bool) -> Sequence[Grid]:
        """From coarse to fine. The Greeks need two steps between any two dates."""

    @abstractmethod
    def valuation(self, further: Further, grids: Sequence[Grid]) -> Valuation:
        """What simulates on these grids, and gives each path's figures."""

    @abstractmethod
    def estimate(self, strategy: Strategy, sampler: Sampler, samples: Samples) -> Estimate:
        """The price and its error, without the Greeks."""

    @abstractmethod
    def chunk_prices(
        self, strategy: Strategy, samples: Samples, steps: Sequence[int]
    ) -> Extrapolation:
        """Each chunk's price, with an allowance for the bias of a learned exercise policy."""

    def tolerance(self) -> float | None:
        """The error at which no more paths are drawn."""
        return self._plan.tolerance

    def extrapolate(self, means: Array, steps: Sequence[int], of_price: Samples) -> Extrapolation:
        """Extrapolate a further figure to Δt = 0 in the same way as the price.

        `means` is `[chunk, grid, ...]`, with the coarsest grid first.
        """
        return extrapolate(means, steps)

    def rounding(self, value: float) -> float:
        """The rounding error of a price, if the errors of its steps add up like a random walk."""
        size = abs(value) + self._model.value_spread
        return float(np.finfo(self._plan.dtype).eps) * size * math.sqrt(self._plan.grid.steps)
