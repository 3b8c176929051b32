"""Find the independent answer that a problem has, if any."""

from dataclasses import dataclass, replace

import numpy as np

from bsde_cli.problem.contracts.options import Call, Portfolio, Put, Straddle
from bsde_cli.problem.dynamics.black_scholes import BlackScholes
from bsde_cli.problem.dynamics.cev import CEV
from bsde_cli.problem.generators.financing import DifferentialRates, Linear
from bsde_cli.problem.generators.rates import Curve
from bsde_cli.problem.generators.zero import Zero
from bsde_cli.problem.problem import Problem
from bsde_cli.reference.pde import OneAsset, settled_surface
from bsde_cli.reference.standard import standard_answer
from bsde_cli.reference.surface import Surface


@dataclass(frozen=True)
class Reference:
    value: float
    delta: list[float] | None = None
    surface: Surface | None = None  # for one asset only
    accuracy: float = 1e-4  # relative; by default the PDE's


def _is_built_in(part: object) -> bool:
    """A user's subclass may change the mathematics, and then no reference applies."""
    return type(part).__module__.startswith("bsde_cli.")


def one_asset_equivalent(problem: Problem) -> OneAsset | None:
    """The problem itself, or the one that the geometric mean of lognormal assets reduces to."""
    dynamics, payoff, generator = problem.dynamics, problem.payoff, problem.generator
    if not (
        isinstance(dynamics, BlackScholes | CEV)
        and isinstance(payoff, Portfolio | Call | Put | Straddle)
        and isinstance(generator, DifferentialRates | Linear | Zero)
    ):
        return None
    elasticity = dynamics.elasticity if isinstance(dynamics, CEV) else 1.0
    if dynamics.assets > 1 and (payoff.underlying != "geometric_mean" or elasticity != 1):
        return None
    sigma = dynamics.each("volatility")
    variance = sigma @ dynamics.noise.matrix() @ sigma / dynamics.assets**2
    if variance < 1e-12 * np.mean(sigma**2):
        return None
    drag = (np.mean(sigma**2) - variance) / 2
    spot, low, high = (
        float(np.exp(np.log(x).mean())) for x in (dynamics.each("spot"), *problem.start_range())
    )
    market = OneAsset(
        spot=spot,
        volatility=float(np.sqrt(variance)),
        maturity=payoff.maturity,
        legs=payoff.all_legs(),
        lending=Curve(0.0),
        borrowing=Curve(0.0),
        dividend=drag - dynamics.each("drift").mean(),  # how growth enters when nothing discounts
        elasticity=elasticity,
        spot_range=(low, high),
        terms=problem.terms,
    )
    if isinstance(generator, Zero):
        return market
    lending, borrowing = generator.curves()
    dividend = drag + dynamics.dividends().mean()
    return replace(market, lending=lending, borrowing=borrowing, dividend=dividend)


def find_reference(problem: Problem, side: str) -> Reference | None:
    parts = (problem.dynamics, problem.payoff, problem.generator, *problem.terms.clauses)
    if not all(map(_is_built_in, parts)):
        return None
    if market := one_asset_equivalent(problem):
        if (surface := settled_surface(market, side)) is None:
            return None
        spots = problem.dynamics.each("spot")
        delta = surface.delta(market.spot) * market.spot / (len(spots) * spots)
        value = float(surface.value(market.spot))
        return Reference(value, delta.tolist(), surface if len(spots) == 1 else None)
    known = standard_answer(problem) if side == "upper" and not problem.terms.acts_early else None
    if known is None:
        return None
    deltas = None if known.delta is None else known.delta.tolist()
    return Reference(known.value, deltas, accuracy=known.accuracy)
