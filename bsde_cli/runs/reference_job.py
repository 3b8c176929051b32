"""A job with `train=false`, which writes the reference alone."""

import threading
from functools import partial
from pathlib import Path

from bsde_cli.analysis.comparison import reference_work, reported, unconverged
from bsde_cli.analysis.stopping import unless_stopped
from bsde_cli.job.plan import JobPlan
from bsde_cli.reference.lookup import Reference
from bsde_cli.resolve.problem import Problem
from bsde_cli.runs.record import Record, Results, log_file, log_the_job
from bsde_cli.storage.directory import held, how_to_resume, refuse_used, write_config
from bsde_cli.storage.spec import describe
from bsde_cli.support.errors import InputError, StoppedError
from bsde_cli.support.tensors import numpy_for_tensorflow


def _draw_fit(problem: Problem, directory: Path) -> None:
    if fit := problem.fit_table():
        from bsde_cli.report.figure import save  # matplotlib is slow to import
        from bsde_cli.report.fit import draw_fit

        save(draw_fit(fit), directory / "plots" / "fit.png")


def run_reference_job(
    problem: Problem,
    plan: JobPlan,
    directory: Path,
    stop: threading.Event,
    *,
    plots: bool = True,
    resume: bool = False,
) -> Results:
    """The contents of results.json."""
    with held(directory), log_file(directory / "run.log"):
        if not resume:
            refuse_used(directory, "the job's directory")
        with numpy_for_tensorflow(problem.has_only_built_in_parts()):
            record = Record(directory, problem, plan)
            write_config(directory, describe(problem, plan))
            log_the_job(problem, plan)
            warnings = list(plan.cautions)
        try:
            (findings,) = unless_stopped([reference_work(problem, plan)], stop.is_set)
        except StoppedError:
            reason = how_to_resume(directory)
            return record.write_results({"status": "interrupted", "reason": reason, "y0": {}})
        y0, doubts = {}, list[str]()
        for side in plan.sides:
            if not isinstance(found := findings.get(side), Reference):
                why = found or "this problem has none; for an equation, try reference=nested"
                raise InputError(f"train=false gives the reference alone, but {why}")
            y0[side] = {key: each for key, each in reported(found).items() if each is not None}
            doubts += unconverged(side, found)
        record.write_fit(problem)
        if plots:
            record.attempt("the plots", partial(_draw_fit, problem, directory))
        results: Results = {"status": "finished", "y0": y0, "warnings": warnings + doubts}
        if doubts and plan.strict:
            results = {"status": "unreliable", "reason": " ".join(doubts), "rejected": y0}
        return record.write_results(results | {"train": False})
