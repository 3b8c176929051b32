"""Defaults that hold for any recipe: the time steps, the number type, and the pricing paths."""

import math
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.fbsde.processes import step_counts
from bsde_cli.solver.model.control import bumps_a_step
from bsde_cli.solver.model.pilot import RESOLVED_MOVE
from bsde_cli.solver.planning.settings import REFINEMENTS, Settings
from bsde_cli.solver.recipes.base import Recipe, has_many_dates
from bsde_cli.solver.simulation.step import at_spot

_MANY_ASSETS = 10  # Above this, sampling error outweighs the bias that more steps would remove.

# The pricing paths. Work is counted as paths * steps of the finest grid * assets.
_EVALUATION_WORK = {"standard": 2**28, "high": 2**32}
_FEWEST_PATHS = 2**14
_ENOUGH_PATHS = {"standard": 2**17, "high": 2**19}
_MORE_AT_A_DISCONTINUITY = 2  # No hedge removes its variance as well as that of a kink.
_FEWER_WITH_STALE_POLICIES = 2 / 3  # No coarser grid adds its noise, which is worth more than this.
_BUDGETS_FOR_A_TOLERANCE = 8  # A user who names a tolerance is willing to wait for it.
# Under `newton_step` a path's variance falls like Δt², so more steps gain more than more paths.
_FINER_FOR_NEWTON, _MOST_STEPS_FOR_NEWTON = 8, 1600
# Exposure varies with the value itself, which no hedge removes. These paths give about 0.5% of it.
_EXPOSURE_PATHS = {"standard": 2**18, "high": 2**20}
_FEWEST_FOR_EXPOSURE = 2**15
# Under a band the bias of a step is large. It grows with the ratio of the band's ends.
_BAND_STEPS, _BAND_STEPS_A_DATE, _MOST_BAND_STEPS = 400, 80, 1600
_USUAL_RATIO = 3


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


def time_steps(equation: Equation, precision: str) -> int:
    process, maturity, contract = equation.process, equation.contract.maturity, equation.contract
    if band := process.band:
        steps = max(_BAND_STEPS, _BAND_STEPS_A_DATE * len(contract.sparse_dates))
        more = max((band.high / band.low).max() / _USUAL_RATIO, 1) * (1 + (precision == "high"))
        return min(round(steps * more), _MOST_BAND_STEPS)
    if contract.is_american:
        return _EXERCISE[precision].dates
    if contract.right and process.short_rate:
        by_years = math.ceil(_SWAPTION_STEPS_A_YEAR * maturity)
        return max(_SWAPTION_STEPS_A_DATE * len(equation.dates()), by_years, _FEWEST_EXERCISE_STEPS)
    if contract.right and not contract.discontinuity_levels:
        most = max(len(contract.dates), 2 * _EXERCISE[precision].dates)
        return min(max(_STEPS_A_DATE * len(contract.dates), _FEWEST_EXERCISE_STEPS), most)
    if process.assets > _MANY_ASSETS and not process.short_rate:
        return math.ceil(step_counts.STEPS_A_YEAR / 2 * step_counts.counted_years(maturity))
    return process.usual_time_steps(maturity)


def time_steps_for_newton(equation: Equation) -> int:
    """The fewest to train on, under `newton_step`. On the bounded problem of Huré, Pham and Warin
    at T = 2, the price was 0.013 off with 100 steps, and 0.0002 with 200 or 400."""
    return 400 if equation.process.assets <= _MANY_ASSETS else 100


def dtype(equation: Equation, steps: int) -> str:
    """float32, unless it could barely resolve a step's move."""
    process, spot = equation.process, np.abs(equation.process.spots)
    if (volatility := process.volatility) is None:
        t, x, _ = at_spot(equation, 1, "float32")  # A user's own constants may be float32.
        deviation = process.local_deviation(t, x).numpy()[: process.assets, 0, 0]
    else:
        deviation = volatility * (spot if process.positive else 1)
    move = deviation * math.sqrt(equation.contract.maturity / max(steps, len(equation.dates())))
    blurred = (move > 0) & (move < 2 * RESOLVED_MOVE * np.finfo("float32").eps * spot)
    return "float64" if blurred.any() else "float32"


