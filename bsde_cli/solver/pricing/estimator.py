"""What the two ways of pricing share: a price with its error, and then its derivatives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bsde_cli.solver.model.grid import Grid
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.limits import Limit, extrapolated
from bsde_cli.solver.pricing.sampling import FIRST_CHUNKS, Sampler, Samples
from bsde_cli.solver.pricing.scales import clear_share
from bsde_cli.solver.pricing.steering import Course, Strategy, Walk
from bsde_cli.support.tensors import Array, Tensor

Derivatives = Callable[[Model, Strategy, Walk], dict[str, Tensor]]


class Estimator(ABC):
    def __init__(self, model: Model, plan: Plan) -> None:
        self._model, self._plan = model, plan

    @abstractmethod
    def grids(self, for_greeks: bool) -> Sequence[Grid]:
        """From coarse to fine. The Greeks need two steps between any two dates."""

    @abstractmethod
    def figures(
        self, derivatives: Derivatives, strategy: Strategy, course: Course
    ) -> dict[str, Tensor]:
        """As `[grid, ..., path]`."""

    @abstractmethod
    def estimate(self, strategy: Strategy, sampler: Sampler, samples: Samples) -> Estimate:
        """Without its derivatives."""

    @abstractmethod
    def chunk_prices(self, strategy: Strategy, samples: Samples, steps: Sequence[int]) -> Limit:
        """Each chunk's price, and how far a learned rule leaves their mean in doubt."""

    def tolerance(self) -> float | None:
        return self._plan.tolerance

    def limit(self, means: Array, steps: Sequence[int], of_the_price: Samples) -> Limit:
        """A derivative's, as the price was taken to its own."""
        return extrapolated(means, steps)

    def sampler(self, derivatives: Derivatives, for_greeks: bool = False) -> Sampler:
        value, grids = partial(self.figures, derivatives), self.grids(for_greeks)
        if for_greeks:
            share = clear_share(self._model.problem, grids[0])
            grids = [replace(grid, first_share=share) for grid in grids]
        return Sampler(self._model, self._plan, value, grids, FIRST_CHUNKS)

    def rounding(self, value: float) -> float:
        size = abs(value) + self._model.value_spread
        return float(np.finfo(self._plan.dtype).eps) * size * math.sqrt(self._plan.grid.steps)
