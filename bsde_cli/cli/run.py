"""bsde-run: train, price and write a run directory."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import OmegaConf, read_write

from bsde_cli.cli import process
from bsde_cli.cli.composition import Composer, JobRequest, checked_job, report_dropped_keys
from bsde_cli.cli.overrides import by_key, checked, claim_directory, resolved_directory
from bsde_cli.cli.process import log
from bsde_cli.cli.start import start_job
from bsde_cli.storage import files, spec
from bsde_cli.storage.directory import job_to_resume, named_in_errors
from bsde_cli.support.errors import InputError


def main() -> int:
    return process.exit_status(_main)


def _main() -> int:
    parser = get_args_parser()
    args = parser.parse_intermixed_args()
    overrides = checked(args.overrides)
    if args.config_name or args.config_path:  # a run's saved configuration has no such key
        overrides = [
            f"++{each}" if each.startswith(("plots=", "details=")) else each for each in overrides
        ]
    composer = Composer(args.config_path, args.config_name, args.config_dir)
    with composer.explaining_errors():
        if _informed(composer, parser, args, overrides):
            return process.DONE
    if args.multirun or composer.hydra.get_mode(composer.name, overrides) == RunMode.MULTIRUN:
        from bsde_cli.cli.sweep import sweep

        return sweep(composer, overrides)
    given = by_key(overrides)
    if given.get("resume", "null") != "null":
        return _resume(composer, overrides)
    for key in given:
        if key.startswith(("hydra/launcher", "hydra.launcher", "hydra.sweep")):
            raise InputError(f"{key} applies to sweeps only; add -m")

    config = composer.compose(overrides)
    with read_write(config.hydra):
        config.hydra.runtime.output_dir = str(
            resolved_directory(config, "hydra.run.dir").absolute()
        )
    HydraConfig.instance().set_config(config)
    process.configure_logging(process.is_verbose(config.hydra))
    request = checked_job(config)
    report_dropped_keys(config.hydra)
    directory, located = claim_directory(overrides, "hydra.run.dir", config)

    def task(_: object) -> int | Exception:
        """Hydra would announce an exception with a line of its own."""
        try:
            return _execute(request, directory)
        except (InputError, OSError) as error:
            return error

    with named_in_errors(directory):
        ended = composer.hydra.run(composer.name, task, located).return_value
        if isinstance(ended, Exception):
            raise ended
    return int(ended)


def _informed(composer: Composer, parser: Any, args: Namespace, overrides: list[str]) -> bool:
    """Hydra's flags that answer a question instead of running a job."""
    hydra, name = composer.hydra, composer.name
    if args.help:
        print(composer.help_text())
    elif args.hydra_help:
        hydra.hydra_help(name, parser, args)
    elif args.cfg:
        config = composer.compose(overrides)
        report_dropped_keys(config.hydra)
        hydra.show_cfg(name, overrides, args.cfg, args.package, args.resolve)
    elif args.info:
        hydra.show_info(args.info, name, overrides)
    elif args.shell_completion:
        hydra.shell_completion(name, args.overrides)
    elif args.resolve or args.package or args.experimental_rerun:
        raise InputError("--resolve and --package need --cfg; to rerun, use resume=RUN_DIR")
    else:
        return False
    return True


def _resume(composer: Composer, overrides: list[str]) -> int:
    given = by_key(overrides)
    own = [
        each
        for each in overrides
        if by_key([each]).keys() & {"resume", "plots", "details", "hydra.run.dir"}
    ]
    config = composer.compose(own)
    directory = Path(str(config.resume)).absolute()
    saved = job_to_resume(directory)
    if "hydra.run.dir" in given and (
        resolved_directory(config, "hydra.run.dir").resolve() != directory.resolve()
    ):
        raise InputError("resume continues a run in place, so it contradicts hydra.run.dir")
    asked = [each for each in overrides if each not in own]
    if asked and (changed := _changes_asked_for(composer, directory, saved, asked)):
        raise InputError(
            f"resume: {', '.join(changed)} would differ from the run in {directory}; "
            "a run continues only unchanged"
        )
    return _execute(
        JobRequest(*spec.build(saved), config.plots, config.get("details", False)),
        directory,
        resume=True,
    )


def _changes_asked_for(
    composer: Composer, directory: Path, saved: spec.Spec, asked: list[str]
) -> list[str]:
    """A default that has changed since the run began is not among them."""
    record = directory / ".hydra" / "overrides.yaml"
    original = list(map(str, OmegaConf.load(record))) if record.is_file() else []
    kept = [each for each in original if not by_key([each]).keys() & by_key(asked).keys()]
    jobs = (checked_job(composer.compose(each)) for each in (original, kept + asked))
    before, wanted = (spec.describe(job.problem, job.plan) for job in jobs)
    named = by_key([each for each in asked if each not in original])
    touched = tuple(f"{key}." for key in (*named, *spec.changes(before, wanted)))
    return [key for key in spec.changes(saved, wanted) if f"{key}.".startswith(touched)]


def _execute(request: JobRequest, directory: Path, resume: bool = False) -> int:
    with process.stopping_on_signals():
        results = start_job(
            request.problem, request.plan, directory, plots=request.plots, resume=resume, bar=True
        )
    return _conclude(results, directory, request)


def _conclude(results: Mapping[str, Any], directory: Path, request: JobRequest) -> int:
    if results["status"] == "finished" and not request.plan.train:
        from bsde_cli.report.references import print_references_alone

        print_references_alone(results, directory, request.problem)
    elif results["status"] == "finished":
        from bsde_cli.report.results import print_results

        print_results(results, directory, request.problem, request.plan, request.details)
    else:
        log.error("%s: %s", results["status"], results["reason"])
    for warning in results.get("warnings", []):
        log.warning("%s", warning)
    for problem in results.get("problems", []):
        log.error("%s", problem)
    if results["status"] == "interrupted" or process.stop_requested.is_set():
        return process.INTERRUPTED
    return process.DONE if files.is_complete(results) else process.FAILED
