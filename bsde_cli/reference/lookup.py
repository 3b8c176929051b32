"""Find the formula or the PDE that a problem has, if any."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bsde_cli.fbsde.contracts.contract import Contract
from bsde_cli.fbsde.contracts.held_trade import HeldTrade
from bsde_cli.fbsde.contracts.leg import Leg
from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.drivers.accounts import Accounts
from bsde_cli.fbsde.processes.surface_table import SurfaceNodes
from bsde_cli.reference.band import choices_of_a_geometric_mean
from bsde_cli.reference.books import closed_form, exercises_today, rule_of
from bsde_cli.reference.dates import memories
from bsde_cli.reference.exact import value_and_gradient
from bsde_cli.reference.interest_rates import rate_reference
from bsde_cli.reference.one_rate import one_rate_answer
from bsde_cli.reference.pde import OneAsset, present_value
from bsde_cli.reference.refinement import LeftOutError, settled_surface
from bsde_cli.reference.semilinear import has_one_dimension, semilinear_surface
from bsde_cli.reference.standard import Known, published_answer, standard_solution
from bsde_cli.reference.surface import Surface
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.spec.dynamics.black_scholes import BlackScholes
from bsde_cli.spec.dynamics.cev import CEV
from bsde_cli.spec.dynamics.local_volatility import LocalVolatility
from bsde_cli.spec.dynamics.uncertain_volatility import UncertainVolatility
from bsde_cli.spec.exact import Exact
from bsde_cli.spec.generators.zero import Zero
from bsde_cli.spec.payoffs.book import Book
from bsde_cli.support.tensors import Array

_SUDDEN = 1e-7  # in years


@dataclass(frozen=True)
class Reference:
    value: float
    delta: list[float] | None = None
    surface: Surface | None = None  # for one asset only
    exact: Exact | None = None
    accuracy: float = 1e-4  # relative, and allowed beside `error`; by default the PDE's
    error: float = 0.0
    method: str = "PDE"
    bound: str | None = None  # `lower`, `upper` or `neither`, if a fitted exercise policy gave it
    is_clean: bool = False  # whether it is the price at the lending rate, and not under funding
    has_converged: bool = True
    why_no_pde: str | None = None  # if it stands in for a PDE that was left out
    second: Reference | None = None  # a simulation, where the PDE shares the solver's clauses


def _volatilities(problem: Problem) -> Array | None:
    """Of dynamics that the PDE knows, on one asset or a geometric mean."""
    dynamics = problem.dynamics
    if dynamics.assets > 1:
        is_lognormal = isinstance(dynamics, BlackScholes | UncertainVolatility)
        is_lognormal |= getattr(dynamics, "elasticity", 0) == 1
        reduces = problem.equation.claim.pool == "geometric_mean" and not problem.contract.dividends
        is_steady = is_lognormal and not dynamics.as_process.variances
        return dynamics.volatility_of_each() if is_steady and reduces else None
    if isinstance(dynamics, LocalVolatility):
        life = np.array([0, problem.contract.maturity])
        return np.asarray(dynamics.surfaces[0].root_mean_squares(life).max(1))
    is_known = isinstance(dynamics, BlackScholes | CEV | UncertainVolatility)
    return dynamics.volatility_of_each() if is_known else None


def _local_volatility(dynamics: Dynamics) -> SurfaceNodes | None:
    """A term structure becomes a surface that is flat between sudden changes."""
    if isinstance(dynamics, LocalVolatility):
        return dynamics.surfaces[0]
    if not (variances := dynamics.as_process.variances):
        return None
    times = np.add.outer(variances.times, [-_SUDDEN, 0]).ravel()[1:]
    sigma = np.sqrt(variances.rates[0]).repeat(2)[:-1]
    return SurfaceNodes(times, np.zeros(1), sigma[:, None])


def _on_the_spot(leg: Leg, multiplier: float) -> Leg:
    quantity = leg.quantity * (1 if leg.is_digital else multiplier)
    return Leg(kind=leg.kind, strike=leg.strike / multiplier, quantity=quantity)


def _surface_alone(problem: Problem) -> Surface:
    if (market := one_asset_equivalent(problem)) is None:
        raise LeftOutError("a trade with a right has too much memory for the PDE")
    return settled_surface(market, "upper")


def _with_rights(problem: Problem) -> Iterator[tuple[HeldTrade, Problem]]:
    """A book's live trades that have a right to exercise, each with its problem alone."""
    held = problem.contract.held
    for trade, alone in zip(held, problem.trades_alone().values(), strict=True):
        if trade.contract.right and not trade.has_ended:
            yield trade, alone


