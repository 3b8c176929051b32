"""bsde-run -m: many jobs through one of Hydra's launchers, then their summary."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from bsde_cli.cli import process
from bsde_cli.cli.composition import Composer, checked_job
from bsde_cli.cli.overrides import by_key, quoted
from bsde_cli.cli.worker import worker
from bsde_cli.errors import InputError
from bsde_cli.runs.directory import prepare
from bsde_cli.spec import describe


def sweep(composer: Composer, overrides: list[str]) -> int:
    given = by_key(overrides)
    for key in ("resume", "hydra.run.dir"):
        if key in given:
            raise InputError(f"{key} does not apply to a sweep, which takes hydra.sweep.dir")
    config = composer.compose(overrides, RunMode.MULTIRUN)
    named = "hydra.sweep.dir" in given
    directory = prepare(Path(config.hydra.sweep.dir), "hydra.sweep.dir", not named).absolute()
    located = [each for each in overrides if "hydra.sweep.dir" not in by_key([each])]
    located.append(f"hydra.sweep.dir={quoted(directory)}")
    with composer.explaining_errors(overrides), _between_jobs_too(config):
        batches = composer.hydra.multirun(composer.name, sweep_job, located)
    worker.close()

    from bsde_cli.report.sweep import report_sweep, summarise

    jobs = [(by_key(job.overrides), job.return_value) for batch in batches for job in batch]
    report_sweep(*summarise(jobs), directory)
    results = [outcome for _, outcome in jobs]
    if any(outcome["status"] == "interrupted" for outcome in results):
        return process.INTERRUPTED
    if all(outcome.get("refused") for outcome in results):
        return process.BAD_INPUT
    complete = all(each["status"] == "finished" and not each["problems"] for each in results)
    return process.DONE if complete else process.FAILED


def _between_jobs_too(config: DictConfig) -> AbstractContextManager[None]:
    """Only a serial sweep can stop by a flag: other launchers must see the interrupt themselves."""
    serial = config.hydra.launcher._target_.endswith("BasicLauncher")
    return process.stopping_on_signals() if serial else nullcontext()


def sweep_job(config: DictConfig) -> dict[str, Any]:
    """Runs wherever the launcher puts it, and returns a failure as data, so the others go on."""
    runtime = HydraConfig.get().runtime
    process.allow_imports_from(s.path for s in runtime.config_sources if s.schema == "file")
    outcome: dict[str, Any] = {"y0": {}, "sides": [""], "problems": []}
    with process.stopping_on_signals():
        try:
            request = checked_job(config)
        except InputError as error:
            return outcome | {"status": "failed", "reason": str(error), "refused": True}
        outcome["sides"] = request.plan.sides
        if process.stop_requested.is_set():
            return outcome | {"status": "interrupted", "reason": "not started"}
        spec = describe(request.problem, request.plan)
        return outcome | worker.run(spec, runtime.output_dir, request.plots)
