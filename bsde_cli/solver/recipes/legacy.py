"""What only the saved networks of release 0.2.0 need.

They have a second horizon where a clause acts all the time, as an American right or a continuous
barrier does. It gains under a tenth of the error, so new networks do without it.
"""

from dataclasses import replace
from typing import ClassVar

from bsde_cli.fbsde.contracts.netting_set import NettingSet
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.networks.design import Techniques
from bsde_cli.solver.networks.features.base import Features
from bsde_cli.solver.networks.features.best_asset import BestAssetFeatures
from bsde_cli.solver.networks.features.general import GeneralFeaturesAsBases
from bsde_cli.solver.recipes.base import Recipe
from bsde_cli.solver.recipes.tuned import Tuned
from bsde_cli.support.tensors import Tensor

_SHARE = 1 / 9  # of the time left to maturity


class _WithNearHorizon(Features):
    def _times_left(self, t: Tensor) -> list[tuple[Tensor, float]]:
        contract, found = self.equation.contract, super()._times_left(t)
        acts_early = (
            contract.is_american or contract.continuous_barriers or contract.dates.shape[0] > 1
        )
        if len(found) == 1 and acts_early:
            found.append(((contract.maturity - t) * _SHARE, contract.maturity * _SHARE))
        return found


class _OfLegs(_WithNearHorizon, BestAssetFeatures):
    pass


class _General(_WithNearHorizon, GeneralFeaturesAsBases):
    pass


class TunedAsReleased(Tuned):
    name: ClassVar[str] = "tuned_0_2_0"

    def suited_to(self, equation: Equation) -> Recipe | None:
        is_new = isinstance(equation.contract, NettingSet) or equation.process.short_rate
        return None if is_new or equation.process.factors.are_controls else self

    def techniques(self, equation: Equation, precision: str) -> Techniques:
        features = _OfLegs if equation.claim.pool else _General
        return replace(super().techniques(equation, precision), features=features)
