"""The files of `surface` or `quotes`: one for all assets, one for each, or one that names them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bsde_cli.inputs.labels import comparable
from bsde_cli.inputs.notes import FileNotes
from bsde_cli.inputs.numbers import as_numbers
from bsde_cli.inputs.volatility_files import AssetFigures, VolatilityFile
from bsde_cli.problem.dynamics.base import MAX_ASSETS, FilesRead
from bsde_cli.support.errors import InputError

# From one asset's figures and their file to the field's value, and any cautions.
Convert = Callable[[AssetFigures, Path], tuple[Any, list[str]]]


def _as_list(given: object) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _spots_in(fields: dict[str, Any]) -> list[float]:
    """There are none if they are missing or bad, which the field's own check will say."""
    with suppress(ValueError):
        spots = _as_list(as_numbers(fields.get("spot")))
        return spots if min(spots) > 0 else []
    return []


def with_asset_files(read: FilesRead, key: str, strikes: Any, convert: Convert) -> FilesRead:
    """Read the files that `key` names. They also give any names and spots that are not set."""
    try:
        return _with_asset_files(read, key, strikes, convert)
    except InputError as error:
        said = str(error)
        raise InputError(
            said if said.startswith("dynamics.") else f"dynamics.{key}: {said}"
        ) from None


def _with_asset_files(read: FilesRead, key: str, strikes: Any, convert: Convert) -> FilesRead:
    given, spots = read.fields.get(key), _spots_in(read.fields)
    sources = _as_list(given)
    paths = {each: Path(each).expanduser() for each in sources if isinstance(each, str | Path)}
    if not paths:
        return read
    files = {each: VolatilityFile(path, key == "surface", spots) for each, path in paths.items()}
    cautions = [each for file in files.values() for each in file.cautions]
    if len(sources) == 1 and not read.names and len(labels := files[sources[0]].labels) > 1:
        read = _named(read, labels, paths[sources[0]])
        if _has_lists(read.fields):
            cautions.append(
                f"{paths[sources[0]]}: its assets are taken in the order {', '.join(labels[:8])}, "
                "for all other lists too. Set dynamics.names to confirm."
            )
    count = max(len(sources), len(spots), len(read.names or ()))
    for field, each in ((key, sources), ("spot", spots), ("names", read.names or ())):
        if 1 < len(each) < count:
            raise InputError(f"dynamics.{field} is for {len(each)} assets, but there are {count}")
    values, own_spots, remarks, has_levels = [], [], [], False
    made: dict[tuple[Any, str, float], Any] = {}
    for asset in range(count):
        source, name = sources[asset % len(sources)], read.names[asset] if read.names else None
        if not isinstance(source, str | Path):
            values.append(source)
            continue
        file, label = files[source], files[source].label_of(name)
        if name and label and comparable(name) != comparable(label):
            cautions.append(f"{paths[source]}: is for {label}, and is used for {name}.")
        if (spot := spots[asset % len(spots)] if spots else file.spot_of(label)) is None:
            raise InputError("dynamics.spot is required, and must be positive")
        if (source, label, spot) not in made:
            figures = file.figures_of(label, spot, strikes)
            made[source, label, spot], more = convert(figures, paths[source])
            cautions += [*figures.cautions, *more]
            remarks.append(figures.remark)
            has_levels |= figures.has_levels
        values.append(made[source, label, spot])
        own_spots.append(spot)
    for source, file in files.items():
        cautions += file.left_out([label for own, label, _ in made if own == source])
    if read.fields.get("spot") is None and len(own_spots) == count:
        read = read.plus("spot", own_spots if count > 1 else own_spots[0], [], [])
    is_shared = not isinstance(given, list | tuple) and all(each == values[0] for each in values)
    earlier = FileNotes(**dict(read.fields.get("file_notes") or {}))
    read = read.plus("file_notes", earlier.with_levels(f"dynamics.{key}", has_levels), [], [])
    notes = (list(dict.fromkeys(each)) for each in (cautions, remarks))
    return read.plus(key, values[0] if is_shared else values, *notes)


def _named(read: FilesRead, labels: Sequence[str], path: Path) -> FilesRead:
    if len(labels) > MAX_ASSETS:
        raise InputError(f"{path}: has more than {MAX_ASSETS:,} assets, which is the limit")
    return read._replace(fields=read.fields | {"names": labels}, names=labels)


def _has_lists(fields: dict[str, Any]) -> bool:
    """Whether any field may depend on the order of the assets."""
    given = (value for key, value in fields.items() if key not in ("names", "step_ends"))
    return any(isinstance(each, list | tuple | np.ndarray) and len(each) for each in given)
