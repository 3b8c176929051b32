"""A solver's answer in a run directory."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsde_cli.job.plan import JobPlan
from bsde_cli.solver.answer import Answer, Solved
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.training.progress import history_table
from bsde_cli.storage import files, spec
from bsde_cli.storage.migrations import migrated
from bsde_cli.storage.results import of_a_side, of_the_job
from bsde_cli.support.errors import InputError


def write_history(directory: Path, history: pd.DataFrame) -> None:
    text = history.to_csv(index=False, float_format="%.9g")
    files.write_atomically(directory / files.HISTORY, text)


def write_networks(directory: Path, answer: Answer[JobPlan]) -> None:
    notes = {
        "spec": spec.describe(answer.plan.problem, answer.plan),
        "estimates": {side: asdict(estimate) for side, estimate in answer.estimates.items()},
        "warnings": answer.warnings,
        "solved": answer.solved,
        "counterparty_risk": answer.counterparty_risk,
    }
    arrays = files.grouped({"scales": answer.model.scales, **answer.weights})
    files.write_archive(directory / files.NETWORKS, notes, arrays)


def results_of(answer: Answer[JobPlan]) -> dict[str, Any]:
    y0 = {side: of_a_side(estimate) for side, estimate in answer.estimates.items()}
    found = {"status": "finished", "y0": y0, "warnings": answer.warnings, "seed": answer.plan.seed}
    if not y0:
        found |= {"status": "diverged", "reason": answer.warnings[0], "warnings": []}
    if answer.solved:
        found |= {"solve_for": answer.plan.solve_for, "target": answer.plan.target}
        found["solved"] = {side: each._asdict() for side, each in answer.solved.items()}
    found |= {n: each for n, each in answer.counterparty_risk.items() if not n.startswith("trade")}
    return found | of_the_job(answer.plan.problem, answer.plan)


def read_answer(directory: Path) -> Answer[JobPlan]:
    results = files.read_results(directory)
    is_trained = (
        results and results["status"] == "diverged" and (directory / files.NETWORKS).is_file()
    )
    if results and results["status"] != "finished" and not is_trained:
        raise InputError(f"{directory} has status {results['status']}, so it holds no prices")
    if results and results.get("train") is False:
        raise InputError(f"{directory} was run with train=false, so it holds no networks")
    notes, arrays = files.read_archive(directory / files.NETWORKS)
    problem, plan = spec.build(migrated(notes["spec"]))
    model = Model(problem.equation, plan.design(), files.group(arrays, "scales"))
    weights = {side: files.group(arrays, side) for side in plan.sides}
    reported = results["y0"] if results else {}
    estimates = {
        side: Estimate(**_references(reported.get(side, {})) | fields)
        for side, fields in notes["estimates"].items()
    }
    try:
        history = pd.read_csv(directory / files.HISTORY)
    except FileNotFoundError:
        history = history_table({side: np.empty((0, 4)) for side in weights})
    except ValueError as error:
        raise InputError(f"{directory / files.HISTORY} is damaged: {error}") from None
    solved = {side: Solved(*each) for side, each in notes.get("solved", {}).items()}
    risk = notes.get("counterparty_risk", {})
    return Answer(model, plan, weights, estimates, history, notes["warnings"], solved, risk)


def read_warm_start(directory: str | Path) -> Answer[JobPlan]:
    try:
        return read_answer(Path(directory).expanduser())
    except InputError as error:
        raise InputError(f"warm_start: {error}") from None


def _references(reported: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has them in results.json alone."""
    return {name: reported.get(name) for name in ("reference", "reference_delta")}
