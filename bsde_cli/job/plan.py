"""The settings of a whole job, checked against its problem and turned into a plan."""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

from pydantic import InstanceOf, StrictBool

from bsde_cli.fbsde.contracts.held_trade import HeldTrade
from bsde_cli.fbsde.equation import Equation
from bsde_cli.fbsde.moves import Moves
from bsde_cli.job.counterparty import Credit, Exposure, counterparty_cautions, exposure_times
from bsde_cli.resolve.assumptions import assumed_values
from bsde_cli.resolve.files import with_curves_read
from bsde_cli.resolve.problem import Problem
from bsde_cli.solver.exposure.nodes import ExposurePlan
from bsde_cli.solver.methods.base import TrainingMethod
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.planning.planner import plan_for
from bsde_cli.solver.planning.settings import Settings
from bsde_cli.solver.pricing.curve_greeks import has_curve_greeks
from bsde_cli.spec.exact import Exact
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.keys import number_at
from bsde_cli.units.numbers import Fraction, Number

# Trained networks do not depend on these settings.
_FREE_OF_THE_NETWORKS = (
    *(("step",), ("side",), ("dtype",)),
    *(("training", key) for key in ("batches", "rounds", "batch_size")),
    *(("evaluation", key) for key in ("refinement", "paths")),
)

# A second attempt halves the bias of the step, and more than halves the sampling error.
_MORE_STEPS, _MORE_BATCHES, _MORE_PATHS = 2, 3, 4

_NO_DELTA = (
    "under this model of interest rates, Greeks need a built-in contract and generator=short_rate, "
    "so there are none."
)


class JobSettings(Settings):
    exposure: Exposure = Exposure()
    credit: Credit = Credit()
    reference: Literal["auto", "nested", "none"] = "auto"
    exact: InstanceOf[Exact] | None = None
    train: StrictBool = True
    strict: StrictBool | None = None
    assumed: Sequence[str] = ()  # the dotted keys that the user did not give
    warm_start: str | None = None
    solve_for: str | None = None
    target: Number | None = None
    solve_between: Sequence[Fraction] | None = None


@dataclass(frozen=True, eq=False)
class JobPlan(Plan):
    """The solver's plan, with the problem and all else that the job asks for."""

    problem: Problem
    exposure: Exposure
    exposure_times: tuple[float, ...]
    exposure_days: tuple[date, ...]  # the same as dates, if there is a valuation date
    credit: Credit
    reference: str
    exact: Exact | None
    train: bool
    strict: bool  # whether a price that fails its checks is tried again, and then withheld
    assumed: tuple[str, ...]  # the keys that the user did not give
    warm_start: str | None  # the directory of the run whose networks it starts from
    solve_for: str | None
    target: float | None
    solve_between: tuple[float, ...] | None

    def counterparty_settings(self) -> list[Checked]:
        """Those of `exposure` and `credit` that are not all defaults."""
        return [part for part in (self.exposure, self.credit) if part != type(part)()]

    def exposure_plan(self) -> ExposurePlan | None:
        """A book always has its clean value worked out, unless it is under a band."""
        credit, problem = self.credit, self.problem
        is_a_book = problem.positions and not problem.equation.process.band
        if not (is_a_book or self.exposure_times or credit.has_default_risk()):
            return None
        return ExposurePlan(
            times=self.exposure_times,
            quantile=self.exposure.quantile,
            paths=self.exposure.paths,
            adjustments=credit.adjustments(),
            intensities=credit.intensities(),
            recoveries=(credit.counterparty_recovery, credit.own_recovery),
            threshold=(credit.threshold or 0.0) if credit.has_margin() else None,
            margin_years=credit.margin_years(self.problem.conventions),
        )

    def plain(self) -> dict[str, Any]:
        optional = {
            **{part.section: part.plain() for part in self.counterparty_settings()},
            "reference": None if self.reference == "auto" else self.reference,
            "exact": self.exact,
            "train": None if self.train else False,
            "assumed": list(self.assumed) or None,
            "warm_start": self.warm_start,
            "solve_for": self.solve_for,
            "target": self.target,
            "solve_between": self.solve_between and list(self.solve_between),
        }
        given = {key: value for key, value in optional.items() if value is not None}
        return super().plain() | {"strict": self.strict} | given


