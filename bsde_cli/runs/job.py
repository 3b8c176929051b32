"""One job, from a checked problem to a complete run directory."""

import logging
import platform
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from bsde_cli.analysis.analysis import Analysis, references_of
from bsde_cli.api.solution import Solution
from bsde_cli.problem.problem import Problem
from bsde_cli.report.catalogue import OF_THE_TRAINING, plot_names, sides_of
from bsde_cli.report.progress import Display
from bsde_cli.report.saving import PLOTTING_MODULES, save_plot
from bsde_cli.report.text import as_csv
from bsde_cli.solver.engine import Engine, Observer
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.training.progress import Progress, history_table
from bsde_cli.storage import checkpoints, files
from bsde_cli.storage.answers import results_of, write_history, write_networks
from bsde_cli.storage.directory import held, how_to_resume, refuse_used, write_config
from bsde_cli.storage.spec import describe
from bsde_cli.support.errors import DivergedError, StoppedError
from bsde_cli.support.helpers import Helpers, helpers
from bsde_cli.support.tensors import Array, available_cores
from bsde_cli.support.version import __version__

Results = dict[str, Any]

_HELPERS = 2

log = logging.getLogger(__name__)


def run_job(
    problem: Problem,
    plan: Plan,
    directory: Path,
    stop: threading.Event,
    display: Display,
    *,
    plots: bool = True,
    resume: bool = False,
) -> Results:
    """The contents of results.json. `problems` lists whatever could not be written or drawn."""
    with held(directory):
        if not resume:
            refuse_used(directory, "the job's directory")
        earlier = files.read_results(directory)
        if earlier and earlier["status"] == "finished" and not checkpoints.remaining(directory):
            return earlier
        # They load matplotlib on the core that idles while TensorFlow is loaded.
        idles = plots and available_cores() > 1 and "tensorflow" not in sys.modules
        with (
            _log_file(directory / "run.log"),
            helpers(_HELPERS * idles, PLOTTING_MODULES) as others,
        ):
            return _Job(problem, plan, directory, display, plots, others).run(stop)


