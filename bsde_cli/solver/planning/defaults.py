"""Defaults that hold for any recipe: the time steps, the number type, and the pricing paths."""

import math
from typing import NamedTuple

import numpy as np

from bsde_cli.problem.dynamics import step_counts
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.pilot import RESOLVED_MOVE
from bsde_cli.solver.planning.settings import REFINEMENTS, Settings
from bsde_cli.solver.recipes.base import Recipe
from bsde_cli.solver.simulation.step import at_spot

_MANY_ASSETS = 10  # Above this, sampling error outweighs the bias that more steps would remove.

# The pricing paths. Work is counted as paths * steps of the finest grid * assets.
_EVALUATION_WORK = {"standard": 2**28, "high": 2**32}
_FEWEST_PATHS = 2**14
_ENOUGH_PATHS = {"standard": 2**17, "high": 2**19}
_MORE_AT_A_DISCONTINUITY = 2  # No hedge removes its variance as well as that of a kink.
_FEWER_WITH_STALE_POLICIES = 2 / 3  # No coarser grid adds its noise, which is worth more than this.
_BUDGETS_FOR_A_TOLERANCE = 8  # A user who names a tolerance is willing to wait for it.
# Exposure varies with the value itself, which no hedge removes. These paths give about 0.5% of it.
_EXPOSURE_PATHS = {"standard": 2**18, "high": 2**20}
_FEWEST_FOR_EXPOSURE = 2**15


class _ExerciseSizes(NamedTuple):
    """A right to exercise is priced on a refinement of the training grid, so that can be coarse."""

    dates: int  # that stand for an American right
    steps: int  # of the refined grid, at least
    path_steps: int  # paths * steps on that grid, at most
    work: int  # the same times the assets


_EXERCISE = {
    "standard": _ExerciseSizes(dates=48, steps=192, path_steps=2**25, work=2**29),
    "high": _ExerciseSizes(dates=96, steps=384, path_steps=2**27, work=2**30),
}
# A Bermudan right trains on a few steps between its dates, from which the hedge interpolates.
_STEPS_A_DATE, _FEWEST_EXERCISE_STEPS = 3, 24
_LEAST_REFINEMENT = 4
# A swaption's dates are far apart and its market is dear to step, so it has sizes of its own.
_SWAPTION_STEPS_A_DATE, _SWAPTION_STEPS_A_YEAR = 2, 6
# Within this work, Hull-White affords a fine refinement, and the market model does not.
_SWAPTION_WORK_A_PATH = 2**10
_SWAPTION_PATHS = {"standard": 2**15, "high": 2**18}
# Paths of one state variable are cheap, and 2^15 of them left an error of 0.0024 per 100.
_MORE_WITH_ONE_STATE = 3
_SWAPTION_WORK = {"standard": 2**27, "high": 2**30}


def time_steps(problem: Problem, precision: str) -> int:
    dynamics, maturity, terms = problem.dynamics, problem.terms.maturity, problem.terms
    if terms.is_american:
        return _EXERCISE[precision].dates
    if terms.has_exercise_right and dynamics.has_short_rate():
        by_years = math.ceil(_SWAPTION_STEPS_A_YEAR * maturity)
        return max(_SWAPTION_STEPS_A_DATE * len(problem.dates()), by_years, _FEWEST_EXERCISE_STEPS)
    if terms.has_exercise_right and not terms.discontinuity_levels:
        most = max(len(terms.dates), 2 * _EXERCISE[precision].dates)
        return min(max(_STEPS_A_DATE * len(terms.dates), _FEWEST_EXERCISE_STEPS), most)
    if dynamics.assets > _MANY_ASSETS and not dynamics.has_short_rate():
        return math.ceil(step_counts.STEPS_A_YEAR / 2 * step_counts.counted_years(maturity))
    return dynamics.usual_time_steps(maturity)