def _with_exercise_rules(problem: Problem) -> Contract:
    """Those that a book's trades have alone, by the PDE."""
    rules, exercised_today = {}, set()
    for trade, alone in _with_rights(problem):
        rules[trade.place] = rule = rule_of(trade.contract, _surface_alone(alone))
        if trade.contract.is_american and exercises_today(trade.alone, rule):
            exercised_today.add(trade.place)
    return problem.contract.with_rules(rules, exercised_today)


def _american_premium(problem: Problem, spot: float) -> Array:
    """What a book's American trades are worth alone, less what they are worth on the book's dates:
    the value and its slope."""
    total = np.zeros(2)
    for trade, alone in _with_rights(problem):
        if trade.contract.is_american:
            as_a_book = alone.at_one_rate(payoff=Book(trades=[{"contract": alone.payoff}]))
            for way, surface in ((1, _surface_alone(alone)), (-1, _surface_alone(as_a_book))):
                total += way * trade.quantity * np.array([surface.value(spot), surface.delta(spot)])
    return total


def _value_of_pending(problem: Problem, side: str) -> float:
    accounts, sign = problem.equation.driver.accounts, 1 if side == "upper" else -1
    return sum(
        float(present_value(accounts, sign, 0.0, time, np.array(amount))) if accounts else amount
        for time, amount in problem.history.pending
    )


def outstanding(problem: Problem, side: str) -> Reference | None:
    """What a contract that has ended still pays. It is None for any other."""
    generator = problem.generator
    is_known = generator.as_driver.is_tradable or isinstance(generator, Zero)
    if problem.equation.settlement is None or not is_known:
        return None
    value = problem.equation.settlement + _value_of_pending(problem, side)
    return Reference(value, [0.0] * problem.dynamics.assets, method="the payments outstanding")


def one_asset_equivalent(problem: Problem) -> OneAsset | None:
    """The problem itself, or the one that the geometric mean of lognormal assets reduces to."""
    dynamics, payoff, generator = problem.dynamics, problem.payoff, problem.generator
    accounts, sigma = generator.as_driver.accounts, _volatilities(problem)
    if sigma is None or not (accounts or isinstance(generator, Zero)):
        return None
    contracts = list(problem.trades_alone().values()) if problem.positions else [problem]
    if not all(each.equation.has_positive_underlying for each in contracts):
        return None
    if problem.contract.forecasts_final_level:
        return None
    if (quanto := dynamics.as_process.quanto) and dynamics.assets > 1:
        return None
    variance = sigma @ dynamics.as_process.noise.matrix() @ sigma / dynamics.assets**2
    if variance < 1e-12 * np.mean(sigma**2):
        return None
    spot, low, high, multiplier = (
        float(np.exp(np.log(each).mean()))
        for each in (
            dynamics.each("spot"),
            *problem.equation.start_range(),
            payoff.as_claim.multipliers,
        )
    )
    contract = _with_exercise_rules(problem)
    if memories(contract, spot * np.geomspace(1e-3, 1e3, 501)) is None:
        return None
    shares, convexity = np.full(len(sigma), 1 / len(sigma)), (np.mean(sigma**2) - variance) / 2
    band = []
    if isinstance(dynamics, UncertainVolatility):
        choices = choices_of_a_geometric_mean(dynamics)
        band = [(max(own, 0) ** 0.5, (mean - own) / 2 - convexity) for own, mean in choices]
        variance = choices[:, 0].max()
    if accounts:
        dividend = dynamics.as_process.yields.mean_curve(shares, convexity)
    else:  # Where nothing discounts, the drift enters as a negative dividend.
        dividend = Curve(convexity - dynamics.each("drift").mean())
    return OneAsset(
        spot=spot,
        volatility=float(np.sqrt(variance)),
        maturity=contract.maturity,
        legs=[_on_the_spot(leg, multiplier) for leg in payoff.as_claim.legs],
        accounts=accounts or Accounts(Curve(0.0), Curve(0.0)),
        dividend=dividend,
        elasticity=dynamics.elasticity if isinstance(dynamics, CEV) else 1.0,
        spot_range=(low, high),
        contract=contract,
        multiplier=multiplier,
        local=_local_volatility(dynamics),
        quanto=(quanto.foreign_rates.mean_curve(shares), quanto.fx_loading[0]) if quanto else None,
        band=band,
    )


