"""From Hydra's files and overrides to a checked job."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partialmethod
from pathlib import Path
from string import Template
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import configure_log, run_job
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bsde_cli.api.solve import check_job
from bsde_cli.cli.loader import Loader, explain, notes_of
from bsde_cli.cli.origins import CONF
from bsde_cli.cli.process import log
from bsde_cli.cli.real_data import without_examples
from bsde_cli.cli.yaml_files import JobFiles, JobFolders
from bsde_cli.job.plan import JobPlan
from bsde_cli.job.warm_start import refuse_other_structure
from bsde_cli.resolve.assumptions import assumed_values, left_out
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.payoffs.clause import Clause
from bsde_cli.storage import spec
from bsde_cli.support.errors import InputError


@dataclass(frozen=True)
class JobRequest:
    problem: Problem
    plan: JobPlan
    plots: bool
    details: bool = False


def checked_job(config: DictConfig) -> JobRequest:
    keys: Any = [key for key in config if key != "hydra"]
    fields = OmegaConf.masked_copy(config, keys)
    try:
        plain = _with_text_keys(OmegaConf.to_container(fields, resolve=True, throw_on_missing=True))
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    if plain.pop("resume", None) is not None:
        raise InputError("resume takes one run directory, and does not apply to a sweep")
    shown = {"plots": plain.pop("plots", True), "details": plain.pop("details", False)}
    for key, value in shown.items():
        if not isinstance(value, bool):
            raise InputError(f"{key}: must be true or false (got {value!r})")
    if isinstance(payoff := plain.get("payoff"), dict) and payoff.get("exercise") is None:
        payoff.pop("exercise", None)  # the payoff's class has the default
    _check_sections(plain)
    preset = plain.pop("preset", None)
    noted = notes_of(config.hydra if "hydra" in config else HydraConfig.get())
    plain["assumed"] = without_examples(plain, noted.defaults, noted.dropped)
    problem, plan = spec.build(plain, preset)
    unset = left_out([problem.payoff, problem.dynamics, problem.generator])
    plan = replace(plan, assumed=tuple(assumed_values(problem, [*plan.assumed, *unset])))
    if any(type(clause) is Clause for clause in problem.payoff.all_clauses()):
        raise InputError(
            "payoff.clauses: each needs its class, as in [{_target_:module.Class,dates:12}]"
        )
    check_job(problem, plan)
    if plan.warm_start:
        refuse_other_structure(spec.saved_job(Path(plan.warm_start))[1], plan)
    return JobRequest(problem, plan, **shown)


def _check_sections(plain: dict[str, Any]) -> None:
    """Refuse the forms of the command line in a file: `dynamics.spot: 90`, `generator: linear`."""
    for key in plain:
        if "." in key:
            parent, _, name = key.partition(".")
            raise InputError(f"{key}: in a file, write {name} indented under `{parent}:`")
    for group in ("payoff", "dynamics", "generator", "start"):
        if not isinstance(section := plain.get(group, {}), dict):
            raise InputError(
                f"{group}: must be a mapping of its keys (got {section!r}); a file picks an "
                f"option with `- override /{group}: NAME` under `defaults`"
            )


def _with_text_keys(value: Any) -> Any:
    """Keys become keyword arguments, so one such as 1 must be text before it can be refused."""
    if isinstance(value, dict):
        return {str(key): _with_text_keys(item) for key, item in value.items()}
    return [_with_text_keys(item) for item in value] if isinstance(value, list) else value


def report_dropped_keys(hydra: Any) -> None:
    for remark in notes_of(hydra).remarks:
        log.warning("%s", remark)


class _Callbacks:
    """Those of `hydra.callbacks`, as launchers and `run_job` call them."""

    def __init__(self, config: DictConfig) -> None:
        self._each = [instantiate(each) for each in config.hydra.callbacks.values()]

    def call(self, event: str, **keywords: Any) -> None:
        for each in reversed(self._each) if event.endswith("end") else self._each:
            getattr(each, event)(**keywords)

    on_job_start = partialmethod(call, "on_job_start")
    on_job_end = partialmethod(call, "on_job_end")


class Composer:
    """It stands in for Hydra's `main` decorator, which hides what a sweep's jobs return and
    writes into the run directory before the configuration can be checked."""

    def __init__(
        self, path: str | None = None, name: str | None = None, extra_dir: str | None = None
    ) -> None:
        for flag, folder in (("--config-path", path), ("--config-dir", extra_dir)):
            if folder and not Path(folder).is_dir():
                raise InputError(f"{flag}: {folder} is not a directory")
        main, extra = (Path(each).resolve() for each in (path or CONF, extra_dir or CONF))
        JobFolders.folders = self._folders = list(dict.fromkeys([main, extra, CONF]))
        for plugin in (JobFiles, JobFolders):
            Plugins.instance().register(plugin)
        GlobalHydra.instance().clear()
        hydra.initialize(config_path=None, job_name="bsde-run", version_base="1.3")
        self.name = name or "config"
        self.loader = Loader(GlobalHydra.instance().config_loader(), self._folders)

    def choices(self) -> dict[str, list[str]]:
        """Each group's options. Hydra's own listing takes a second."""
        found: dict[str, set[str]] = {}
        for path in (file for folder in self._folders for file in folder.glob("[!.]*/*.yaml")):
            found.setdefault(path.parent.name, set()).add(path.stem)
        return {group: sorted(found[group]) for group in sorted(found)}

    def help_text(self) -> str:
        lines = (f"{group}: {', '.join(options)}" for group, options in self.choices().items())
        listing = "\n".join(textwrap.fill(line, 80, subsequent_indent="    ") for line in lines)
        template = Template(self.compose([]).hydra.help.template)
        return template.safe_substitute(APP_CONFIG_GROUPS=listing)

    def compose(self, overrides: Sequence[str], mode: RunMode = RunMode.RUN) -> DictConfig:
        with self.explaining_errors():
            config = self.loader.load_configuration(self.name, list(overrides), mode)
        HydraConfig.instance().set_config(config)  # for ${hydra:...}
        return config

    def run(self, config: DictConfig, task: Callable[[DictConfig], Any]) -> Any:
        """In `hydra.run.dir`, beside Hydra's own record of the job."""
        callbacks: Any = _Callbacks(config)
        callbacks.call("on_run_start", config=config, config_name=self.name)
        context = HydraContext(self.loader, callbacks)
        ended = run_job(task, config, "hydra.run.dir", None, context)
        callbacks.call("on_run_end", config=config, config_name=self.name, job_return=ended)
        return ended.return_value

    def sweep(self, overrides: Sequence[str], task: Callable[[DictConfig], Any]) -> None:
        config = self.compose(overrides, RunMode.MULTIRUN)
        configure_log(config.hydra.hydra_logging, config.hydra.verbose)
        callbacks: Any = _Callbacks(config)
        callbacks.call("on_multirun_start", config=config, config_name=self.name)
        context = HydraContext(self.loader, callbacks)
        sweeper = Plugins.instance().instantiate_sweeper(
            hydra_context=context, task_function=task, config=config
        )
        arguments: Any = OmegaConf.to_container(config.hydra.overrides.task)
        sweeper.sweep(arguments)
        callbacks.call("on_multirun_end", config=config, config_name=self.name)

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except (HydraException, OmegaConfBaseException) as error:
            raise InputError(explain(error)) from None
