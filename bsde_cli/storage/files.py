"""Atomic writes, and archives of plain arrays that carry the format version."""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array

FORMAT_VERSION = 4

CONFIG = "config.yaml"
RESULTS = "results.json"
HISTORY = "history.csv"
NETWORKS = "networks.npz"
PLOT_DATA = "plot_data.npz"


def checkpoints_in(directory: Path) -> list[Path]:
    return sorted(each for each in directory.glob("checkpoint_*.npz") if each.is_file())


def write_atomically(path: Path, content: str | bytes) -> None:
    """A reader, or a run killed half-way, finds the old file or the new one and never a part."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_results(directory: Path, results: Mapping[str, Any]) -> None:
    document = {"format_version": FORMAT_VERSION, **results}
    write_atomically(directory / RESULTS, json.dumps(document, indent=2, allow_nan=False) + "\n")


def read_results(directory: Path) -> dict[str, Any] | None:
    path = directory / RESULTS
    if not path.is_file():
        return None
    try:
        results: dict[str, Any] = json.loads(path.read_bytes())
        version, _ = int(results["format_version"]), results["status"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    check_version(path, version)
    return results


def write_archive(path: Path, notes: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """An .npz file with no pickle: `format_version`, `notes` as JSON text, and the arrays.

    It is not compressed, which would take a tenth of a sweep's time and gain little on floats.
    """
    content = io.BytesIO()
    members = {"format_version": FORMAT_VERSION, "notes": json.dumps(notes).encode(), **arrays}
    np.savez(content, allow_pickle=False, **members)  # type: ignore[arg-type]
    write_atomically(path, content.getvalue())


def read_archive(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        if not zipfile.is_zipfile(path):
            raise ValueError("it is cut short, or not an archive")
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        check_version(path, int(arrays.pop("format_version")))
        return json.loads(arrays.pop("notes").item()), arrays
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and json each have their own
        raise InputError(f"{path} is damaged: {error}") from None


def grouped(groups: Mapping[str, Mapping[str, Array]]) -> dict[str, Array]:
    return {f"{group}/{name}": a for group, arrays in groups.items() for name, a in arrays.items()}


def group(arrays: Mapping[str, Array], name: str) -> dict[str, Array]:
    prefix = f"{name}/"
    return {key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)}


def check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this release's {FORMAT_VERSION}. "
            "Upgrade bsde-cli."
        )


def is_complete(results: Mapping[str, Any]) -> bool:
    """Whether a job gave all that was asked of it."""
    roots = [each["value"] for each in results.get("solved", {}).values()]
    return results["status"] == "finished" and not results.get("problems") and None not in roots
