"""Pilot, train and evaluate each side."""

import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.answer import Answer
from bsde_cli.solver.diagnostics import run_warnings, side_warnings
from bsde_cli.solver.model.model import SIGNS, Model
from bsde_cli.solver.model.networks import Weights
from bsde_cli.solver.model.pilot import run_pilot
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.bracket import Bracket
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.estimators import Extrapolated, PlainMean
from bsde_cli.solver.pricing.steering import Strategy
from bsde_cli.solver.training.progress import Progress, history_table
from bsde_cli.solver.training.trainer import Trainer
from bsde_cli.support.errors import StoppedError
from bsde_cli.support.tensors import Array, available_cores
from bsde_cli.support.workers import in_parallel


class Observer:
    """Hears from each side's thread between compiled calls."""

    def watching(self, problem: Problem, plan: Plan) -> AbstractContextManager[None]:
        """Held while the engine runs."""
        return nullcontext()

    def trained(self, side: str, progress: Progress) -> None:
        """More batches are done."""

    def evaluating(self, side: str) -> None:
        """Training is over."""


class Engine:
    def __init__(self, problem: Problem, plan: Plan, stop: threading.Event | None = None) -> None:
        self._plan = plan
        self._stop = stop or threading.Event()
        self._failed = threading.Event()
        design = plan.design()
        self.model = Model(problem, design, run_pilot(problem, design))
        self._trainer = Trainer(self.model, plan)
        self.progress = {side: self._trainer.fresh() for side in plan.sides}
        self.seconds: dict[str, float] = {}
        european = Extrapolated if plan.precision == "high" else PlainMean
        self._estimator = (Bracket if self.model.rule else european)(self.model, plan)

    def records(self) -> Mapping[str, Array]:
        return {side: progress.records for side, progress in self.progress.items()}

    def run(self, observer: Observer) -> Answer:
        plan = self._plan
        estimates: dict[str, Estimate] = {}
        failures: list[BaseException] = []

        def solve_side(side: str) -> None:
            try:
                estimates[side] = self._solve_side(side, observer)
            except BaseException as failure:
                failures.append(failure)
                self._failed.set()

        untrained = self._strategy(plan.sides[0], self.progress[plan.sides[0]].weights, 0.0)
        with observer.watching(self.model.problem, plan), ThreadPoolExecutor(1) as spare:
            # Any fault in it is met again, and reported, when the price is worked out.
            spare.submit(self._estimator.sampler.compile, untrained)
            in_parallel(solve_side, plan.sides, available_cores(), on_interrupt=self._failed.set)
        if failures:
            raise min(failures, key=lambda failure: isinstance(failure, StoppedError))
        estimates = {side: estimates[side] for side in plan.sides}
        last_stage = plan.batches // plan.stages
        warnings = [
            warning
            for side, records in self.records().items()
            for warning in side_warnings(plan, side, estimates[side], records[-last_stage:, 0])
        ]
        warnings += run_warnings(plan, estimates, float(self.model.scales["paying_share"]))
        weights = {side: progress.weights for side, progress in self.progress.items()}
        return Answer(self.model, plan, weights, estimates, history_table(self.records()), warnings)

    def _strategy(self, side: str, weights: Weights, price: float) -> Strategy:
        return Strategy(weights, *(np.array(x, self._plan.dtype) for x in (SIGNS[side], price)))

    def _should_stop(self) -> bool:
        return self._stop.is_set() or self._failed.is_set()

    def _solve_side(self, side: str, observer: Observer) -> Estimate:
        progress = self.progress[side]
        self._trainer.train(
            progress, side, lambda: observer.trained(side, progress), self._should_stop
        )
        observer.evaluating(side)
        began = time.perf_counter()
        spot = self.model.problem.dynamics.each("spot")[:, None]
        learned, delta = self.model.at_date(progress.weights, side, 0, spot)
        learned_y0 = None if learned is None else float(learned[0])
        so_far = (
            np.mean(progress.records[-100:, 1]) if learned_y0 is None else SIGNS[side] * learned_y0
        )
        strategy = self._strategy(side, progress.weights, float(so_far))
        cores = max(available_cores() // len(self._plan.sides), 1)
        estimate = self._estimator(strategy, delta[:, 0].tolist(), cores, self._should_stop)
        self.seconds[f"training_{side}"] = float(progress.records[-1, -1])
        self.seconds[f"evaluation_{side}"] = time.perf_counter() - began
        return replace(estimate, learned=learned_y0)
