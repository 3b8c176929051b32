"""Closed forms and integrals, for European legs whose hedge never changes its accounts."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.leg import Leg
from bsde_cli.reference.black import black
from bsde_cli.reference.fourier import heston_calls
from bsde_cli.reference.standard import Known
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.dynamics.black_scholes import BlackScholes
from bsde_cli.spec.dynamics.heston import Heston
from bsde_cli.spec.generators.zero import Zero
from bsde_cli.spec.payoffs.averaging import Averaging
from bsde_cli.support.tensors import Array

_NUDGE = 1e-5
_REACH, _POINTS, _AGREEMENT = 9.0, 8001, 1e-7

# From strikes to the undiscounted calls and digital calls at them, and the forward.
Law = Callable[[Array], tuple[Array, Array, float]]


class Carry(NamedTuple):
    log_growth: Callable[[Array], Array]  # from times to `[asset, time]`
    discount: float  # from maturity


def _cash_sign(legs: Sequence[Leg]) -> int:
    """That of g - S g', where it has one. In a model without a scale, the hedge's cash keeps it."""
    if any(leg.is_digital for leg in legs):
        return 0
    strikes = np.unique([0.0, *(leg.strike for leg in legs)])
    levels = np.append((strikes[1:] + strikes[:-1]) / 2, strikes[-1] + 1)
    cash = sum(
        -leg.quantity
        * leg.direction
        * leg.strike
        * ((leg.direction * (levels - leg.strike) > 0) | (leg.kind == "forward"))
        for leg in legs
    )
    return 1 if np.min(cash) >= 0 else -1 if np.max(cash) <= 0 else 0


def _carry(problem: Problem, side: str) -> Carry | None:
    dynamics, accounts = problem.dynamics, problem.equation.driver.accounts
    if isinstance(problem.generator, Zero):
        return Carry(lambda times: np.outer(dynamics.each("drift"), times), 1.0)
    if accounts is None or accounts.default_spreads:
        return None
    jumps, chosen = accounts.rate_change_times(), 0
    if any(len(set(accounts.policies(t))) > 1 for t in jumps):
        is_plain = not (accounts.short or problem.contract.has_clauses or dynamics.assets > 1)
        is_plain &= accounts.collateral_share == accounts.repo_share
        if not (is_plain and (cash := _cash_sign(problem.equation.claim.legs))):
            return None
        chosen = int((cash < 0) == (side == "upper"))
    steps = np.diff([accounts.policies(t)[chosen] for t in jumps], axis=0, prepend=0)

    def integrals(times: Array) -> Array:
        return np.asarray(np.maximum(times[:, None] - jumps, 0) @ steps).T

    discount = math.exp(-integrals(np.array([problem.payoff.maturity]))[1, 0])
    paid = dynamics.as_process.yields.integral
    return Carry(lambda t: integrals(t)[0] - paid(t)[: dynamics.assets], discount)


def _value(legs: Sequence[Leg], law: Law) -> float:
    strikes = np.array([leg.strike for leg in legs])
    (calls, digitals, forward), total = law(strikes), 0.0
    for leg, call, digital in zip(legs, calls, digitals, strict=True):
        ahead = forward - leg.strike
        worth = {"call": call, "put": call - ahead, "forward": ahead, "digital_call": digital}
        total += leg.quantity * worth.get(leg.kind, 1 - digital)
    return float(total)


def _geometric_average(problem: Problem, carry: Carry, sizes: Array) -> Law:
    times, sigma = problem.contract.scheduled[0].dates, problem.dynamics.each("volatility")[0]
    variance = sigma**2 * np.minimum.outer(times, times).mean()
    log_mean = np.mean(carry.log_growth(times)[0] - sigma**2 * times / 2)
    forward = float(sizes[0] * np.exp(log_mean + variance / 2))
    return lambda strikes: (*black(forward, strikes, math.sqrt(variance)), forward)


def _sum_of_two(problem: Problem, forwards: Array) -> Law:
    """Given the other asset, the one with the higher weight is lognormal."""
    own, other = np.argsort(-forwards)
    widths = problem.dynamics.each("volatility") * math.sqrt(problem.payoff.maturity)
    rho = problem.equation.process.noise.mean()

    def on_grid(strikes: Array, points: int) -> Array:
        draw, step = np.linspace(-_REACH, _REACH, points, retstep=True)
        given = forwards[other] * np.exp(widths[other] * (draw - widths[other] / 2))
        forward = forwards[own] * np.exp(rho * widths[own] * (draw - rho * widths[own] / 2))
        found = black(forward, strikes[:, None] - given, widths[own] * math.sqrt(1 - rho**2))
        return np.asarray(found @ (np.exp(-(draw**2) / 2) * step / math.sqrt(2 * math.pi)))

    def law(strikes: Array) -> tuple[Array, Array, float]:
        fine, coarse = (on_grid(strikes, points) for points in (_POINTS, _POINTS // 2))
        calls, digitals = np.where(np.abs(fine - coarse) <= _AGREEMENT * (1 + fine), fine, np.nan)
        return calls, digitals, float(forwards.sum())

    return law


def _law(problem: Problem, carry: Carry, spots: Array) -> Law | None:
    dynamics, payoff = problem.dynamics, problem.payoff
    clauses = [each.clause for each in problem.contract.scheduled]
    sizes = (
        spots * payoff.as_claim.multipliers / (len(spots) if payoff.as_claim.pool == "mean" else 1)
    )
    forwards = sizes * np.exp(carry.log_growth(np.array([payoff.maturity]))[:, 0])
    if problem.contract.dividends or not payoff.as_claim.legs or sizes.max() <= 0:
        return None
    if isinstance(dynamics, Heston) and dynamics.assets == 1 and not clauses:
        forward = float(forwards[0])
        return lambda strikes: (*heston_calls(dynamics, payoff.maturity, forward, strikes), forward)
    if not isinstance(dynamics, BlackScholes) or dynamics.as_process.variances:
        return None
    match clauses, dynamics.assets, payoff.as_claim.pool:
        case [Averaging(kind="geometric", of="price")], 1, _ if not problem.history.has_begun:
            return _geometric_average(problem, carry, sizes)
        case [], 2, "sum" | "mean" if not dynamics.as_process.noise.is_singular:
            return _sum_of_two(problem, forwards)
    return None


def one_rate_answer(problem: Problem, side: str) -> Known | None:
    spots, carry = problem.dynamics.each("spot"), _carry(problem, side)
    if carry is None or _law(problem, carry, spots) is None:
        return None

    def price(nudges: Array) -> float:
        law = _law(problem, carry, spots * (1 + nudges))
        assert law
        return carry.discount * _value(problem.equation.claim.legs, law)

    changes = np.array([price(each) - price(-each) for each in _NUDGE * np.eye(len(spots))])
    value = price(np.zeros_like(spots))
    return (
        Known(value, changes / (2 * _NUDGE * spots))
        if np.isfinite([value, *changes]).all()
        else None
    )