def _has_no_delta(equation: Equation) -> bool:
    return equation.process.curve is not None and not has_curve_greeks(equation)


def _moves_of_a_trade(moves: Callable[[], Moves], trade: HeldTrade) -> Moves:
    return moves().at_one_rate(trade.assets)


def make_plan(problem: Problem, settings: JobSettings) -> JobPlan:
    _check_choices(problem, settings)
    _check_target(problem, settings)
    equation = problem.equation
    side = "both" if problem.generator.two_sided or equation.process.band else "upper"
    method = problem.conventions.settled(settings.method)
    own = plan_for(
        equation, settings.model_copy(update={"method": method, "side": settings.side or side})
    )
    calendar = problem.conventions.model_copy(update={"has_history": False, "strike_date": None})
    if problem.positions:
        calendar = calendar.model_copy(update={"maturity": equation.contract.maturity})
    credit = calendar.settled(with_curves_read(settings.credit, problem.valuation_date))
    calendar = calendar.also_naming(settings.exposure)
    exposure = calendar.settled(settings.exposure)
    times = exposure_times(problem, exposure, credit)
    cautions = [*problem.noted("caution"), *own.cautions, *counterparty_cautions(problem, credit)]
    if _has_no_delta(equation):
        cautions.append(_NO_DELTA)
    factors, asks_all = problem.risk_factors, own.greeks == "all"
    if reason := factors.why_the_fit_is_held:
        cautions.append(f"the Greeks hold the fitted model fixed, since {reason}.")
    has_moves = own.extrapolate and (factors.follows_the_fit or (asks_all and factors.has_curves))
    moves = cache(partial(factors.moves, asks_all)) if has_moves else None
    trades = zip(own.trades, problem.trades_alone(), equation.contract.held, strict=True)
    changes: dict[str, Any] = {
        "trades": tuple(
            replace(each, label=name, moves=moves and partial(_moves_of_a_trade, moves, trade))
            for each, name, trade in trades
        ),
        "cautions": tuple(cautions),
        "moves": moves,
    }
    plan = JobPlan(
        **vars(own) | changes,
        problem=problem,
        exposure=exposure,
        exposure_times=times,
        exposure_days=tuple(map(calendar.day_at, times)) if problem.valuation_date else (),
        credit=credit,
        reference=settings.reference,
        exact=settings.exact,
        train=settings.train,
        strict=settings.has_default_budget() if settings.strict is None else settings.strict,
        assumed=tuple(assumed_values(problem, settings.assumed)),
        warm_start=settings.warm_start and str(Path(settings.warm_start).expanduser().absolute()),
        solve_for=settings.solve_for,
        target=settings.target,
        solve_between=tuple(map(float, settings.solve_between or ())) or None,
    )
    if not plan.train:
        _refuse_what_needs_training(plan)
    if plan.solve_for and plan.stages > 1:
        raise InputError("solve_for does not apply to method=backward_staged")
    return plan


def _refuse_what_needs_training(plan: JobPlan) -> None:
    asked = {
        "reference=none": plan.reference == "none",
        "greeks=all": plan.greeks == "all",
        "solve_for": plan.solve_for,
        **{part.section: True for part in plan.counterparty_settings()},
    }
    for key, is_asked in asked.items():
        if is_asked:
            raise InputError(f"{key} does not apply with train=false")


def larger_plan(plan: JobPlan) -> JobPlan:
    """For a second attempt. It is the same whichever check failed, and by however much."""
    settings = plan.plain()
    settings |= {"time_steps": _MORE_STEPS * plan.time_steps, "warm_start": None}
    settings["training"]["batches"] *= _MORE_BATCHES
    settings["evaluation"]["paths"] *= _MORE_PATHS
    return make_plan(plan.problem, JobSettings(**settings))


