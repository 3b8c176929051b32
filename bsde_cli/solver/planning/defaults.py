"""What suits a problem, for each setting that the user leaves open."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.grid import Grid
from bsde_cli.solver.model.paths import at_spot
from bsde_cli.solver.model.pilot import RESOLVED_MOVE
from bsde_cli.solver.planning.settings import REFINEMENTS, Settings

_STEPS_A_YEAR = 50
# A short contract needs as many steps as one of two years, and beyond eight they cost too much.
_FEWEST_YEARS, _MOST_YEARS = 2, 8
_MOST_YEARS_OF_VARIANCE = 4  # its steps are dear, and its scheme is accurate on long ones
_MANY_ASSETS = 10  # above this, sampling error outweighs the bias that more steps would remove
_VARIANCE_A_YEAR = 0.5  # Euler's relative bias grows with a step's variance, so that counts as time
_FEW_GRADED_STEPS, _FEW_PRICING_STEPS = 24, 48
_VARIANCE_STEPS_A_YEAR, _MOST_PRICING_YEARS = 24, 30
_SHORTEST_STEP = 200  # units in the last place of the maturity; pricing cuts it up to 64 times

_FEW_ASSETS = 4  # so few that a network can learn each one's own part
_SYMMETRIC_HIDDEN = (8, 8)  # it runs once for each asset, so it must be small
_POOLED_HIDDEN = (24, 24)
_NARROWEST_TUNED = 16  # a control variate has more to learn than a hedge
_DENSE_MARGIN = 10  # the paper's layers are this much wider than the state

_FIRST_ROUND = {"standard": 500, "high": 1500}
_ROUNDS = {"standard": 3, "high": 2}
_ROUNDS_AT_A_JUMP = 2
_MANY_DATES = 192  # each ends a step, so a path is long whatever `time_steps` is

# Evaluation budgets, in paths * time steps * assets. Each path is priced on three grids.
_EVALUATION_WORK = {"standard": 2**28, "high": 2**32}
_FEWEST_PATHS = 2**14
_ENOUGH_PATHS = {"standard": 2**17, "high": 2**19}
_MORE_AT_A_JUMP = 2  # no hedge removes a jump's variance as well as a kink's
_BUDGETS_FOR_A_TOLERANCE = 8  # a user who names one is willing to wait for it


class _Effort(NamedTuple):
    """For a right to exercise. Its price is found on a finer grid, so training's can be coarse."""

    dates: int  # that stand for a right at any time
    batches: int
    steps: int  # of the finer grid, at least
    path_steps: int  # on that grid, at most
    work: int  # the same times the assets


_EXERCISE = {
    "standard": _Effort(dates=48, batches=2000, steps=192, path_steps=2**25, work=2**29),
    "high": _Effort(dates=96, batches=5000, steps=384, path_steps=2**27, work=2**30),
}
_STEPS_A_DATE = 3
_LEAST_REFINEMENT = 4
_EXERCISE_PATH_STEPS = 6400  # in a batch: more and smaller batches sharpen the rule sooner
_FEWEST_EXERCISE_STEPS = 24


def time_steps(problem: Problem, precision: str) -> int:
    dynamics, maturity, terms = problem.dynamics, problem.payoff.maturity, problem.terms
    if terms.chooses_at_any_time:
        return _EXERCISE[precision].dates
    if terms.has_choice and not terms.jump_levels:
        most = max(len(terms.dates), 2 * _EXERCISE[precision].dates)
        return min(max(_STEPS_A_DATE * len(terms.dates), _FEWEST_EXERCISE_STEPS), most)
    years = min(max(maturity, _FEWEST_YEARS), _MOST_YEARS)
    if dynamics.assets > _MANY_ASSETS:
        return math.ceil(_STEPS_A_YEAR / 2 * years)
    if dynamics.factors_are_variances():
        return math.ceil(_STEPS_A_YEAR * min(years, _MOST_YEARS_OF_VARIANCE))
    if dynamics.steps_exactly():
        return math.ceil(_STEPS_A_YEAR * years)
    years = max(years, dynamics.log_variance_rate() * maturity / _VARIANCE_A_YEAR)
    return math.ceil(2 * _STEPS_A_YEAR * min(years, _MOST_YEARS))


def dtype(problem: Problem, steps: int) -> str:
    """float32, unless it could barely resolve a step's move."""
    dynamics, spot = problem.dynamics, np.abs(problem.dynamics.each("spot"))
    if (volatility := dynamics.volatility_of_each()) is None:
        t, x, _ = at_spot(problem, 1, "float32")  # which a user's constants may be tied to
        deviation = dynamics.local_deviation(t, x).numpy()[: dynamics.assets, 0, 0]
    else:
        deviation = volatility * (spot if dynamics.positive else 1)
    move = deviation * math.sqrt(problem.payoff.maturity / max(steps, len(problem.dates())))
    blurred = (move > 0) & (move < 2 * RESOLVED_MOVE * np.finfo("float32").eps * spot)
    return "float64" if blurred.any() else "float32"


