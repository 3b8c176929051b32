"""What only the saved networks of release 0.2.0 need.

They have a second horizon where a clause acts all the time, as an American right or a continuous
barrier does. It gains under a tenth of the error, so new networks do without it.
"""

from dataclasses import replace
from typing import ClassVar

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.networks.design import Techniques
from bsde_cli.solver.networks.features.base import Features
from bsde_cli.solver.networks.features.best_asset import BestAssetFeatures
from bsde_cli.solver.networks.features.general import GeneralFeaturesAsBases
from bsde_cli.solver.recipes.tuned import Tuned
from bsde_cli.support.tensors import Tensor

_SHARE = 1 / 9  # of the time left to maturity


class _WithNearHorizon(Features):
    def _times_left(self, t: Tensor) -> list[tuple[Tensor, float]]:
        terms, found = self.problem.terms, super()._times_left(t)
        acts_early = terms.is_american or terms.continuous_barriers or terms.dates.shape[0] > 1
        if len(found) == 1 and acts_early:
            found.append(((terms.maturity - t) * _SHARE, terms.maturity * _SHARE))
        return found


class _OfLegs(_WithNearHorizon, BestAssetFeatures):
    pass


class _General(_WithNearHorizon, GeneralFeaturesAsBases):
    pass


class TunedAsReleased(Tuned):
    name: ClassVar[str] = "tuned_0_2_0"

    def covers(self, problem: Problem) -> bool:
        return not (problem.book or problem.dynamics.has_short_rate())

    def techniques(self, problem: Problem, precision: str) -> Techniques:
        features = _OfLegs if problem.payoff.pooled_by() else _General
        return replace(super().techniques(problem, precision), features=features)
