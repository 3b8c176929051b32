"""Training as in Yu, Hientzsch and Ganesan: the hedge alone, with Adam, on the model's own paths
and even steps. Runs that release 0.1.0 saved have this recipe."""

from typing import ClassVar

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.networks.design import Techniques
from bsde_cli.solver.networks.features.general import GeneralFeatures
from bsde_cli.solver.networks.features.legs import LegFeatures
from bsde_cli.solver.recipes.base import Recipe


class Paper(Recipe):
    name: ClassVar[str] = "paper"
    optimizer: ClassVar[str] = "adam"
    prices_discounted_payments: ClassVar[bool] = False

    def suited_to(self, equation: Equation) -> Recipe | None:
        """The paper has payoffs at maturity, on assets whose steps are nearly normal."""
        process = equation.process
        is_plain = not (
            process.factors.is_rough or process.short_rate or process.factors.are_controls
        )
        return self if is_plain and not equation.contract.has_clauses else None

    def techniques(self, equation: Equation, precision: str) -> Techniques:
        features = LegFeatures if equation.claim.pool else GeneralFeatures
        return Techniques(features, gamma_variate=precision == "high")

    def network(self, equation: Equation) -> str:
        is_basket = equation.claim.pool and equation.process.assets > 1
        return "symmetric" if is_basket else "shared"

    def batches(self, equation: Equation, precision: str, learns_values: bool) -> int:
        """A value for every start takes longest. With several assets, each batch teaches more."""
        return 6000 if equation.start else 4000 if equation.process.assets == 1 else 2000

    def batch_size(self, equation: Equation, steps: int) -> int:
        """From the paper's 256 down to the 64 of E, Han and Jentzen (2017), as paths get dearer."""
        assets = equation.process.assets
        return 256 if assets <= 4 else 128 if assets < 16 else 64

    def high_precision_tolerance(self, equation: Equation) -> float:
        return 6e-5