def graded_grid(grid: Grid, time_steps: int, learns_a_value: bool) -> Grid:
    """Half as many graded steps leave less of a residual than all the even ones. They leave more
    bias, which a learned value would keep."""
    fewer = max(math.ceil(time_steps / 2), min(time_steps, _FEW_GRADED_STEPS))
    steps = time_steps if learns_a_value else fewer
    graded = replace(Grid.through(grid.dates, steps, grid.dtype), graded=True)
    is_resolved = graded.lengths.min() > _SHORTEST_STEP * np.finfo(grid.dtype).eps * grid.dates[-1]
    return graded if is_resolved else grid


def pricing_steps(problem: Problem, trained: int, precision: str) -> int:
    """Of the finest grid. Steps cut the residual faster than paths cut its mean, so even a coarse
    training is priced on a fair number, and on more if the paths have a bias of their own."""
    dynamics, fewest = problem.dynamics, _FEW_PRICING_STEPS
    if dynamics.factors_are_variances():
        years = min(problem.payoff.maturity, _MOST_PRICING_YEARS)
        fewest = max(fewest, math.ceil(_VARIANCE_STEPS_A_YEAR * years))
    elif not dynamics.steps_exactly():
        fewest *= 2
    return 4 * math.ceil(max(trained, fewest) * (2 if precision == "high" else 1) / 4)


def network(problem: Problem, tuned: bool) -> str:
    pool = problem.payoff.pooled_by()
    if not pool or problem.dynamics.assets <= (_FEW_ASSETS if tuned else 1):
        return "shared"
    # The tuned features hold the shapes of the hedge, except for a mean or a sum.
    return "pooled" if tuned and pool not in ("mean", "sum") else "symmetric"


def hidden(problem: Problem, kind: str, tuned: bool) -> tuple[int, ...]:
    if kind == "symmetric":
        return _SYMMETRIC_HIDDEN
    if kind == "pooled":
        return _POOLED_HIDDEN
    narrowest = (
        _NARROWEST_TUNED if tuned and kind == "shared" and not problem.terms.has_choice else 0
    )
    if kind == "shared" and (problem.terms.jump_levels or problem.terms.memory_at_start):
        narrowest = _POOLED_HIDDEN[0]
    return (max(problem.dynamics.assets + _DENSE_MARGIN, narrowest),) * 2


def batches(problem: Problem, settings: Settings, tuned: bool) -> int:
    """A value for every start takes longest. Several assets give each batch more to learn from."""
    if problem.settlement is not None and not problem.start:
        return _FIRST_ROUND["standard"]
    if problem.terms.has_choice:
        return _EXERCISE[settings.precision].batches * (2 if problem.start else 1)
    if not tuned:
        return 6000 if problem.start else 4000 if problem.dynamics.assets == 1 else 2000
    first_round = _FIRST_ROUND[settings.precision]
    return first_round if _learns_a_hedge_alone(problem, settings) else 6 * first_round


def rounds(problem: Problem, settings: Settings, tuned: bool) -> int:
    if not tuned or settings.training.batches or not _learns_a_hedge_alone(problem, settings):
        return 1
    return _ROUNDS_AT_A_JUMP if problem.terms.jump_levels else _ROUNDS[settings.precision]


def _learns_a_hedge_alone(problem: Problem, settings: Settings) -> bool:
    """Only then does a small loss mean that the training has done its job."""
    learns_values = problem.start or "uniform" in settings.method.starts[:1]
    return not (learns_values or problem.terms.has_choice)


def batch_size(problem: Problem, steps: int, tuned: bool) -> int:
    """Fewer paths as each gets dearer, down to the 64 of E, Han and Jentzen."""
    assets = problem.dynamics.assets
    if len(problem.dates()) > _MANY_DATES:
        return 32
    if problem.terms.has_choice:
        return 128 if assets < 16 and 128 * steps <= _EXERCISE_PATH_STEPS else 64
    return 256 if assets <= 4 and not tuned else 128 if assets < 16 else 64


def refinement(problem: Problem, precision: str, steps: int) -> int | None:
    if not problem.terms.has_choice:
        return None
    if len(problem.dates()) > _MANY_DATES:
        return REFINEMENTS[0]
    wanted = max(_EXERCISE[precision].steps / steps, _LEAST_REFINEMENT)
    return next((each for each in REFINEMENTS if each >= wanted), REFINEMENTS[-1])


def paths(problem: Problem, settings: Settings, trained: int, refinement: int | None) -> int:
    effort = _EXERCISE[settings.precision] if problem.terms.has_choice else None
    steps = (
        trained * refinement if refinement else pricing_steps(problem, trained, settings.precision)
    )
    if not (refinement or problem.prices_exactly_on_any_grid()):
        steps = max(steps, 4 * len(problem.dates()))  # the coarsest grid holds every date
    work = effort.work if effort else _EVALUATION_WORK[settings.precision]
    budget = max(work // (problem.dynamics.assets * steps), _FEWEST_PATHS)
    if settings.evaluation.tolerance:
        return _BUDGETS_FOR_A_TOLERANCE * budget
    if effort:
        return min(budget, max(effort.path_steps // steps, _FEWEST_PATHS))
    jumps = problem.terms.jump_levels or any(leg.is_digital for leg in problem.payoff.all_legs())
    jumps = jumps and problem.payoff.redemption_dates() is None  # small beside a note's notional
    return min(budget, (_MORE_AT_A_JUMP if jumps else 1) * _ENOUGH_PATHS[settings.precision])
