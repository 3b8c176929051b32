"""Write a job's results to its directory, so that one file that fails costs no other."""

import logging
import platform
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from bsde_cli.api.solution import Solution
from bsde_cli.report.text import as_csv
from bsde_cli.solver.answer import Answer
from bsde_cli.storage import files
from bsde_cli.storage.answers import results_of, write_history, write_networks
from bsde_cli.support.errors import StoppedError
from bsde_cli.support.version import __version__

Results = dict[str, Any]

log = logging.getLogger(__name__)


class Outputs:
    """Keeps the timings and the list of problems, which go into every results.json it writes."""

    def __init__(self, directory: Path, seed: int) -> None:
        self._directory, self._seed = directory, seed
        self._began = time.perf_counter()
        self.seconds: dict[str, float] = {}
        self.problems: list[str] = []

    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds[name] = time.perf_counter() - began

    def attempt(self, what: str, action: Callable[[], object]) -> None:
        """A failure is listed among the problems. A request to stop is no failure, and passes."""
        try:
            action()
        except StoppedError:
            raise
        except Exception as error:  # whatever it is, it must not cost the other results
            log.debug("%s failed", what, exc_info=True)
            problem = f"could not produce {what}: {getattr(error, 'strerror', None) or error}"
            if problem not in self.problems:
                self.problems.append(problem)

    def write_history(self, history: pd.DataFrame) -> None:
        self.attempt(files.HISTORY, partial(write_history, self._directory, history))

    def write_answer(self, answer: Answer) -> None:
        """The networks go first, so that a run can be loaded as soon as it says `finished`."""
        self.attempt(files.NETWORKS, partial(write_networks, self._directory, answer))
        self.write_results(results_of(answer))

    def write_tables(self, answer: Answer) -> None:
        solution = Solution(answer)
        tables = {"y0.csv": _y0_table(solution), "greeks.csv": solution.greeks()}
        if solution.problem.dynamics.fit_to_quotes():
            tables["fit.csv"] = solution.fit()
        risk = answer.counterparty_risk
        tables |= {f"{n}.csv": getattr(solution, n)() for n in ("exposure", "trades") if n in risk}
        for name, table in tables.items():
            self.attempt(
                name, partial(files.write_atomically, self._directory / name, as_csv(table))
            )

    def write_results(self, results: Results) -> Results:
        """Returns all that was written, or that would have been."""
        packages = {name: version(name) for name in ("tensorflow", "numpy", "scipy", "hydra-core")}
        results = results | {
            "seed": self._seed,
            "versions": {"bsde-cli": __version__, "python": platform.python_version(), **packages},
            "timings": self.seconds | {"total": self.elapsed()},
            "problems": self.problems,
        }
        self.attempt(files.RESULTS, partial(files.write_results, self._directory, results))
        return results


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
