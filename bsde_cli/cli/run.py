"""bsde-run: train, price and write a run directory."""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import OmegaConf, read_write

from bsde_cli.cli import process
from bsde_cli.cli.composition import Composer, JobRequest, checked_job, report_dropped_keys
from bsde_cli.cli.origins import CONF
from bsde_cli.cli.overrides import (
    by_key,
    checked,
    claim_directory,
    not_a_sweep,
    resolved_directory,
    swept,
)
from bsde_cli.cli.process import log
from bsde_cli.cli.start import Starter
from bsde_cli.report.wording import worded
from bsde_cli.storage import files, spec
from bsde_cli.storage.directory import job_to_resume, named_in_errors
from bsde_cli.support.errors import InputError
from bsde_cli.support.version import __version__


def main() -> int:
    return process.exit_status(_main)


def _arguments() -> Namespace:
    """Hydra's flags."""
    parser = ArgumentParser(prog="bsde-run", add_help=False)
    parser.add_argument("overrides", nargs="*")
    for flags in (
        "--help -h",
        "--hydra-help",
        "--resolve",
        "--run -r",
        "--multirun -m",
        "--shell-completion -sc",
    ):
        parser.add_argument(*flags.split(), action="store_true")
    for flags in ("--package -p", "--config-path -cp", "--config-name -cn", "--config-dir -cd"):
        parser.add_argument(*flags.split())
    parser.add_argument("--cfg", "-c", choices=["job", "hydra", "all"])
    parser.add_argument("--info", "-i", nargs="?", const="all")
    parser.add_argument("--version", action="version", version=f"bsde-cli {__version__}")
    return parser.parse_intermixed_args()


def _left_to_hydra() -> int:
    """Hydra 1.3 gives one of its flags a help that is not text, which argparse refuses."""
    from unittest import mock  # No other command should wait for it to load.

    add = ArgumentParser.add_argument

    def add_with_text(parser: ArgumentParser, *flags: str, help: object = "", **more: Any) -> Any:
        return add(parser, *flags, help=str(help), **more)

    with mock.patch.object(ArgumentParser, "add_argument", add_with_text):
        hydra.main(str(CONF), "config", "1.3")(lambda _: None)()
    return process.DONE


def _main() -> int:
    args = _arguments()
    if args.hydra_help or args.info or args.shell_completion:
        return _left_to_hydra()
    overrides = checked(args.overrides)
    if args.config_name or args.config_path:  # a run's saved configuration has no such key
        overrides = [
            f"++{each}" if each.startswith(("plots=", "details=")) else each for each in overrides
        ]
    composer = Composer(args.config_path, args.config_name, args.config_dir)
    if args.help:
        print(composer.help_text())
        return process.DONE
    if args.cfg:
        return _show(composer, args, overrides)
    if args.resolve or args.package:
        raise InputError("--resolve and --package need --cfg")
    given = by_key(overrides)
    if given.get("resume", "null") != "null" and not args.multirun:
        return _resume(composer, overrides)
    lists = swept(overrides)  # A configuration file may ask for a sweep in place of -m.
    config = composer.compose(
        overrides, RunMode.MULTIRUN if args.multirun or lists else RunMode.RUN
    )
    if args.multirun or config.hydra.mode == RunMode.MULTIRUN:
        from bsde_cli.cli.sweep import sweep

        return sweep(composer, overrides)
    for key in given:
        if key.startswith(("hydra/launcher", "hydra.launcher", "hydra.sweep")):
            raise InputError(f"{key} applies to sweeps only; add -m")
    if lists:
        raise not_a_sweep(lists[0])
    with read_write(config.hydra):
        config.hydra.runtime.output_dir = str(
            resolved_directory(config, "hydra.run.dir").absolute()
        )
    HydraConfig.instance().set_config(config)
    process.configure_logging(process.is_verbose(config.hydra))
    request = checked_job(config)
    report_dropped_keys(config.hydra)
    directory = claim_directory(overrides, "hydra.run.dir", config)[0]
    with read_write(config.hydra):
        config.hydra.run.dir = str(directory).replace("${", r"\${")

    def task(_: object) -> int | Exception:
        """Hydra would announce an exception with a line of its own."""
        try:
            return _execute(request, directory)
        except (InputError, OSError) as error:
            return error

    with named_in_errors(directory):
        ended = composer.run(config, task)
        if isinstance(ended, Exception):
            raise ended
    return int(ended)


def _show(composer: Composer, args: Namespace, overrides: list[str]) -> int:
    config = composer.compose(overrides)
    report_dropped_keys(config.hydra)
    keys: Any = [key for key in config if args.cfg in ("all", "hydra" if key == "hydra" else "job")]
    shown = OmegaConf.masked_copy(config, keys)
    with composer.explaining_errors():
        if args.package not in (None, "_global_"):
            print(f"# @package {args.package}")
            shown = OmegaConf.select(shown, args.package)
        is_a_section = OmegaConf.is_config(shown)
        print(OmegaConf.to_yaml(shown, resolve=args.resolve) if is_a_section else shown, end="")
    return process.DONE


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
    with process.stopping_on_signals(), Starter() as starter:
        results = starter.start(
            request.problem, request.plan, directory, request.plots, resume, bar=True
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
        is_checked = results["status"] == "unreliable"  # Other reasons may hold a user's path.
        reason = worded(results["reason"], is_checked and results.get("is_an_equation"))
        log.error("%s: %s", results["status"], reason)
    for warning in results.get("warnings", []):
        log.warning("%s", worded(warning, results.get("is_an_equation")))
    for problem in results.get("problems", []):
        log.error("%s", problem)
    if results["status"] == "interrupted" or process.stop_requested.is_set():
        return process.INTERRUPTED
    return process.DONE if files.is_complete(results) else process.FAILED
