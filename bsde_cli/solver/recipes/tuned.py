"""The default recipe. It adds control variates, basis functions, graded steps and the SOAP
optimiser to the paper's training. `docs/method.md` has what each of them gains."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from bsde_cli.fbsde.contracts.netting_set import NettingSet
from bsde_cli.fbsde.contracts.swaps import RateClaim
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.model.control import bumps_a_step
from bsde_cli.solver.networks.design import Techniques
from bsde_cli.solver.networks.features.best_asset import BestAssetFeatures
from bsde_cli.solver.networks.features.general import GeneralFeaturesAsBases, SmoothedFeatures
from bsde_cli.solver.networks.features.rates import RateFeatures
from bsde_cli.solver.recipes.base import POOLED_HIDDEN, Recipe, has_many_dates
from bsde_cli.solver.simulation.grid import Grid

# The graded grid.
_FEWEST_GRADED_STEPS = 24
# Its shortest step must span this many units in the last place, as pricing may cut it 64 times.
_SHORTEST_STEP = 200
_SHORTEST_UNDER_A_BAND = 40  # Pricing then cuts it only 4 times.
# The networks.
_FEW_ASSETS = 4  # Up to this many, one network can learn each asset's own part.
_NARROWEST = 16  # The control variates give the network more to learn than the hedge alone.
# The length of training.
_FIRST_ROUND = {"standard": 500, "high": 1500}
_ROUNDS = {"standard": 3, "high": 2}
_LONGER_FOR_VALUES = 6  # A small loss does not show that a value is learned, so it has one round.
_POLICY_BATCHES = {"standard": 2000, "high": 5000}  # Nor does it show a good policy.
# The size of a batch.
_MANY_ASSETS, _MANY_STEPS, _MANY_BUMPS = 16, 256, 6
# In assets times bumps. Under a band, a batch of 64 on 80 assets took 2.6 times one of 128 on 10.
_VERY_DEAR = 160
_EXERCISE_PATH_STEPS = 6400  # More and smaller batches find the exercise boundary sooner.


def _learns_a_policy(equation: Equation) -> bool:
    """Of exercise, or of the worst case within a band."""
    return bool(equation.contract.right or equation.process.band)


class Tuned(Recipe):
    name: ClassVar[str] = "tuned"
    optimizer: ClassVar[str] = "soap"
    prices_discounted_payments: ClassVar[bool] = True

    def suited_to(self, equation: Equation) -> Recipe | None:
        if isinstance(equation.contract, NettingSet):
            return _ForBooks()
        return _ForRates() if isinstance(equation.claim, RateClaim) else self

    def techniques(self, equation: Equation, precision: str) -> Techniques:
        features = BestAssetFeatures if equation.claim.pool else GeneralFeaturesAsBases
        is_small = equation.process.assets <= _FEW_ASSETS
        if equation.process.band and equation.claim.formula and is_small:
            features = features if equation.claim.pool else SmoothedFeatures
        return Techniques(
            features, gamma_variate=True, reinvests_dividends=True, follows_the_generator=True
        )

    def training_grid(self, equation: Equation, grid: Grid, steps: int, learns_y0: bool) -> Grid:
        """Half as many graded steps leave a smaller residual than all the even ones. They leave
        more bias, which a learned Y0 would keep, so in that case none are dropped."""
        if equation.contract.right:
            return grid
        fewer = max(math.ceil(steps / 2), min(steps, _FEWEST_GRADED_STEPS))
        even = Grid.through(grid.dates, steps if learns_y0 else fewer, grid.dtype)
        graded = even.respaced(graded=True)
        places = _SHORTEST_UNDER_A_BAND if equation.process.band else _SHORTEST_STEP
        shortest = places * np.finfo(grid.dtype).eps * grid.dates[-1]
        return graded if graded.lengths.min() > shortest else grid

    def network(self, equation: Equation) -> str:
        """The basis functions tell the assets apart, unless the underlying is a mean or a sum."""
        if not (pool := equation.claim.pool) or equation.process.assets <= _FEW_ASSETS:
            return "shared"
        return "symmetric" if pool in ("mean", "sum") else "pooled"

    def hidden(self, equation: Equation, network: str) -> tuple[int, ...]:
        contract, widths = equation.contract, super().hidden(equation, network)
        if network != "shared":
            return widths
        narrowest = 0 if contract.right else _NARROWEST
        if contract.discontinuity_levels or contract.memory_at_start:
            narrowest = POOLED_HIDDEN[0]
        return tuple(max(width, narrowest) for width in widths)

    def batches(self, equation: Equation, precision: str, learns_values: bool) -> int:
        if equation.settlement is not None and not equation.start:  # The price needs no training.
            return _FIRST_ROUND["standard"]
        if _learns_a_policy(equation):
            return _POLICY_BATCHES[precision] * (2 if equation.start else 1)
        return _FIRST_ROUND[precision] * (_LONGER_FOR_VALUES if learns_values else 1)

    def rounds(self, equation: Equation, precision: str, learns_values: bool) -> int:
        if learns_values or _learns_a_policy(equation):
            return 1
        return _ROUNDS[precision]

    def batch_size(self, equation: Equation, steps: int) -> int:
        """Fewer paths as each gets dearer."""
        if has_many_dates(equation) or equation.work_a_step() * bumps_a_step(equation) > _VERY_DEAR:
            return 32
        is_long = equation.contract.right and 128 * steps > _EXERCISE_PATH_STEPS
        is_dear = equation.work_a_step() >= _MANY_ASSETS or bumps_a_step(equation) >= _MANY_BUMPS
        size = 64 if is_long or is_dear else 128
        is_fine = steps > _MANY_STEPS and not equation.driver.only_discounts
        return size // 4 if is_fine else size

    def high_precision_tolerance(self, equation: Equation) -> float:
        """With more assets, paths cost more and their hedge leaves more."""
        return float(1.5e-5 * equation.process.assets ** (2 / 3))


class _ForRates(Tuned):
    def techniques(self, equation: Equation, precision: str) -> Techniques:
        return replace(super().techniques(equation, precision), features=RateFeatures)

    def network(self, equation: Equation) -> str:
        return "pooled"

    def batches(self, equation: Equation, precision: str, learns_values: bool) -> int:
        batches = super().batches(equation, precision, learns_values)
        return batches // 2 if equation.contract.right else batches


def _begins_hedged(equation: Equation) -> bool:
    """Whether only the funding is left for a book's network to learn. The loss is then flat after
    about 100 batches."""
    return equation.process.grows_exactly and equation.driver.only_discounts


class _ForBooks(Tuned):
    def techniques(self, equation: Equation, precision: str) -> Techniques:
        # The trades' own variates serve, unless a band changes their gammas.
        has_band = equation.process.band is not None
        return replace(super().techniques(equation, precision), gamma_variate=has_band)

    def network(self, equation: Equation) -> str:
        if equation.process.bond_prices:
            return "pooled"
        return "shared" if equation.process.assets <= _FEW_ASSETS else "symmetric"

    def batches(self, equation: Equation, precision: str, learns_values: bool) -> int:
        if _begins_hedged(equation):
            return _FIRST_ROUND[precision] // 2
        return super().batches(equation, precision, learns_values)

    def rounds(self, equation: Equation, precision: str, learns_values: bool) -> int:
        return 1 if _begins_hedged(equation) else super().rounds(equation, precision, learns_values)
