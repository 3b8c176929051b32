"""Nonlinear pricing with deep BSDE methods. The public API is here and in `equations`."""

from typing import TYPE_CHECKING, Any

from bsde_cli.api.solve import solve
from bsde_cli.fbsde.contracts.action import Event
from bsde_cli.fbsde.contracts.leg import Leg
from bsde_cli.fbsde.drivers.base import State
from bsde_cli.job.counterparty import Credit, Exposure
from bsde_cli.resolve.problem import Problem
from bsde_cli.solver.methods.own import Method
from bsde_cli.solver.networks.architecture import Architecture
from bsde_cli.solver.planning.settings import Evaluation, Network, Training
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.spec.dynamics.black_scholes import BlackScholes
from bsde_cli.spec.dynamics.brownian import Brownian
from bsde_cli.spec.dynamics.cev import CEV
from bsde_cli.spec.dynamics.coupled import CoupledDynamics
from bsde_cli.spec.dynamics.heston import Heston
from bsde_cli.spec.dynamics.hull_white import HullWhite
from bsde_cli.spec.dynamics.libor_market import LiborMarket
from bsde_cli.spec.dynamics.local_volatility import LocalVolatility
from bsde_cli.spec.dynamics.uncertain_volatility import UncertainVolatility
from bsde_cli.spec.exact import Exact
from bsde_cli.spec.generators.base import Generator
from bsde_cli.spec.generators.financing import DifferentialRates, Linear
from bsde_cli.spec.generators.funding import Funding
from bsde_cli.spec.generators.short_rate import ShortRate
from bsde_cli.spec.generators.zero import Zero
from bsde_cli.spec.payoffs.averaging import Averaging
from bsde_cli.spec.payoffs.barrier import Barrier
from bsde_cli.spec.payoffs.book import Book
from bsde_cli.spec.payoffs.clause import Clause
from bsde_cli.spec.payoffs.note import Note
from bsde_cli.spec.payoffs.options import Call, ClausesOnly, Portfolio, Put, Straddle
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.spec.payoffs.swaps import Cap, Floor, Swap, Swaption
from bsde_cli.spec.start import UniformStart
from bsde_cli.support.errors import DivergedError, InputError, UnreliableError
from bsde_cli.support.version import __version__ as __version__

if TYPE_CHECKING:
    from bsde_cli.api.solution import Solution

__all__ = [
    "CEV",
    "Architecture",
    "Averaging",
    "Barrier",
    "BlackScholes",
    "Book",
    "Brownian",
    "Call",
    "Cap",
    "Clause",
    "ClausesOnly",
    "CoupledDynamics",
    "Credit",
    "DifferentialRates",
    "DivergedError",
    "Dynamics",
    "Estimate",
    "Evaluation",
    "Event",
    "Exact",
    "Exposure",
    "Floor",
    "Funding",
    "Generator",
    "Heston",
    "HullWhite",
    "InputError",
    "Leg",
    "LiborMarket",
    "Linear",
    "LocalVolatility",
    "Method",
    "Network",
    "Note",
    "Payoff",
    "Portfolio",
    "Problem",
    "Put",
    "ShortRate",
    "Solution",
    "State",
    "Straddle",
    "Swap",
    "Swaption",
    "Training",
    "UncertainVolatility",
    "UniformStart",
    "UnreliableError",
    "Zero",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name != "Solution":  # it imports pandas, which checking a configuration should not wait for
        raise AttributeError(f"module 'bsde_cli' has no attribute '{name}'")
    from bsde_cli.api.solution import Solution

    return Solution