def settings_behind(plan: JobPlan) -> dict[str, Any]:
    """The plan's settings, with None for those that are free of its networks and at their defaults.
    Those then follow a change of the problem or the precision."""
    whole = settings = plan.plain()
    for *section, key in _FREE_OF_THE_NETWORKS:
        trial = copy.deepcopy(settings)
        (trial[section[0]] if section else trial)[key] = None
        with suppress(InputError):
            if make_plan(plan.problem, JobSettings(**trial)).plain() == whole:
                settings = trial
    return settings | {"warm_start": None, "exact": None}


def _check_target(problem: Problem, settings: JobSettings) -> None:
    key, between = settings.solve_for, settings.solve_between
    if key is None:
        if settings.target is not None or between is not None:
            raise InputError("target and solve_between need solve_for, the key to vary")
        return
    if not key.startswith(("payoff.", "dynamics.", "generator.")):
        raise InputError(f"solve_for: must be a key of payoff, dynamics or generator (got {key})")
    try:
        number_at(problem, key)
    except InputError as error:
        raise InputError(f"solve_for: {error}") from None
    if any(each.contract.right for each in problem.trades_alone().values()):
        raise InputError("solve_for does not apply to a book in which a trade has a right")
    if settings.target is None:
        raise InputError("solve_for needs target, the price to reach")
    if between is not None and (len(between) != 2 or between[0] >= between[1]):
        raise InputError("solve_between: must be [low,high], with low below high")


def _check_choices(problem: Problem, settings: JobSettings) -> None:
    if settings.method:
        _check_method(problem, settings, settings.method)
    if settings.evaluation.refinement and not problem.contract.right:
        raise InputError(
            "evaluation.refinement does not apply without payoff.exercise or issuer_call"
        )
    if settings.exact and (settings.reference != "auto" or settings.side == "lower"):
        other = "side=lower" if settings.side == "lower" else f"reference={settings.reference}"
        raise InputError(f"exact is the reference of the upper side, so it contradicts {other}")
    needing_an_error = {
        "precision=high": settings.precision == "high",
        "solve_for": settings.solve_for,
        "a model of interest rates": problem.equation.process.curve,
        "greeks=all": settings.greeks == "all",
        "evaluation.tolerance": settings.evaluation.tolerance,
        problem.exercise_key: problem.contract.right,
    }
    for key, is_set in needing_an_error.items():
        if is_set and not settings.evaluation.extrapolate:
            raise InputError(f"evaluation.extrapolate=false contradicts {key}")
    if settings.greeks == "all" and _has_no_delta(problem.equation):
        raise InputError(f"greeks=all: {_NO_DELTA}")
    if settings.greeks == "all" and problem.equation.process.coupling:
        raise InputError("greeks=all does not apply to CoupledDynamics, which have delta alone")
    if settings.greeks == "all" and problem.equation.process.noise.is_singular:
        raise InputError(
            "greeks=all needs each asset to have a move of its own, but dynamics.correlation is "
            "singular"
        )


def _check_method(problem: Problem, settings: JobSettings, method: TrainingMethod) -> None:
    if method.required_step and settings.step not in (None, method.required_step):
        raise InputError(
            f"method={method.name} contradicts step={settings.step}; "
            f"use method=backward_batch_variance step={settings.step}"
        )
    if problem.contract.right and not method.is_backward:
        backward = "backward_network" if problem.start else "backward_exact"
        raise InputError(
            f"method={method.name} cannot price {problem.exercise_key}, which needs the "
            f"value rolled back; use method={backward}"
        )
    if problem.start and "uniform" not in method.starts:
        raise InputError(
            f"method={method.name} needs one Y0 for all paths, so it contradicts start=uniform; "
            "use method=backward_network"
        )
    if not problem.start and "fixed" not in method.starts:
        raise InputError(
            f"method={method.name} learns Yinit(X0), so it contradicts start=fixed; "
            "use start=uniform, or method=backward_learned_y0"
        )
