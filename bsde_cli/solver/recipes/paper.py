"""Training as in Yu, Hientzsch and Ganesan: the hedge alone, with Adam, on the model's own paths
and even steps. Runs that release 0.1.0 saved have this recipe."""

from typing import ClassVar

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.networks.design import Techniques
from bsde_cli.solver.networks.features.general import GeneralFeatures
from bsde_cli.solver.networks.features.legs import LegFeatures
from bsde_cli.solver.recipes.base import Recipe


class Paper(Recipe):
    name: ClassVar[str] = "paper"
    optimizer: ClassVar[str] = "adam"
    prices_discounted_payments: ClassVar[bool] = False

    def covers(self, problem: Problem) -> bool:
        """The paper has payoffs at maturity, on assets whose steps are nearly normal."""
        dynamics = problem.dynamics
        is_plain = not (dynamics.factor_model.is_rough or dynamics.has_short_rate())
        return is_plain and not problem.terms.has_clauses

    def techniques(self, problem: Problem, precision: str) -> Techniques:
        features = LegFeatures if problem.payoff.pooled_by() else GeneralFeatures
        return Techniques(features, gamma_variate=precision == "high")

    def network(self, problem: Problem) -> str:
        is_basket = problem.payoff.pooled_by() and problem.dynamics.assets > 1
        return "symmetric" if is_basket else "shared"

    def batches(self, problem: Problem, precision: str, learns_values: bool) -> int:
        """A value for every start takes longest. With several assets, each batch teaches more."""
        return 6000 if problem.start else 4000 if problem.dynamics.assets == 1 else 2000

    def batch_size(self, problem: Problem, steps: int) -> int:
        """From the paper's 256 down to the 64 of E, Han and Jentzen (2017), as paths get dearer."""
        assets = problem.dynamics.assets
        return 256 if assets <= 4 else 128 if assets < 16 else 64

    def high_precision_tolerance(self, problem: Problem) -> float:
        return 6e-5