def dtype(problem: Problem, steps: int) -> str:
    """float32, unless it could barely resolve a step's move."""
    dynamics, spot = problem.dynamics, np.abs(problem.dynamics.each("spot"))
    if (volatility := dynamics.volatility_of_each()) is None:
        t, x, _ = at_spot(problem, 1, "float32")  # A user's own constants may be float32.
        deviation = dynamics.local_deviation(t, x).numpy()[: dynamics.assets, 0, 0]
    else:
        deviation = volatility * (spot if dynamics.positive else 1)
    move = deviation * math.sqrt(problem.terms.maturity / max(steps, len(problem.dates())))
    blurred = (move > 0) & (move < 2 * RESOLVED_MOVE * np.finfo("float32").eps * spot)
    return "float64" if blurred.any() else "float32"


def pricing_steps(problem: Problem, trained: int, precision: str) -> int:
    """The steps of the finest pricing grid. They divide by 4, for the two coarser grids."""
    steps = max(trained, problem.dynamics.fewest_pricing_steps(problem.terms.maturity))
    return 4 * math.ceil(steps * (2 if precision == "high" else 1) / 4)


def refinement(problem: Problem, precision: str, steps: int) -> int | None:
    """With a right to exercise, into how many steps pricing cuts each step of the training."""
    if not problem.terms.has_exercise_right:
        return None
    if problem.has_many_dates():
        return REFINEMENTS[0]
    if problem.dynamics.has_short_rate():
        affordable = _SWAPTION_WORK_A_PATH / (steps * problem.work_a_step())
        return max((each for each in REFINEMENTS if each <= affordable), default=REFINEMENTS[0])
    wanted = max(_EXERCISE[precision].steps / steps, _LEAST_REFINEMENT)
    return next((each for each in REFINEMENTS if each >= wanted), REFINEMENTS[-1])


def has_stale_policies(problem: Problem, recipe: Recipe, precision: str) -> bool:
    """Whether `pricing.policy_step` measures the time-step bias, so that one grid is enough."""
    generator = problem.generator
    discounts = generator.only_discounts() and recipe.prices_discounted_payments
    return (
        discounts
        and generator.chooses_rates()
        and problem.has_exact_paths()
        and not problem.dynamics.has_short_rate()
        and precision != "high"
    )


def paths(
    problem: Problem, settings: Settings, recipe: Recipe, trained: int, refinement: int | None
) -> int:
    """The pricing paths: enough for most uses, or as many as the budget of work allows."""
    precision, payoff = settings.precision, problem.payoff
    if refinement and problem.dynamics.has_short_rate():
        steps, work = trained * refinement, _SWAPTION_WORK[precision]
        enough = _SWAPTION_PATHS[precision]
        if problem.dynamics.assets == 1:
            enough *= _MORE_WITH_ONE_STATE
    elif refinement:
        steps, work = trained * refinement, _EXERCISE[precision].work
        enough = max(_EXERCISE[precision].path_steps // steps, _FEWEST_PATHS)
    else:
        steps, work = pricing_steps(problem, trained, precision), _EVALUATION_WORK[precision]
        if not problem.prices_exactly_on_any_grid():  # Even the coarsest grid holds every date.
            steps = max(steps, 4 * len(problem.dates()))
        enough = _ENOUGH_PATHS[precision]
        has_digitals = any(leg.is_digital for leg in payoff.all_legs())
        # A note's discontinuities are small beside its notional.
        if (
            problem.terms.discontinuity_levels or has_digitals
        ) and payoff.redemption_dates() is None:
            enough *= _MORE_AT_A_DISCONTINUITY
        if has_stale_policies(problem, recipe, precision):
            enough = int(_FEWER_WITH_STALE_POLICIES * enough)
    budget = max(work // (problem.work_a_step() * steps), _FEWEST_PATHS)
    if settings.evaluation.tolerance:
        return _BUDGETS_FOR_A_TOLERANCE * budget
    return min(budget, enough)


def exposure_steps(problem: Problem, precision: str) -> int:
    return pricing_steps(problem, time_steps(problem, precision) // 2, precision)


def exposure_paths(problem: Problem, precision: str, steps: int, is_clean_alone: bool) -> int:
    """A book's clean value needs few, since its hedge leaves little."""
    budget = _EVALUATION_WORK[precision] // (problem.work_a_step() * steps)
    most = _EXPOSURE_PATHS[precision] // (4 if is_clean_alone else 1)
    return min(max(budget, _FEWEST_FOR_EXPOSURE), most)
