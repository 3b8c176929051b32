"""An answer with all that can be worked out from it, each part on first use."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bsde_cli.analysis.arbitrage import arbitrages
from bsde_cli.analysis.backtest import backtest, summarise
from bsde_cli.analysis.comparison import confirms, disagreements, reported, unconverged
from bsde_cli.analysis.exercise import exercise_arrays
from bsde_cli.analysis.netting import netting
from bsde_cli.analysis.path_errors import Compared, compared
from bsde_cli.analysis.rate_backtest import rate_backtest, trades_rates
from bsde_cli.analysis.samples import plotted_count, sample_paths, value_curves
from bsde_cli.analysis.solve_for import with_solved
from bsde_cli.analysis.stopping import unless_stopped
from bsde_cli.job.plan import JobPlan, larger_plan
from bsde_cli.reference.books import closed_form
from bsde_cli.reference.choice import Findings, references_of
from bsde_cli.reference.lookup import Reference
from bsde_cli.reference.simulation.price import Budget
from bsde_cli.reference.surface import Surface
from bsde_cli.solver.answer import Answer
from bsde_cli.solver.engine import Engine, Observer
from bsde_cli.solver.exposure.run import counterparty_risk
from bsde_cli.solver.methods.own import OwnLoss
from bsde_cli.solver.model.model import SIGNS, Model
from bsde_cli.solver.networks.trade_hedges import of_the_trades
from bsde_cli.solver.planning.memory import check_memory
from bsde_cli.solver.pricing.trajectories import SCENARIOS, FreshPaths, Trajectories
from bsde_cli.solver.simulation.late_payments import pending
from bsde_cli.support.errors import InputError, StoppedError, UnreliableError
from bsde_cli.support.statistics import standard_error
from bsde_cli.support.tensors import Array

# A backstop for work that the PDE's budget misjudges. It is about ten times what that budget
# takes, so that a busy machine does not reach it.
_MOST_SECONDS_A_SIDE = 200

log = logging.getLogger(__name__)


class _FromSpot(NamedTuple):
    profits: dict[str, Array]  # of the back-test, by hedge
    plotted: list[Trajectories]  # the first paths, or all for the plots of exercise
    y0: Array  # rolled back


class Analysis:
    def __init__(
        self,
        answer: Answer[JobPlan],
        references: Callable[[], Findings] | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        """`references` gives those to check the prices against. Without it, only a PDE is solved,
        for the back-test and the plots. Once `stop` is set, any work ends with `StoppedError`."""
        self.answer, plan = answer, answer.plan
        self._problem = plan.problem
        kind, budget = "exact" if plan.reference == "auto" else "none", Budget(dtype=plan.dtype)
        self._find = references or partial(
            references_of, plan.problem, plan.sides, kind, budget, plan.exact
        )
        self._stop = stop or threading.Event()
        self._should_stop = self._stop.is_set

    @property
    def _model(self) -> Model:
        return self.answer.model

    @cached_property
    def _references(self) -> dict[str, Reference]:
        findings = self._findings_in_time()
        gaps = {
            side: ("reference", each) if isinstance(each, str) else ("PDE", each.why_no_pde)
            for side, each in findings.items()
        }
        for gap in dict.fromkeys(each for each in gaps.values() if each[1]):
            sides = " and ".join(side for side, each in gaps.items() if each == gap)
            log.warning("%s: the %s is left out: %s", sides, *gap)
        return {side: each for side, each in findings.items() if isinstance(each, Reference)}

    def find_references(self) -> None:
        """If this fails or is interrupted, all that follows goes without them."""
        try:
            _ = self._references
        except BaseException:
            self._references = {}
            raise

    def _findings_in_time(self) -> Findings:
        sides = self.answer.plan.sides
        seconds = _MOST_SECONDS_A_SIDE * len(sides)
        deadline = time.monotonic() + seconds
        try:
            return unless_stopped(
                [self._find], lambda: self._should_stop() or time.monotonic() > deadline
            )[0]
        except StoppedError:
            if self._should_stop():
                raise
            return dict.fromkeys(sides, f"it was not ready after {seconds:g} seconds")

    def _surface(self, side: str) -> Surface | None:
        return self._references[side].surface if side in self._references else None

    def add_counterparty_risk(self) -> None:
        answer, problem = self.answer, self._problem
        if problem.positions and problem.equation.process.band:
            self.answer = replace(answer, counterparty_risk=netting(answer, self._stop))
        if not (asked := answer.plan.exposure_plan()):
            return
        risk, warnings = counterparty_risk(answer, asked, self._stop), list(answer.warnings)
        trades = risk.pop("trades")
        if problem.positions:
            risk["trades"] = {"name": [each.trade.name for each in problem.positions]} | trades
        if clean := closed_form(problem):
            xva = risk["xva"] = {**risk["xva"], "clean_reference": clean.value}
            if (gap := abs(xva["clean"] - clean.value)) > 2 * xva["clean_error"]:
                warnings.append(f"the clean value is {gap:.3g} from its closed form.")
        self.answer = replace(answer, warnings=warnings, counterparty_risk=risk)

    def solve_for_target(self) -> None:
        if self.answer.plan.solve_for:
            self.answer = with_solved(self.answer, self._stop)

    def _contradictions(self) -> list[str]:
        """Put the independent answer, if there is one, beside the solver's, and compare them."""
        estimates = dict(self.answer.estimates)
        for side, found in self._references.items():
            estimates[side] = replace(estimates[side], **reported(found))
        self.answer = replace(self.answer, estimates=estimates)
        return [*arbitrages(self._problem, estimates), *disagreements(estimates, self._references)]

    def check(self, observer: Observer) -> None:
        """Hold the prices against their bounds and references, and warn of what fails.

        A strict run that fails, or doubts its own error, is solved once more on a larger budget.
        That attempt is final. If it fails too, there is no price.
        """
        failed = self._contradictions()
        if self.answer.plan.strict and (reasons := [*failed, *self.answer.doubts]):
            if self._solved_again(reasons, observer):
                failed = self._contradictions()
            if failed := failed + self._unresolved_doubts():
                raise UnreliableError(" ".join(failed), self.answer.estimates)
        failed += (e for side, found in self._references.items() for e in unconverged(side, found))
        self.answer = replace(self.answer, warnings=[*self.answer.warnings, *failed])

    def _unresolved_doubts(self) -> list[str]:
        """The solver's doubts about its error, unless a reference confirms every side."""
        known, estimates = self._references, self.answer.estimates.items()
        is_confirmed = all(side in known and confirms(known[side], e) for side, e in estimates)
        return [] if is_confirmed else list(self.answer.doubts)

    def _solved_again(self, reasons: list[str], observer: Observer) -> bool:
        try:
            plan = larger_plan(self.answer.plan)
            check_memory(self._problem.equation, plan)
        except InputError:  # The first attempt was already at a limit.
            return False
        log.info("%s", " ".join(["solving again on a larger budget, since:", *reasons]))
        engine = Engine(self._problem.equation, plan, self._stop, of_the_trades(self._model.scales))
        self.answer = engine.run(observer)
        return True

    def _by_side[Result](self, work: Callable[[str, Surface | None], Result]) -> dict[str, Result]:
        """Do the same work for each side, given that side's PDE solution if there is one."""
        sides = self.answer.plan.sides
        tasks = [partial(work, side, self._surface(side)) for side in sides]
        return dict(zip(sides, unless_stopped(tasks, self._should_stop), strict=True))

    @cached_property
    def _from_spot(self) -> dict[str, _FromSpot]:
        model, fresh = self._model, FreshPaths(self._model, self.answer.plan.seed)

        def along(side: str, pde: Surface | None) -> _FromSpot:
            profits, kept, y0 = [], list[Trajectories](), []
            for paths in fresh.blocks(self.answer.weights[side], side):
                profits.append(self._profits(side, paths, pde))
                y0.append(paths.y[0])
                if model.exercise_policy or not kept:
                    kept.append(paths)
            joined = {h: np.concatenate([e[h] for e in profits]) for h in profits[0]}
            for name in SCENARIOS if model.worst_case and joined else ():
                blocks = fresh.blocks(self.answer.weights[side], side, name)
                found = [self._profits(side, each, None)["learned"] for each in blocks]
                joined[f"learned_{name}"] = np.concatenate(found)
            return _FromSpot(joined, kept, np.concatenate(y0, dtype=float))

        return self._by_side(along)

    def knows_the_truth(self) -> bool:
        """Along paths, on any side."""
        return any(each.exact or each.surface for each in self._references.values())

    @cached_property
    def _compared(self) -> dict[str, Compared]:
        return {
            side: compared(self._model, self._from_spot[side].plotted[0], truth)
            for side, truth in self._references.items()
            if (truth.exact or truth.surface) and not self.answer.estimates[side].exercise_now
        }

    def measure_along_paths(self) -> None:
        """Add the method's own mean before extrapolation, and its errors of Y and Z."""
        model, estimates = self._model, dict(self.answer.estimates)
        for side, (_, _, y0) in self._from_spot.items():
            found: dict[str, Any] = {}
            if not estimates[side].exercise_now and model.equation.settlement is None:
                owed = pending(model.equation, SIGNS[side], model.grid.dtype).value + model.premium
                found = {
                    "unextrapolated": y0.mean() + owed,
                    "unextrapolated_stderr": standard_error(y0),
                }
            if pair := self._compared.get(side):
                found |= pair.errors(by_time=False)
            finite: dict[str, Any] = {name: float(e) for name, e in found.items() if np.isfinite(e)}
            estimates[side] = replace(estimates[side], **finite)
        self.answer = replace(self.answer, estimates=estimates)

    def path_errors(self) -> pd.DataFrame | None:
        """By side and time, or None if the truth along paths is unknown."""
        tables = [
            pd.DataFrame({"side": side, "time": pair.times} | pair.errors(by_time=True))
            for side, pair in self._compared.items()
        ]
        return pd.concat(tables, ignore_index=True) if tables else None

    def _profits(self, side: str, paths: Trajectories, pde: Surface | None) -> dict[str, Array]:
        model, equation, estimate = self._model, self._problem.equation, self.answer.estimates[side]
        profits = {}
        if equation.driver.is_tradable:
            price = estimate.value - pending(equation, SIGNS[side], model.grid.dtype).value
            price -= model.premium
            profits = backtest(equation, model.grid.times, side, price, paths, pde)
        elif trades_rates(equation):
            profits = rate_backtest(equation, model.grid.times, side, estimate.value, paths)
        if estimate.exercise_now:  # Nothing is left to hedge.
            profits = {hedge: np.zeros_like(each) for hedge, each in profits.items()}
        return profits

    def backtests(self) -> dict[str, dict[str, Any]]:
        """A summary for each side and hedge; none where nothing is traded."""
        equation = self._problem.equation
        if not (equation.driver.is_tradable or trades_rates(equation)):
            return {}
        return {
            side: {hedge: summarise(values) for hedge, values in found.profits.items()}
            for side, found in self._from_spot.items()
        }

    @property
    def notes(self) -> dict[str, Any]:
        """What plots need to know of the problem."""
        fit = self._problem.fit_table()
        tables: dict[str, Any] = {"fit": fit} if fit else {}
        if profile := self.answer.counterparty_risk.get("exposure"):
            tables["exposure"] = {**profile, "quantile": self.answer.plan.exposure.quantile}
        if self.answer.plan.greeks == "all":
            tables["buckets"] = self._problem.risk_factors.labels()
        return tables | {
            "assets": self._problem.dynamics.assets,
            "names": self._problem.dynamics.delta_labels(),
            "trades_rates": trades_rates(self._problem.equation),
            "on_rates": self._problem.equation.process.curve is not None,
            "by_swap_rate": self._problem.payoff.bond_maturities() is not None,
            "unlike_spots": self._problem.needs_cash_deltas(),
            "traded": bool(self._problem.equation.driver.accounts),
            "chooser": "holder" if self._problem.contract.chooser > 0 else "issuer",
            "is_an_equation": not self._problem.is_a_price(),
            "random_start": self._problem.start is not None,
        }

    @cached_property
    def plot_arrays(self) -> dict[str, dict[str, Array]]:
        """By side."""
        found = self._by_side(partial(self._plot_arrays, self._from_spot))
        plan = self.answer.plan
        is_own = plan.exact or plan.architecture or isinstance(plan.method, OwnLoss)
        if self._problem.is_a_price() and not is_own:  # An everyday run should not wait for more.
            return found
        for side, pair in self._compared.items():
            found[side] |= {f"truth/{name}": each for name, each in pair.plotted().items()}
        return found

    def _plot_arrays(
        self, from_spot: dict[str, _FromSpot], side: str, pde: Surface | None
    ) -> dict[str, Array]:
        model, weights = self._model, self.answer.weights[side]
        (profits, blocks, _), count = from_spot[side], plotted_count(model)
        paths = blocks[0]
        if self._problem.start:
            fresh = FreshPaths(model, self.answer.plan.seed, from_spot=False)
            paths = next(fresh.blocks(weights, side))
        found = sample_paths(model, side, paths.first(count))
        found |= value_curves(model, weights, side, pde)
        if model.exercise_policy:
            at_once = bool(self.answer.estimates[side].exercise_now)
            exercise = exercise_arrays(model, blocks, at_once, pde)
            found |= {f"exercise/{name}": each for name, each in exercise.items()}
        return found | {f"backtest/{hedge}": each for hedge, each in profits.items()}