def find_reference(problem: Problem, side: str) -> Reference | None:
    """The independent answer, or None if the problem has none or it is left out."""
    try:
        return work_out_reference(problem, side)
    except LeftOutError:
        return None


def exact_reference(exact: Exact, problem: Problem, dtype: str) -> Reference:
    u, gradient = value_and_gradient(exact, 0.0, problem.equation.process.spots[:, None], dtype)
    value, delta = u.item(), gradient[:, 0].tolist()
    return Reference(
        value, delta, exact=exact, accuracy=1e-6, error=1e-6 * abs(value), method="formula"
    )


def _of_any_equation(problem: Problem, side: str, dtype: str) -> Reference | None:
    if not has_one_dimension(problem.equation):
        return None
    surface = semilinear_surface(problem.equation, side, dtype)
    spot = problem.equation.process.spots
    delta = surface.delta(spot).tolist()
    return Reference(surface.value(spot).item(), delta, surface, error=surface.last_change)


def work_out_reference(
    problem: Problem, side: str, coarse_first: bool = False, dtype: str = "float32"
) -> Reference | None:
    """As `find_reference`, but a reference that is left out raises `LeftOutError`. With
    `coarse_first`, a slow PDE begins on a coarser grid, and may settle there.
    A user's formulas are evaluated in `dtype`."""
    # A user's subclass may change the mathematics, so nothing is assumed of it.
    if not problem.has_only_built_in_parts():
        return _of_any_equation(problem, side, dtype)
    if problem.history.has_ended or (problem.equation.settlement is not None and not problem.start):
        return outstanding(problem, side)
    if problem.equation.process.short_rate:
        return _as_reference(rate_reference(problem, side))
    if problem.equation.driver.is_linear and (known := closed_form(problem)):
        return _as_reference(known)
    if market := one_asset_equivalent(problem):
        surface = settled_surface(market, side, coarse_first)
        spots = problem.dynamics.each("spot")
        premium, slope = _american_premium(problem, market.spot)
        delta = (surface.delta(market.spot) + slope) * market.spot / (len(spots) * spots)
        value = float(surface.value(market.spot) + premium) + _value_of_pending(problem, side)
        kept = surface if len(spots) == 1 else None
        return Reference(value, delta.tolist(), kept, error=surface.last_change)
    if problem.equation.process.quanto or problem.equation.process.band or problem.positions:
        return None
    known = one_rate_answer(problem, side) if problem.dynamics.positive else None
    if known is None and side == "upper":
        if exact := standard_solution(problem):
            return exact_reference(exact, problem, dtype)
        known = published_answer(problem)
    if known is None and not problem.equation.driver.only_discounts:
        return _of_any_equation(problem, side, "float64")
    return _as_reference(known)


def _as_reference(known: Known | None) -> Reference | None:
    if known is None:
        return None
    deltas = None if known.delta is None else known.delta.tolist()
    error = known.accuracy * abs(known.value)
    return Reference(known.value, deltas, accuracy=known.accuracy, error=error, method=known.method)
