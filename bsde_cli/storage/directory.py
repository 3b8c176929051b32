"""Choosing and holding a directory, so that no run writes over another."""

import itertools
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml
from filelock import FileLock, Timeout

from bsde_cli.inputs.textfiles import read_text
from bsde_cli.storage import files
from bsde_cli.storage.migrations import VERSION_KEY, migrated
from bsde_cli.storage.spec import Spec, changes
from bsde_cli.support.errors import InputError

_SIGNS_OF_A_RUN = (files.CONFIG, files.RESULTS, files.NETWORKS, "multirun.yaml")


def prepare(wanted: Path, key: str, may_rename: bool) -> Path:
    """A writable directory with no run in it: `wanted`, or with `may_rename` a numbered sibling."""
    try:
        if may_rename:
            wanted.parent.mkdir(parents=True, exist_ok=True)
            return _first_free(wanted)
        wanted.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=wanted).close()
    except OSError as error:
        raise InputError(f"{key}: cannot write to {wanted}: {error.strerror}") from None
    refuse_used(wanted, key)
    return wanted


def _first_free(wanted: Path) -> Path:
    for attempt in itertools.count(1):
        candidate = wanted if attempt == 1 else wanted.with_name(f"{wanted.name}_{attempt}")
        try:
            candidate.mkdir()  # atomic, so two processes cannot both succeed
        except FileExistsError:
            continue
        break
    return candidate


def refuse_used(directory: Path, key: str) -> None:
    if any((directory / name).exists() for name in _SIGNS_OF_A_RUN):
        raise InputError(
            f"{key}: {directory} already holds a run. Choose another, or continue it with resume="
        )


def how_to_resume(directory: Path) -> str:
    return f"continue with: bsde-run 'resume={directory}'"


def holds_job(directory: Path, spec: Spec) -> bool:
    try:
        return not changes(read_config(directory), spec)
    except InputError:
        return False


@contextmanager
def named_in_errors(directory: Path) -> Iterator[None]:
    """A write that fails on a full disk does not say where."""
    try:
        yield
    except OSError as error:
        if error.errno and not error.filename:
            error.filename = str(directory)
        raise


@contextmanager
def held(directory: Path, patience: float = 0) -> Iterator[None]:
    """Waits that many seconds for another run to let go, or if negative for ever."""
    lock = FileLock(directory / ".lock")
    try:
        lock.acquire(timeout=patience)
    except Timeout:
        raise InputError(f"{directory} is in use by another run") from None
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def job_to_resume(directory: Path) -> Spec:
    """If config.yaml could not be written, any checkpoint or the networks have the job too."""
    if (directory / files.CONFIG).is_file():
        return read_config(directory)
    for path in (*files.checkpoints_in(directory), directory / files.NETWORKS):
        if path.is_file():
            return migrated(files.read_archive(path)[0]["spec"])
    raise InputError(f"resume: {directory} is not a run directory: it has no {files.CONFIG}")


def write_config(directory: Path, spec: Spec) -> None:
    text = yaml.safe_dump(spec, sort_keys=False, default_flow_style=None, allow_unicode=True)
    files.write_atomically(directory / files.CONFIG, text)


def read_config(directory: Path) -> Spec:
    path = directory / files.CONFIG
    try:
        spec = yaml.safe_load(read_text(path))
    except yaml.YAMLError:
        spec = None
    if not isinstance(spec, dict) or "dynamics" not in spec:
        raise InputError(f"{path} is damaged: it is not a run's configuration")
    if isinstance(version := spec.get(VERSION_KEY), int):
        files.check_version(path, version)
    return migrated(spec)