def pricing_steps(
    equation: Equation, trained: int, precision: str, reads_value: bool = False
) -> int:
    """The steps of the finest pricing grid. They divide by 4, for the two coarser grids."""
    steps = max(trained, equation.process.fewest_pricing_steps(equation.contract.maturity))
    if equation.process.band:  # Much finer steps would only show the policy's own shortfall.
        return 4 * math.ceil(steps / 2)
    if reads_value:
        affordable = _EVALUATION_WORK["standard"] // (_FEWEST_PATHS * equation.work_a_step())
        steps = max(steps, min(_FINER_FOR_NEWTON * steps, _MOST_STEPS_FOR_NEWTON, affordable))
    return 4 * math.ceil(steps * (2 if precision == "high" else 1) / 4)


def refinement(equation: Equation, precision: str, steps: int) -> int | None:
    """With a right to exercise, into how many steps pricing cuts each step of the training."""
    if not equation.contract.right:
        return None
    if has_many_dates(equation):
        return REFINEMENTS[0]
    if equation.process.short_rate:
        affordable = _SWAPTION_WORK_A_PATH / (steps * equation.work_a_step())
        return max((each for each in REFINEMENTS if each <= affordable), default=REFINEMENTS[0])
    wanted = max(_EXERCISE[precision].steps / steps, _LEAST_REFINEMENT)
    return next((each for each in REFINEMENTS if each >= wanted), REFINEMENTS[-1])


def has_stale_policies(equation: Equation, recipe: Recipe, precision: str) -> bool:
    """Whether `pricing.policy_step` measures the time-step bias, so that one grid is enough."""
    driver = equation.driver
    discounts = driver.only_discounts and recipe.prices_discounted_payments
    return (
        discounts
        and driver.choice is not None
        and equation.has_exact_paths()
        and not equation.process.short_rate
        and precision != "high"
    )


def paths(
    equation: Equation,
    settings: Settings,
    recipe: Recipe,
    trained: int,
    refinement: int | None,
    reads_value: bool,
) -> int:
    """The pricing paths: enough for most uses, or as many as the budget of work allows."""
    precision = settings.precision
    if refinement and equation.process.short_rate:
        steps, work = trained * refinement, _SWAPTION_WORK[precision]
        enough = _SWAPTION_PATHS[precision]
        if equation.process.assets == 1:
            enough *= _MORE_WITH_ONE_STATE
    elif refinement:
        steps, work = trained * refinement, _EXERCISE[precision].work
        enough = max(_EXERCISE[precision].path_steps // steps, _FEWEST_PATHS)
    else:
        steps = pricing_steps(equation, trained, precision, reads_value)
        work = _EVALUATION_WORK[precision]
        if not equation.prices_exactly_on_any_grid():  # Even the coarsest grid holds every date.
            steps = max(steps, 4 * len(equation.dates()))
        enough = _ENOUGH_PATHS[precision] // (_FINER_FOR_NEWTON if reads_value else 1)
        has_digitals = any(leg.is_digital for leg in equation.claim.legs)
        # A note's discontinuities are small beside its notional.
        if equation.process.band:  # Sampling is the least part of its error, and paths are dear.
            enough = max(enough // bumps_a_step(equation), _FEWEST_PATHS)
        elif (
            equation.contract.discontinuity_levels or has_digitals
        ) and equation.contract.redemption_dates is None:
            enough *= _MORE_AT_A_DISCONTINUITY
        if has_stale_policies(equation, recipe, precision):
            enough = int(_FEWER_WITH_STALE_POLICIES * enough)
    budget = max(work // (equation.work_a_step() * steps), _FEWEST_PATHS)
    if settings.evaluation.tolerance:
        return _BUDGETS_FOR_A_TOLERANCE * budget
    return min(budget, enough)


def exposure_steps(equation: Equation, precision: str) -> int:
    return pricing_steps(equation, time_steps(equation, precision) // 2, precision)


def exposure_paths(equation: Equation, precision: str, steps: int, is_clean_alone: bool) -> int:
    """A book's clean value needs few, since its hedge leaves little."""
    budget = _EVALUATION_WORK[precision] // (equation.work_a_step() * steps)
    most = _EXPOSURE_PATHS[precision] // (4 if is_clean_alone else 1)
    return min(max(budget, _FEWEST_FOR_EXPOSURE), most)
