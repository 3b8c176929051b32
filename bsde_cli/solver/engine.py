"""One solve: run the pilot, and then train and price each side in a thread of its own."""

import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver import warm_start
from bsde_cli.solver.answer import Answer
from bsde_cli.solver.diagnostics import (
    delta_warnings,
    doubts,
    loss_still_falling,
    side_warnings,
)
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.model.pilot import run_pilot
from bsde_cli.solver.networks.inputs import Scales
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.pricer import Pricer
from bsde_cli.solver.pricing.sampling import Effort
from bsde_cli.solver.trades_alone import train_trades
from bsde_cli.solver.training.progress import Progress, history_table
from bsde_cli.solver.training.trainer import Trainer
from bsde_cli.support.errors import DivergedError, StoppedError
from bsde_cli.support.tensors import Array, available_cores
from bsde_cli.support.workers import in_parallel


class Observer:
    """Hears from each side's thread between compiled calls."""

    def watching(self, plan: Any) -> AbstractContextManager[None]:
        """Held while the engine runs."""
        return nullcontext()

    def trained(self, side: str, progress: Progress, planned: int) -> None:
        """More batches are done, of as many as are planned so far."""

    def evaluating(self, side: str) -> None:
        """Training is over."""


class Engine[AnyPlan: Plan]:
    def __init__(
        self,
        equation: Equation,
        plan: AnyPlan,
        stop: threading.Event | None = None,
        of_trades: Scales | None = None,
        keep_trade: Callable[[Scales], None] = lambda _: None,
    ) -> None:
        """A book's trades are trained here, apart from those whose networks are in `of_trades`."""
        self._plan = plan
        self._stop = stop or threading.Event()
        self._failed = threading.Event()
        design = plan.design()
        of_trades = train_trades(
            equation, plan, self._should_stop, self._failed.set, of_trades or {}, keep_trade
        )
        self.model = Model(equation, design, run_pilot(equation, design, plan.seed, of_trades))
        self._trainer = Trainer(self.model, plan)
        self.progress = {
            side: self._trainer.fresh(self.model.initial_weights(plan.seed, side))
            for side in plan.sides
        }
        self.seconds: dict[str, float] = {}
        self._trained: set[str] = set()
        self._pricer = Pricer(self.model, plan)

    def start_from(self, earlier: Answer[Any]) -> None:
        """Begin the training at the networks of an earlier solve."""
        model, plan = self.model, self._plan
        for side in plan.sides:
            progress = self._trainer.fresh(warm_start.starting_weights(earlier, model, plan, side))
            progress.loss_to_match = warm_start.loss_to_match(earlier, model, plan, side)
            self.progress[side] = progress

    def records(self) -> Mapping[str, Array]:
        return {side: progress.records for side, progress in self.progress.items()}

    def run(self, observer: Observer, price_alone: bool = False) -> Answer[AnyPlan]:
        plan = self._plan
        estimates: dict[str, Estimate] = {}
        failures: list[BaseException] = []

        def solve_side(side: str) -> None:
            try:
                estimates[side] = self._solve_side(side, observer, price_alone)
            except BaseException as failure:
                failures.append(failure)
                if not (side in self._trained and isinstance(failure, DivergedError)):
                    self._failed.set()

        with observer.watching(plan), ThreadPoolExecutor(1) as spare:
            # Training goes first, since it is needed first. Any fault here is met again later.
            spare.submit(self._trainer.trace)
            spare.submit(self._pricer.compile, self.model.initial_weights(plan.seed))
            in_parallel(solve_side, plan.sides, available_cores(), on_interrupt=self._failed.set)
        weights = {side: progress.weights for side, progress in self.progress.items()}
        if failures:
            error = min(failures, key=lambda failure: isinstance(failure, StoppedError))
            if isinstance(error, DivergedError) and self._trained == set(plan.sides):
                history = history_table(self.records())
                error.solution = Answer(self.model, plan, weights, {}, history, [str(error)])
            raise error
        estimates = {side: estimates[side] for side in plan.sides}
        warnings = list(plan.cautions)
        for side, progress in self.progress.items():
            cycle = self._trainer.cycle(progress, progress.batches - 1)
            losses = progress.records[cycle.first :, 0]
            is_falling = cycle.peak == 1 and loss_still_falling(losses)
            warnings += side_warnings(self.model, plan, side, estimates[side], losses, is_falling)
            if not price_alone:
                warnings += delta_warnings(side, estimates[side])
        doubted = list(doubts(self.model, plan, estimates))
        history, warnings = history_table(self.records()), warnings + doubted
        return Answer(self.model, plan, weights, estimates, history, warnings, doubts=doubted)

    def _should_stop(self) -> bool:
        return self._stop.is_set() or self._failed.is_set()

    def _solve_side(self, side: str, observer: Observer, price_alone: bool) -> Estimate:
        progress = self.progress[side]
        report = partial(observer.trained, side, progress)
        self._trainer.train(progress, side, report, self._should_stop)
        self._trained.add(side)
        observer.evaluating(side)
        began = time.perf_counter()
        effort = Effort(max(available_cores() // len(self._plan.sides), 1), self._should_stop)
        estimate = self._pricer(progress.weights, side, progress.records, effort, price_alone)
        self.seconds[f"training_{side}"] = float(progress.records[-1, -1])
        self.seconds[f"evaluation_{side}"] = time.perf_counter() - began
        return estimate
