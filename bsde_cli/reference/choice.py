"""Choose the best independent answer that a problem has: exact, simulated, or at one rate."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

from bsde_cli.fbsde.drivers.accounts import Policy
from bsde_cli.reference.band import constant_choices
from bsde_cli.reference.lookup import Reference, exact_reference, outstanding, work_out_reference
from bsde_cli.reference.nested import nested_price
from bsde_cli.reference.refinement import LeftOutError
from bsde_cli.reference.simulation.option import barriers_of
from bsde_cli.reference.simulation.price import Budget, Simulated, simulated_price
from bsde_cli.reference.simulation.shares import MODELS
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.dynamics.libor_market import LiborMarket
from bsde_cli.spec.dynamics.uncertain_volatility import UncertainVolatility
from bsde_cli.spec.exact import Exact
from bsde_cli.spec.generators.short_rate import ShortRate
from bsde_cli.spec.generators.zero import Zero
from bsde_cli.spec.payoffs.averaging import Averaging
from bsde_cli.spec.payoffs.barrier import Barrier
from bsde_cli.spec.payoffs.pooled import Pooled
from bsde_cli.spec.payoffs.swaps import RateContract
from bsde_cli.support.subclasses import is_built_in
from bsde_cli.support.tensors import numpy_for_tensorflow

# By side, a reference or the reason why it is left out.
Findings = dict[str, Reference | str]

AT_A_CONSTANT = "best constant volatility"

_SHARE_FOR_A_SECOND_CHECK = 0.25
_BOUNDS = {1: "lower", -1: "upper", 0: None}


def _has_a_term_sheet(problem: Problem) -> bool:
    """Whether the simulation knows the model, the generator and the contract."""
    model, payoff, generator = problem.dynamics, problem.payoff, problem.generator
    if not all(map(is_built_in, (model, payoff, generator))):
        return False
    if problem.positions:
        return all(map(_has_a_term_sheet, problem.trades_alone().values())) and (
            isinstance(generator, ShortRate | Zero) or generator.as_driver.is_tradable
        )
    if isinstance(model, LiborMarket):
        return isinstance(payoff, RateContract) and isinstance(generator, ShortRate)
    if not (isinstance(model, MODELS) and isinstance(payoff, Pooled)):
        return False
    averaging = getattr(payoff, "averaging", None)
    is_plain = {type(each) for each in (*barriers_of(payoff), averaging)} <= {
        Barrier,
        Averaging,
        type(None),
    }
    is_priced = isinstance(generator, Zero) or generator.as_driver.is_tradable
    return is_plain and is_priced


def _simulated(problem: Problem, budget: Budget) -> Reference | str | None:
    """A book's value at one rate is the sum of its trades', which are simulated apart."""
    if not _has_a_term_sheet(problem):
        return None
    parts = [(each.trade.quantity, each.alone) for each in problem.positions if each.alone]
    if not problem.positions or len(parts) < len(problem.positions):
        parts.append((1.0, problem))  # This is the one contract, or all of a book's plain trades.
    found: list[Simulated] = []
    for place, (quantity, part) in enumerate(parts):
        own = budget._replace(work=budget.work / len(parts), seed=budget.seed + place)
        if ended := outstanding(part, "upper"):
            found.append(Simulated(quantity * ended.value, 0.0, 0.0, 0))
            continue
        try:
            value, sampling, step, chooser = simulated_price(part, own)
        except LeftOutError as reason:
            return str(reason)
        size, way = abs(quantity), 1 if quantity > 0 else -1
        found.append(Simulated(quantity * value, size * sampling, size * step, way * chooser))
    values, sampling_errors, step_errors, choosers = zip(*found, strict=True)
    ways = set(choosers) - {0}
    return Reference(
        sum(values),
        error=math.hypot(*sampling_errors) + sum(step_errors),
        method="Longstaff-Schwartz" if ways else "Sobol simulation",
        bound="neither" if len(ways) > 1 else _BOUNDS[sum(ways)],
        accuracy=0.0,
    )


def _nested(problem: Problem, side: str, seed: int) -> Reference | str:
    try:
        value, error, has_converged = nested_price(problem, side, seed)
    except LeftOutError as reason:
        return str(reason)
    method = "multilevel Picard"
    return Reference(value, error=error, method=method, accuracy=0.0, has_converged=has_converged)


def _exact(problem: Problem, side: str, budget: Budget) -> Reference | str | None:
    try:
        return work_out_reference(problem, side, budget.coarse_pde_first, budget.dtype)
    except LeftOutError as reason:
        return str(reason)


def _may_only_lend(problem: Problem) -> bool:
    """Whether the lending rate for every account is among the policies of funding."""
    if (accounts := problem.equation.driver.accounts) is None:
        return True
    rates = {t: float(accounts.lending.at(t)) for t in accounts.rate_change_times()}
    is_among = all(Policy(rate, rate) in accounts.policies(t) for t, rate in rates.items())
    return is_among and not accounts.default_spreads


def _best_constant(
    problem: Problem, dynamics: UncertainVolatility, sides: Sequence[str], budget: Budget
) -> Iterator[tuple[str, Reference]]:
    """A constant volatility at the lending rate is one policy, so its price is a bound. The choice
    is made on other paths than the price's, so that it adds no bias."""
    choices = [problem.at_one_rate(dynamics=each) for each in constant_choices(dynamics)]
    trial = budget._replace(work=budget.work / (2 * len(choices)), seed=budget.seed + 2**32)
    tried = [(_simulated(each, trial), each) for each in choices]
    priced = [(found.value, each) for found, each in tried if isinstance(found, Reference)]
    for side in sides if priced else ():
        pick, bound = (max, "lower") if side == "upper" else (min, "upper")
        best = _simulated(pick(priced, key=itemgetter(0))[1], budget._replace(work=budget.work / 2))
        if isinstance(best, Reference):
            is_clean = not _may_only_lend(problem)
            yield side, replace(best, method=AT_A_CONSTANT, bound=bound, is_clean=is_clean)


