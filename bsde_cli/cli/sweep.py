"""bsde-run -m: many jobs through one of Hydra's launchers, then their summary."""

from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from bsde_cli.cli import process
from bsde_cli.cli.composition import Composer, checked_job
from bsde_cli.cli.overrides import by_key, claim_directory
from bsde_cli.cli.worker import failure, worker
from bsde_cli.storage.directory import named_in_errors
from bsde_cli.storage.spec import describe
from bsde_cli.support.errors import InputError

Job = tuple[dict[str, str], dict[str, Any]]  # its overrides and its results


def sweep(composer: Composer, overrides: list[str]) -> int:
    given = by_key(overrides)
    for key in ("resume", "hydra.run.dir"):
        if key in given:
            raise InputError(f"{key} does not apply to a sweep, which takes hydra.sweep.dir")
    config = composer.compose(overrides, RunMode.MULTIRUN)
    directory, located = claim_directory(overrides, "hydra.sweep.dir", config.hydra.sweep.dir)
    serial = config.hydra.launcher._target_.endswith("BasicLauncher")
    jobs: list[Job] = []
    with named_in_errors(directory):
        try:
            with composer.explaining_errors(overrides):
                (_run_in_turn if serial else _run_elsewhere)(composer, located, jobs)
        finally:  # Ctrl-C or a full disk must not cost the jobs that ended
            worker.close()
            _report(jobs, directory)
    results = [outcome for _, outcome in jobs]
    if any(outcome["status"] == "interrupted" for outcome in results):
        return process.INTERRUPTED
    if all(outcome.get("refused") for outcome in results):
        return process.BAD_INPUT
    complete = all(each["status"] == "finished" and not each["problems"] for each in results)
    return process.DONE if complete else process.FAILED


def _report(jobs: list[Job], directory: Path) -> None:
    if jobs:
        from bsde_cli.report.sweep import report_sweep, summarise  # pandas is slow to import

        report_sweep(*summarise(jobs), directory)


def _run_in_turn(composer: Composer, overrides: list[str], ended: list[Job]) -> None:
    def run(config: DictConfig) -> None:
        ended.append((by_key(HydraConfig.get().overrides.task), sweep_job(config)))
        if process.stop_requested.is_set():
            raise KeyboardInterrupt  # after any Exception, Hydra would go on to the next job

    with process.stopping_on_signals():
        composer.hydra.multirun(composer.name, run, overrides)


def _run_elsewhere(composer: Composer, overrides: list[str], ended: list[Job]) -> None:
    """These launchers must see an interrupt themselves, and return nothing until all jobs end."""
    batches = composer.hydra.multirun(composer.name, sweep_job, overrides)
    ended += [(by_key(job.overrides), job.return_value) for batch in batches for job in batch]


def sweep_job(config: DictConfig) -> dict[str, Any]:
    """Runs wherever the launcher puts it, and returns a failure as data, so the others go on."""
    runtime = HydraConfig.get().runtime
    process.allow_imports_from(s.path for s in runtime.config_sources if s.schema == "file")
    outcome: dict[str, Any] = {"y0": {}, "sides": [""], "problems": []}
    with process.stopping_on_signals():
        try:
            request = checked_job(config)
            outcome["sides"] = request.plan.sides
            spec = describe(request.problem, request.plan)
            return outcome | worker.run(spec, runtime.output_dir, request.plots)
        except Exception as error:  # a user's class may fail in any way
            return outcome | failure(error)
