"""Start a job. Only what its kind needs is imported, since that takes seconds."""

from pathlib import Path
from typing import Any

from bsde_cli.cli import process
from bsde_cli.job.plan import JobPlan
from bsde_cli.resolve.problem import Problem


def start_job(
    problem: Problem, plan: JobPlan, directory: Path, *, plots: bool, resume: bool, bar: bool
) -> dict[str, Any]:
    stop = process.stop_requested
    if not plan.train:
        from bsde_cli.runs.reference_job import run_reference_job

        return run_reference_job(problem, plan, directory, stop, plots=plots, resume=resume)
    from bsde_cli.report.progress import Display
    from bsde_cli.runs.job import run_job

    return run_job(problem, plan, directory, stop, Display(bar=bar), plots=plots, resume=resume)
