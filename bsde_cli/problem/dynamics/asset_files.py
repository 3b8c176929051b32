"""The files of `surface` or `quotes`: one for all assets, one for each, or one that names them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from bsde_cli.inputs.notes import FileNotes
from bsde_cli.inputs.numbers import as_numbers
from bsde_cli.inputs.sheets import Sheet
from bsde_cli.inputs.source import Source, assignment, names_a_file
from bsde_cli.inputs.volatility_files import AssetFigures, VolatilityFile
from bsde_cli.problem.dynamics.base import MAX_ASSETS, FilesRead
from bsde_cli.support.errors import InputError

# From one asset's figures, and the sheet that held them, to the field's value.
Convert = Callable[[AssetFigures, Sheet], Any]


def _as_list(given: object) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _spots_in(fields: dict[str, Any]) -> list[float]:
    """There are none if they are missing or bad, which the field's own check will say."""
    with suppress(ValueError):
        spots = _as_list(as_numbers(fields.get("spot")))
        return spots if min(spots) > 0 else []
    return []


def _files(read: FilesRead, key: str, spots: Sequence[float]) -> dict[int, VolatilityFile]:
    """By their places in the key's list."""
    given, names = read.fields.get(key), read.names or ()
    is_list = isinstance(given, list | tuple)
    return {
        i: VolatilityFile(
            Source(f"dynamics.{key}" + f".{i}" * is_list, each), key == "surface", names, spots
        )
        for i, each in enumerate(_as_list(given))
        if names_a_file(each)
    }


def with_asset_files(read: FilesRead, key: str, strikes: Any, convert: Convert) -> FilesRead:
    """Read the files that `key` names. They also give any names and spots that are not set."""
    given, spots = read.fields.get(key), _spots_in(read.fields)
    if not (files := _files(read, key, spots)):
        return read
    sources = _as_list(given)
    if len(sources) == 1 and not read.names and len(files[0].labels) > 1:
        read = _named_by(files[0], read)
    count = max(len(sources), len(spots), len(read.names or ()))
    for field, each in ((key, sources), ("spot", spots), ("names", read.names or ())):
        if 1 < len(each) < count:
            raise InputError(f"dynamics.{field} is for {len(each)} assets, but there are {count}")
    values, own_spots, has_levels = [], [], False
    made: dict[tuple[int, str, float], Any] = {}
    for asset in range(count):
        if not (file := files.get(place := asset % len(sources))):
            values.append(sources[place])
            continue
        label = file.label_of(read.names[asset] if read.names else None)
        if (spot := spots[asset % len(spots)] if spots else file.spot_of(label)) is None:
            raise InputError("dynamics.spot is required, and must be positive")
        if (place, label, spot) not in made:
            figures = file.figures_of(label, spot, strikes)
            has_levels |= figures.has_levels
            try:
                made[place, label, spot] = convert(figures, file.sheet)
            except InputError as error:
                raise InputError(f"{error}, in {file.sheet.source.path}") from None
        values.append(made[place, label, spot])
        own_spots.append(spot)
    for place, file in files.items():
        file.note_unused([label for own, label, _ in made if own == place])
    if read.fields.get("spot") is None and len(own_spots) == count:
        read = read.plus("spot", own_spots if count > 1 else own_spots[0])
    is_shared = not isinstance(given, list | tuple) and all(each == values[0] for each in values)
    earlier = FileNotes(**dict(read.fields.get("file_notes") or {}))
    read = read.plus("file_notes", earlier.with_levels(f"dynamics.{key}", has_levels))
    notes = (file.sheet.source.file_notes() for file in files.values())
    return read.plus(key, values[0] if is_shared else values, *notes)


def _named_by(file: VolatilityFile, read: FilesRead) -> FilesRead:
    if len(file.labels) > MAX_ASSETS:
        raise file.sheet.refusal(f"has more than {MAX_ASSETS:,} assets, which is the limit")
    for key, value in read.fields.items():
        if key != "step_ends" and isinstance(value, list | tuple | np.ndarray) and len(value):
            raise file.sheet.refusal(
                f"names its assets, but nothing says in which order dynamics.{key} lists them",
                f"For the file's order, write {assignment('dynamics.names', file.labels[:50])}",
            )
    return read._replace(fields=read.fields | {"names": file.labels}, names=file.labels)