@contextmanager
def _log_file(path: Path) -> Iterator[None]:
    handler = logging.FileHandler(path, encoding="utf-8", delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logger = logging.getLogger("bsde_cli")
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        try:
            handler.close()
        except OSError as error:
            log.warning("could not write %s: %s", path, error.strerror)


class _Job(Observer):
    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        directory: Path,
        display: Display,
        plots: bool,
        others: Helpers,
    ) -> None:
        self._problem, self._plan, self._directory = problem, plan, directory
        self._display, self._plots, self._others = display, plots, others
        self._spec = describe(problem, plan)
        self._checkpoints = checkpoints.Checkpoints(directory, self._spec)
        self._began = time.perf_counter()
        self._seconds: dict[str, float] = {}
        self._problems: list[str] = []

    def watching(self, problem: Problem, plan: Plan) -> AbstractContextManager[None]:
        return self._display.watching(problem, plan)

    def trained(self, side: str, progress: Progress, planned: int) -> None:
        self._display.trained(side, progress, planned)
        if progress.batches == planned:
            self._checkpoints.save(side, progress)
        else:
            self._checkpoints.save_if_due(side, progress)

    def evaluating(self, side: str) -> None:
        self._display.evaluating(side)

    def run(self, stop: threading.Event) -> Results:
        restored = self._checkpoints.load()
        references = None
        terms = self._problem.terms
        for remark in terms.remarks:
            log.info("%s", remark)
        if not (terms.acts_early or terms.drops):  # dates would make a helper load TensorFlow
            references = self._others.begin(references_of, self._problem, self._plan.sides)
        try:
            engine = Engine(self._problem, self._plan, stop)
        except DivergedError as error:
            return self._write_results({"status": "diverged", "reason": str(error), "y0": {}})
        engine.progress.update(restored)
        self._seconds = engine.seconds
        self._seconds["start_up"] = time.perf_counter() - self._began
        self._attempt(files.CONFIG, lambda: write_config(self._directory, self._spec))
        try:
            answer = engine.run(self)
        except StoppedError:
            for side, progress in engine.progress.items():
                self._checkpoints.save(side, progress)
            status, reason = "interrupted", how_to_resume(self._directory)
        except DivergedError as error:
            status, reason = "diverged", str(error)
        else:
            return self._finish(Analysis(answer, references), stop)
        history = history_table(engine.records())
        self._attempt(files.HISTORY, lambda: write_history(self._directory, history))
        return self._write_results({"status": status, "reason": reason, "y0": {}})

    def _finish(self, analysis: Analysis, stop: threading.Event) -> Results:
        """Prices reach the disk before anything optional is tried."""
        directory = self._directory
        self._attempt("the reference", analysis.check)
        solution, results = Solution(analysis.answer, analysis), results_of(analysis.answer)
        self._write_results(results)
        self._attempt(files.NETWORKS, lambda: write_networks(directory, analysis.answer))
        self._attempt(files.HISTORY, lambda: write_history(directory, solution.history))
        tables = {"y0.csv": _y0_table(solution), "greeks.csv": solution.greeks()}
        for name, table in tables.items():
            self._attempt(name, partial(files.write_atomically, directory / name, as_csv(table)))

        def draw(arrays: Mapping[str, Mapping[str, Array]], is_early: bool) -> None:
            sides = list(sides_of(results, solution.history, analysis.notes, arrays).values())
            # The larger plots come later in the list, and should begin first.
            for name in reversed(plot_names(sides[0]) if self._plots else []):
                if (name in OF_THE_TRAINING) == is_early:
                    drawings.append(self._others.begin(save_plot, name, sides, directory))

        def analyse() -> None:
            draw({side: {} for side in solution.sides}, is_early=True)
            if backtests := analysis.backtests():
                results["backtest"] = backtests
            draw(arrays := analysis.plot_arrays, is_early=False)
            files.write_archive(directory / files.PLOT_DATA, analysis.notes, files.grouped(arrays))

        began, drawings = time.perf_counter(), list[Callable[[], object]]()
        self._attempt("the back-test", analyse)
        for drawn in drawings:
            if not stop.is_set():
                self._attempt("the plots", drawn)
        self._seconds["analysis"] = time.perf_counter() - began
        results = self._write_results(results)
        if not self._problems and not stop.is_set():
            self._checkpoints.discard()
        return results

    def _write_results(self, results: Results) -> Results:
        packages = {name: version(name) for name in ("tensorflow", "numpy", "scipy", "hydra-core")}
        results = results | {
            "seed": self._plan.seed,
            "versions": {"bsde-cli": __version__, "python": platform.python_version(), **packages},
            "timings": self._seconds | {"total": time.perf_counter() - self._began},
            "problems": self._problems,
        }
        self._attempt(files.RESULTS, lambda: files.write_results(self._directory, results))
        return results

    def _attempt(self, what: str, action: Callable[[], object]) -> None:
        try:
            action()
        except Exception as error:  # whatever it is, it must not cost the other results
            log.debug("%s failed", what, exc_info=True)
            problem = f"could not produce {what}: {getattr(error, 'strerror', None) or error}"
            if problem not in self._problems:
                self._problems.append(problem)


def _y0_table(solution: Solution) -> pd.DataFrame:
    """Every estimator of the price at the spot; a random start's batch means are not among them."""
    rows: list[tuple[object, ...]] = []
    for side in solution.sides:
        estimate = solution[side]
        last = solution.history[solution.history["side"] == side].iloc[-1]
        estimators = {
            "learned": (estimate.learned, None),
            "low": (estimate.low, None),
            "high": (estimate.high, None),
            "bound": (estimate.bound, estimate.bound_stderr),
        }
        if solution.problem.start is None:
            estimators |= {name: (last[f"y0_{name}"], None) for name in ("batch_mean", "mean_100")}
        rows += [(side, "value", estimate.value, estimate.stderr)]
        rows += [(side, name, *figures) for name, figures in estimators.items()]
    table = pd.DataFrame(rows, columns=["side", "estimator", "value", "stderr"])
    return table.dropna(subset="value")
