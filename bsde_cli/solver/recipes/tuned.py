"""The default recipe. It adds control variates, basis functions, graded steps and the SOAP
optimiser to the paper's training. `docs/method.md` has what each of them gains."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from bsde_cli.problem.interest_rates.contracts import RateContract
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.networks.design import Techniques
from bsde_cli.solver.networks.features.best_asset import BestAssetFeatures
from bsde_cli.solver.networks.features.general import GeneralFeaturesAsBases
from bsde_cli.solver.networks.features.rates import RateFeatures
from bsde_cli.solver.recipes.base import POOLED_HIDDEN, Recipe
from bsde_cli.solver.simulation.grid import Grid

# The graded grid.
_FEWEST_GRADED_STEPS = 24
# Its shortest step must span this many units in the last place, as pricing may cut it 64 times.
_SHORTEST_STEP = 200
# The networks.
_FEW_ASSETS = 4  # Up to this many, one network can learn each asset's own part.
_NARROWEST = 16  # The control variates give the network more to learn than the hedge alone.
# The length of training.
_FIRST_ROUND = {"standard": 500, "high": 1500}
_ROUNDS = {"standard": 3, "high": 2}
_LONGER_FOR_VALUES = 6  # A small loss does not show that a value is learned, so it has one round.
_EXERCISE_BATCHES = {"standard": 2000, "high": 5000}
# The size of a batch.
_MANY_ASSETS = 16
_EXERCISE_PATH_STEPS = 6400  # More and smaller batches find the exercise boundary sooner.


def _begins_hedged(problem: Problem) -> bool:
    """Whether only the funding is left for a book's network to learn. The loss is then flat after
    about 100 batches."""
    is_known = problem.dynamics.grows_exactly() and problem.generator.only_discounts()
    return bool(problem.book) and is_known


class Tuned(Recipe):
    name: ClassVar[str] = "tuned"
    optimizer: ClassVar[str] = "soap"
    prices_discounted_payments: ClassVar[bool] = True

    def techniques(self, problem: Problem, precision: str) -> Techniques:
        features = BestAssetFeatures if problem.payoff.pooled_by() else GeneralFeaturesAsBases
        return Techniques(
            RateFeatures if isinstance(problem.payoff, RateContract) else features,
            gamma_variate=not problem.book,
            reinvests_dividends=True,
            follows_the_generator=True,
        )

    def training_grid(self, problem: Problem, grid: Grid, steps: int, learns_y0: bool) -> Grid:
        """Half as many graded steps leave a smaller residual than all the even ones. They leave
        more bias, which a learned Y0 would keep, so in that case none are dropped."""
        if problem.terms.has_exercise_right:
            return grid
        fewer = max(math.ceil(steps / 2), min(steps, _FEWEST_GRADED_STEPS))
        even = Grid.through(grid.dates, steps if learns_y0 else fewer, grid.dtype)
        graded = replace(even, graded=True)
        shortest = _SHORTEST_STEP * np.finfo(grid.dtype).eps * grid.dates[-1]
        return graded if graded.lengths.min() > shortest else grid

    def network(self, problem: Problem) -> str:
        """The basis functions tell the assets apart, unless the underlying is a mean or a sum."""
        if isinstance(problem.payoff, RateContract) or (
            problem.book and problem.dynamics.prices_bonds()
        ):
            return "pooled"
        pool = "sum" if problem.book else problem.payoff.pooled_by()
        if not pool or problem.dynamics.assets <= _FEW_ASSETS:
            return "shared"
        return "symmetric" if pool in ("mean", "sum") else "pooled"

    def hidden(self, problem: Problem, network: str) -> tuple[int, ...]:
        terms, widths = problem.terms, super().hidden(problem, network)
        if network != "shared":
            return widths
        narrowest = 0 if terms.has_exercise_right else _NARROWEST
        if terms.discontinuity_levels or terms.memory_at_start:
            narrowest = POOLED_HIDDEN[0]
        return tuple(max(width, narrowest) for width in widths)

    def batches(self, problem: Problem, precision: str, learns_values: bool) -> int:
        if problem.settlement is not None and not problem.start:  # The price needs no training.
            return _FIRST_ROUND["standard"]
        if problem.terms.has_exercise_right:
            batches = _EXERCISE_BATCHES[precision] * (2 if problem.start else 1)
            return batches // 2 if isinstance(problem.payoff, RateContract) else batches
        if _begins_hedged(problem):
            return _FIRST_ROUND[precision] // 2
        return _FIRST_ROUND[precision] * (_LONGER_FOR_VALUES if learns_values else 1)

    def rounds(self, problem: Problem, precision: str, learns_values: bool) -> int:
        if learns_values or problem.terms.has_exercise_right or _begins_hedged(problem):
            return 1
        return _ROUNDS[precision]

    def batch_size(self, problem: Problem, steps: int) -> int:
        """Fewer paths as each gets dearer."""
        if problem.has_many_dates():
            return 32
        is_long = problem.terms.has_exercise_right and 128 * steps > _EXERCISE_PATH_STEPS
        return 64 if is_long or problem.work_a_step() >= _MANY_ASSETS else 128

    def high_precision_tolerance(self, problem: Problem) -> float:
        """With more assets, paths cost more and their hedge leaves more."""
        return float(1.5e-5 * problem.dynamics.assets ** (2 / 3))
