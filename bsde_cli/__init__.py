"""Nonlinear pricing with deep BSDE methods. The public API is here and in `equations`."""

from typing import TYPE_CHECKING, Any

from bsde_cli.api import solve
from bsde_cli.errors import DivergedError, InputError
from bsde_cli.problem.dynamics import CEV, BlackScholes, Brownian, Dynamics
from bsde_cli.problem.generators import DifferentialRates, Generator, Linear, State, Zero
from bsde_cli.problem.payoffs import Call, Leg, Payoff, Portfolio, Put, Straddle
from bsde_cli.problem.problem import Problem, UniformStart
from bsde_cli.solver.estimators import Estimate
from bsde_cli.solver.settings import Evaluation, Network, Training

if TYPE_CHECKING:
    from bsde_cli.solution import Solution

__version__ = "0.1.0"

__all__ = [
    "CEV",
    "BlackScholes",
    "Brownian",
    "Call",
    "DifferentialRates",
    "DivergedError",
    "Dynamics",
    "Estimate",
    "Evaluation",
    "Generator",
    "InputError",
    "Leg",
    "Linear",
    "Network",
    "Payoff",
    "Portfolio",
    "Problem",
    "Put",
    "Solution",
    "State",
    "Straddle",
    "Training",
    "UniformStart",
    "Zero",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name != "Solution":  # it imports pandas, which checking a configuration should not wait for
        raise AttributeError(f"module 'bsde_cli' has no attribute '{name}'")
    from bsde_cli.solution import Solution

    return Solution
