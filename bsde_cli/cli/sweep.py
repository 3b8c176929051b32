"""bsde-run -m: many jobs through one of Hydra's launchers, then their summary."""

from contextlib import chdir, nullcontext
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from bsde_cli.cli import process
from bsde_cli.cli.composition import Composer, checked_job, report_dropped_keys
from bsde_cli.cli.launches import Job, Outcome, recording
from bsde_cli.cli.overrides import by_key, claim_directory
from bsde_cli.cli.process import log
from bsde_cli.cli.worker import failure, worker
from bsde_cli.storage.directory import named_in_errors
from bsde_cli.storage.files import is_complete
from bsde_cli.storage.spec import describe
from bsde_cli.support.errors import InputError

_RAY_STORE = "hydra.launcher.ray.init.object_store_memory"


def sweep(composer: Composer, overrides: list[str]) -> int:
    given = by_key(overrides)
    for key in ("resume", "hydra.run.dir"):
        if key in given:
            raise InputError(f"{key} does not apply to a sweep, which takes hydra.sweep.dir")
    config = composer.compose(overrides, RunMode.MULTIRUN)
    directory, located = claim_directory(overrides, "hydra.sweep.dir", config)
    launcher = config.hydra.launcher
    if "RayLauncher" in launcher._target_ and "object_store_memory" not in launcher.ray.init:
        # The launcher would fill in a size, which Ray refuses when it joins a cluster.
        located.append(f"+{_RAY_STORE}=null")
    jobs: list[Job] = []
    with named_in_errors(directory):
        try:
            with composer.explaining_errors(), recording(jobs):
                if launcher._target_.endswith("BasicLauncher"):
                    _run_in_turn(composer, located, jobs)
                else:
                    _run_elsewhere(composer, located, jobs)
        finally:  # Ctrl-C or a full disk must not cost the jobs that ended
            worker.close()
            results = _reported(jobs, directory)
    if not results:
        return process.FAILED
    if any(job.outcome and job.outcome["status"] == "interrupted" for job in jobs):
        return process.INTERRUPTED
    if all(outcome.get("refused") for outcome in results):
        return process.BAD_INPUT
    return process.DONE if all(map(is_complete, results)) else process.FAILED


def _reported(jobs: list[Job], directory: Path) -> list[dict[str, Any]]:
    ended = [(by_key(job.overrides), job.outcome or job.left_behind()) for job in jobs]
    if ended:
        from bsde_cli.report.sweep import report_sweep, summarise  # pandas is slow to import

        report_sweep(*summarise(ended), directory)
    return [outcome for _, outcome in ended]


def _run_in_turn(composer: Composer, overrides: list[str], jobs: list[Job]) -> None:
    def run(config: DictConfig) -> Outcome:
        jobs[HydraConfig.get().job.num].outcome = outcome = sweep_job(config)
        if process.stop_requested.is_set():
            raise KeyboardInterrupt  # after any Exception, Hydra would go on to the next job
        return outcome

    try:
        with process.stopping_on_signals():
            worker.start()  # It imports while Hydra checks every job.
            composer.sweep(overrides, run)
    finally:
        jobs[:] = [job for job in jobs if job.outcome]


def _run_elsewhere(composer: Composer, overrides: list[str], jobs: list[Job]) -> None:
    """These launchers must see an interrupt themselves, and return nothing unless all jobs end."""
    with process.interrupted_by_termination():
        try:
            composer.sweep(overrides, sweep_job)
        except KeyboardInterrupt, SystemExit:  # Ray turns a termination into the latter
            raise KeyboardInterrupt from None
        except HydraException, OmegaConfBaseException, InputError:
            raise
        except Exception as error:  # each launcher has its own for a lost job
            log.error("the launcher failed: %s", failure(error)["reason"])
            for job in jobs:
                job.wait()


def sweep_job(config: DictConfig) -> Outcome:
    """Runs wherever the launcher puts it, and returns a failure as data, so the others go on."""
    hydra = HydraConfig.get()
    origin = Path(hydra.runtime.cwd)  # where relative files are, even after hydra.job.chdir
    outcome = Outcome.blank()
    with chdir(origin) if origin.is_dir() else nullcontext(), process.stopping_on_signals():
        sources = hydra.runtime.config_sources
        process.allow_imports_from(each.path for each in sources if each.schema == "job")
        try:
            request = checked_job(config)
            report_dropped_keys(hydra)
            outcome["sides"] = request.plan.sides
            spec, verbose = describe(request.problem, request.plan), process.is_verbose(hydra)
            outcome |= worker.run(spec, hydra.runtime.output_dir, request.plots, verbose)
        except Exception as error:  # a user's class may fail in any way
            outcome |= failure(error)
    return outcome
