"""The jobs that a sweeper hands to its launcher, so that a summary needs neither to end well."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.types import HydraContext
from omegaconf import DictConfig, open_dict
from omegaconf.errors import OmegaConfBaseException

from bsde_cli.storage import files
from bsde_cli.storage.directory import held, how_to_resume
from bsde_cli.support.errors import InputError


class Outcome(dict[str, Any]):
    """A job's results. As a number it is the larger error, which an optimising sweeper wants."""

    @classmethod
    def blank(cls) -> Self:
        return cls(y0={}, sides=[""], problems=[])

    def __float__(self) -> float:
        errors = (side.get("error", side["stderr"]) for side in self["y0"].values())
        return float(max(errors, default=math.inf))


@dataclass
class Job:
    overrides: Sequence[str]
    number: int
    context: HydraContext
    sweep: DictConfig
    outcome: Outcome | None = None

    def _directory(self) -> Path | None:
        """None if it is named by something that only the launcher knows."""
        config = self.context.config_loader.load_sweep_config(self.sweep, list(self.overrides))
        with open_dict(config):
            config.hydra.job.num = self.number
        HydraConfig.instance().set_config(config)
        with suppress(OmegaConfBaseException):
            return Path(config.hydra.sweep.dir, str(config.hydra.sweep.subdir))
        return None

    def wait(self) -> None:
        """Until it ends, if it is running on a disk that this machine sees."""
        if not self.outcome and (directory := self._directory()) and directory.is_dir():
            with held(directory, patience=-1):
                pass

    def left_behind(self) -> Outcome:
        """What its directory says, for a job that returned nothing."""
        found = {"status": "lost", "reason": "not started, or its directory is on another machine"}
        if (directory := self._directory()) and (directory / files.CONFIG).is_file():
            found = {"status": "interrupted", "reason": how_to_resume(directory)}
            with suppress(InputError):
                found = files.read_results(directory) or found
        return Outcome(Outcome.blank() | found)


class _Recorder:
    def __init__(self, jobs: list[Job], launcher: Any, context: HydraContext, sweep: DictConfig):
        self._jobs, self._launcher, self._context, self._sweep = jobs, launcher, context, sweep

    def launch(
        self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int
    ) -> Sequence[JobReturn]:
        numbered = enumerate(job_overrides, initial_job_idx)
        batch = [Job(each, number, self._context, self._sweep) for number, each in numbered]
        self._jobs += batch
        returned: Sequence[JobReturn] = self._launcher.launch(job_overrides, initial_job_idx)
        for job, each in zip(batch, returned, strict=True):
            if each.status == JobStatus.COMPLETED:
                job.outcome = each.return_value
        return returned


@contextmanager
def recording(jobs: list[Job]) -> Iterator[None]:
    """Hydra's callbacks run with the jobs, so they cannot tell of one that never started."""
    plugins: Any = Plugins.instance()
    instantiate = plugins.instantiate_launcher

    def recorded(hydra_context: HydraContext, task_function: Any, config: DictConfig) -> _Recorder:
        launcher = instantiate(hydra_context, task_function, config)
        return _Recorder(jobs, launcher, hydra_context, config)

    plugins.instantiate_launcher = recorded
    try:
        yield
    finally:
        del plugins.instantiate_launcher
