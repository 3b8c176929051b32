"""Network inputs of order one, whatever the spot, the volatility and the contract's size.

A pilot simulation measures the scales once, and they are saved with the networks. Saved weights
depend on every constant here, so changing one changes the format of a run.
"""

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.features.base import Features, Scales
from bsde_cli.solver.model.features.contract import ContractFeatures
from bsde_cli.solver.model.features.general import GeneralFeatures


def features_for(problem: Problem, scales: Scales, tuned: bool) -> Features:
    kind = ContractFeatures if problem.payoff.pooled_by() else GeneralFeatures
    return kind(problem, scales, tuned)
