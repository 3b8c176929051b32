"""Write a job's results to its directory, so that one file that fails costs no other."""

from functools import partial

import pandas as pd

from bsde_cli.api.solution import Solution
from bsde_cli.job.plan import JobPlan
from bsde_cli.runs.record import Record, Results
from bsde_cli.solver.answer import Answer
from bsde_cli.storage import files
from bsde_cli.storage.answers import results_of, write_history, write_networks


class Outputs(Record):
    def write_history(self, history: pd.DataFrame) -> None:
        self.attempt(files.HISTORY, partial(write_history, self._directory, history))

    def write_answer(self, answer: Answer[JobPlan]) -> Results:
        """The networks go first, so that a run can be loaded as soon as it says `finished`."""
        self.attempt(files.NETWORKS, partial(write_networks, self._directory, answer))
        return self.write_results(results_of(answer))

    def write_tables(self, answer: Answer[JobPlan]) -> None:
        solution = Solution(answer)
        tables = {"y0.csv": _y0_table(solution), "greeks.csv": solution.greeks()}
        if answer.plan.greeks == "all" and not solution.problem.equation.process.curve:
            tables["risk.csv"] = solution.risk()
        self.write_fit(solution.problem)
        risk = answer.counterparty_risk
        tables |= {f"{n}.csv": getattr(solution, n)() for n in ("exposure", "trades") if n in risk}
        for name, table in tables.items():
            self.write_table(name, table)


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
