"""The files of `surface` or `quotes`: one for all assets, one for each, or one that names them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bsde_cli.inputs.labels import listed
from bsde_cli.inputs.notes import FileNotes
from bsde_cli.inputs.sheets import Sheet
from bsde_cli.inputs.source import Source, assignment, names_a_file
from bsde_cli.inputs.volatility_files import SURFACE, AssetFigures, VolatilityFile
from bsde_cli.inputs.volatility_rows import Entry, Side
from bsde_cli.spec.dynamics.base import MAX_ASSETS
from bsde_cli.spec.dynamics.quotes import Quotes, Smile
from bsde_cli.spec.dynamics.volatility_surface import VolatilitySurface
from bsde_cli.support.errors import InputError


def _as_list(given: object) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


@contextmanager
def naming_the_file(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{error}, in {source.path}") from None


def read_by_asset(fields: dict[str, Any], key: str) -> tuple[dict[str, Any], bool, list[FileNotes]]:
    """The field `key`, with any names and spots that are not set; whether its figures are by level;
    and the notes on each file."""
    given, names, found = fields[key], fields.get("names") or (), dict[str, Any]()
    sources, spots = _as_list(given), _as_list(fields.get("spot") or ())
    is_list = isinstance(given, list | tuple)
    files = {
        i: VolatilityFile(
            Source(f"dynamics.{key}" + f".{i}" * is_list, each), key == "surface", names, spots
        )
        for i, each in enumerate(sources)
        if names_a_file(each)
    }
    if len(sources) == 1 and not names and len(files[0].labels) > 1:
        names = found["names"] = _names_in(files[0], fields)
    count = max(len(sources), len(spots), len(names))
    for field, each in ((key, sources), ("spot", spots), ("names", names)):
        if 1 < len(each) < count:
            raise InputError(f"dynamics.{field} is for {len(each)} assets, but there are {count}")
    values, own_spots, has_levels = [], [], False
    made: dict[tuple[int, str, float], Any] = {}
    for asset in range(count):
        if not (file := files.get(place := asset % len(sources))):
            values.append(sources[place])
            continue
        label = file.label_of(names[asset] if names else None)
        if (
            spot := spots[asset % len(spots)] if spots else file.spot_of(label)
        ) is None or spot <= 0:
            raise InputError("dynamics.spot is required, and must be positive")
        if (place, label, spot) not in made:
            figures = file.figures_of(label, spot, fields.get("strikes"))
            has_levels |= figures.has_levels
            with naming_the_file(file.sheet.source):
                is_surface = key == "surface"
                made[place, label, spot] = (
                    _surface(figures, file.sheet) if is_surface else _quotes(figures)
                )
        values.append(made[place, label, spot])
        own_spots.append(spot)
    for place, file in files.items():
        file.note_unused([label for own, label, _ in made if own == place])
    if not spots and len(own_spots) == count:
        found["spot"] = own_spots if count > 1 else own_spots[0]
    found[key] = values[0] if not is_list and all(e == values[0] for e in values) else values
    return found, has_levels, [file.sheet.source.file_notes() for file in files.values()]


def _names_in(file: VolatilityFile, fields: dict[str, Any]) -> list[str]:
    if len(file.labels) > MAX_ASSETS:
        raise file.sheet.refusal(f"has more than {MAX_ASSETS:,} assets, which is the limit")
    for key, value in fields.items():
        if key != "step_ends" and isinstance(value, list | tuple) and value:
            raise file.sheet.refusal(
                f"names its assets, but nothing says in which order dynamics.{key} lists them",
                f"For the file's order, write {assignment('dynamics.names', file.labels[:50])}",
            )
    return file.labels


def _quotes(figures: AssetFigures) -> Quotes:
    """Where a strike has a call's volatility and a put's, that out of the money is kept."""

    def smile(time: float, found: dict[tuple[float, Side], Entry]) -> Smile:
        def column(field: str, *sides: Side) -> tuple[float | None, ...]:
            def first(strike: float) -> float | None:
                order = sides or (None, "put" if strike < figures.spot else "call", "call", "put")
                entry = next((found[strike, e] for e in order if (strike, e) in found), None)
                return getattr(entry, field, None)

            return tuple(map(first, strikes))

        strikes = tuple(sorted({strike for strike, _ in found}))
        if figures.without_prices is None:
            return Smile(time=time, strikes=strikes, volatilities=column("value"))
        calls, puts, stated = column("value", "call"), column("value", "put"), column("volatility")
        return Smile(
            time=time,
            strikes=strikes,
            calls=calls,
            puts=puts,
            stated=stated if any(stated) else None,
        )

    smiles = tuple(smile(*each) for each in figures.by_time)
    remedy = figures.without_prices if any(each.stated for each in smiles) else None
    return Quotes(spot=figures.spot, smiles=smiles, follows=figures.follows, without_prices=remedy)


def _surface(figures: AssetFigures, sheet: Sheet) -> VolatilitySurface:
    """A gap is filled from the volatilities of the same time: linear between, and flat beyond."""
    spots = sorted({level for _, found in figures.by_time for level, _ in found})
    sheet.source.refuse_beyond(SURFACE, len(figures.by_time), len(spots))
    rows, filled = [], 0
    for _, found in figures.by_time:
        own = {level: entry.value or 0.0 for (level, _), entry in sorted(found.items())}
        between = np.interp(spots, list(own), list(own.values())).tolist()
        rows.append(tuple(own.get(level, each) for level, each in zip(spots, between, strict=True)))
        filled += len(spots) - len(own)
    where = f" on {listed('line', figures.gaps)}" if figures.gaps else ""
    if filled:
        sheet.cautions.append(f"filled {filled:,} gap(s){where} from the neighbouring levels")
    elif where:
        sheet.cautions.append(f"left out the times{where}, which have no volatility")
    times = tuple(time for time, _ in figures.by_time)
    spots = spots if len(spots) > 1 else [0.0]  # A term structure is the same for any spot.
    anchor = figures.spot if figures.follows == "strikes" and len(spots) > 1 else None
    return VolatilitySurface(
        times=times, spots=tuple(spots), volatilities=tuple(rows), at_the_money=anchor
    )