def _automatic(problem: Problem, sides: Sequence[str], budget: Budget) -> Findings:
    exact = exact_references(problem, sides, budget)
    lacking = [side for side in sides if not isinstance(exact.get(side), Reference)]
    if isinstance(dynamics := problem.dynamics, UncertainVolatility):
        if not (lacking and is_built_in(dynamics)):
            return exact
        for side, each in _best_constant(problem, dynamics, lacking, budget):
            reason: Any = exact.get(side)
            exact[side] = replace(each, why_no_pde=reason)
        return exact
    is_clean = problem.equation.driver.choice is not None and is_built_in(problem.generator)
    if not (lacking or problem.contract.has_clauses) or outstanding(problem, "upper"):
        return exact
    clean = problem.at_one_rate() if is_clean else problem
    if not lacking:
        # The PDE runs the solver's own clauses, so it alone could not catch a fault in one.
        second = _simulated(clean, budget._replace(work=_SHARE_FOR_A_SECOND_CHECK * budget.work))
        second = replace(second, is_clean=is_clean) if isinstance(second, Reference) else None
        return {s: replace(e, second=second) for s, e in exact.items() if isinstance(e, Reference)}
    found: Reference | str | None
    exact_if_clean = partial(_exact, clean, "upper", budget._replace(coarse_pde_first=False))
    if not is_clean:
        found = _simulated(clean, budget)
    elif problem.contract.has_clauses:  # The simulation comes first, as it shares none of them.
        if not isinstance(found := _simulated(clean, budget), Reference):
            found = exact_if_clean() or found
    elif not isinstance(found := exact_if_clean(), Reference):
        found = _simulated(clean, budget)
    if not isinstance(found, Reference):
        return (dict.fromkeys(lacking, found) if found else {}) | exact
    if is_clean:
        found = replace(found, is_clean=True, delta=None, surface=None)
    reasons = {side: each for side, each in exact.items() if isinstance(each, str)}
    return exact | {side: replace(found, why_no_pde=reasons.get(side)) for side in lacking}


def exact_references(problem: Problem, sides: Sequence[str], budget: Budget) -> Findings:
    """Formulas and the PDE alone, for a caller that has no use for a simulation."""
    with numpy_for_tensorflow(problem.has_only_built_in_parts()):
        return {side: found for side in sides if (found := _exact(problem, side, budget))}


def references_of(
    problem: Problem, sides: Sequence[str], kind: str, budget: Budget, exact: Exact | None = None
) -> Findings:
    """Reasons are returned and not logged, since this may run in another process. `kind` is a value
    of the key `reference`, or `exact` for `exact_references`."""
    given: Findings = {"upper": exact_reference(exact, problem, budget.dtype)} if exact else {}
    if kind == "none" or not (sides := [side for side in sides if side not in given]):
        return given
    with numpy_for_tensorflow(problem.has_only_built_in_parts()):
        if kind == "nested":
            return {side: _nested(problem, side, budget.seed) for side in sides}
        return given | (exact_references if kind == "exact" else _automatic)(problem, sides, budget)
