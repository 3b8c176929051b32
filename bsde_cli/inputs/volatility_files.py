"""A file of volatilities or option prices, as each asset's figures by time and strike."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from bsde_cli.inputs.columns import Columns
from bsde_cli.inputs.labels import listed, places
from bsde_cli.inputs.limits import QUOTES, SURFACE, Limits
from bsde_cli.inputs.numbers import Percentage, as_fraction, shown
from bsde_cli.inputs.sheets import Sheet, parse_sheet
from bsde_cli.inputs.strike_axes import Strikes, strike_axis
from bsde_cli.inputs.textfiles import read_bytes
from bsde_cli.inputs.time_axes import identity, in_order
from bsde_cli.inputs.volatility_grids import read_grid
from bsde_cli.inputs.volatility_rows import Entry, Listing, Side, is_header, read_rows
from bsde_cli.support.errors import InputError

LIKELY_A_PERCENTAGE = 3.0  # as a volatility

Follows = Literal["spot", "strikes"]


class AssetFigures(NamedTuple):
    """`by_time` has, for each time in order, the figures by strike and kind of option.

    A term structure has the spot as its one strike.
    """

    by_time: list[tuple[float, dict[tuple[float, Side], float]]]
    spot: float  # that the figures go with
    follows: Follows | None  # what would be read otherwise at another spot of the dynamics
    are_prices: bool
    has_levels: bool
    gaps: list[int]  # the lines with an empty cell
    cautions: list[str]
    remark: str


@lru_cache(maxsize=1)
def _sheet(path: Path, data: bytes, limits: Limits) -> Sheet:
    """A job asks twice: whether the file has the spots, and then for its figures."""
    return parse_sheet(path, data, limits)


def _in_fractions(path: Path, listing: Listing) -> Listing:
    """Volatilities are in points if most of those without a percent sign are large."""
    entries = listing.entries
    bare = [e.value for e in entries if e.value and not isinstance(e.value, Percentage)]
    if listing.are_prices or not bare or np.median(bare) < LIKELY_A_PERCENTAGE:
        return listing

    def scaled(value: float | None) -> float | None:
        if value is None or isinstance(value, Percentage):
            return value
        return as_fraction(f"{float(value)!r}%")

    entries = [each._replace(value=scaled(each.value)) for each in entries]
    mixed = [f"{path}: read all volatilities as points, even {min(bare):g}."] * (min(bare) < 1)
    reading = f"{listing.reading}, volatilities in points"
    return listing._replace(entries=entries, reading=reading, cautions=listing.cautions + mixed)


class VolatilityFile:
    """`spots` are the assets' own, as far as they are known."""

    def __init__(self, path: Path, is_surface: bool, spots: Sequence[float] = ()) -> None:
        self._path, limits = path, SURFACE if is_surface else QUOTES
        sheet = _sheet(path, read_bytes(path), limits)
        if table := Columns.under(sheet, is_header):
            limits.check(path, len(table.body), 1)
            listing = read_rows(table, is_surface)
        else:
            listing = read_grid(sheet, limits, sorted({*spots}))
        self._listing, self._by_name = _in_fractions(path, listing), dict[str, list[Entry]]()
        spellings: dict[str, str] = {}
        for entry in self._listing.entries:
            name = spellings.setdefault(entry.name.lower(), entry.name)
            self._by_name.setdefault(name, []).append(entry)
        if "" in self._by_name and len(self._by_name) > 1:
            raise InputError(f"{path}, line {self._by_name[''][0].line}: names no asset")
        self.labels = [each for each in self._by_name if each]
        self.cautions = self._listing.cautions

    def has_spots(self) -> bool:
        return all(any(each.spot for each in own) for own in self._by_name.values())

    def label_of(self, name: str | None) -> str:
        """A file of one asset serves whichever it is given for."""
        if len(self._by_name) == 1:
            return next(iter(self._by_name))
        if name is None:
            raise InputError(f"{self._path}: has several assets; set dynamics.names")
        return self.labels[places([name], self.labels, self._path)[0]]

    def spot_of(self, label: str) -> float | None:
        spots = [each.spot for each in self._by_name[label] if each.spot]
        return float(np.median(spots)) if spots else None

    def figures_of(self, label: str, spot: float, wanted: Strikes | None) -> AssetFigures:
        """Strikes go with the file's own spot, if it has one. Moneyness goes with `spot`."""
        path, listing, entries = self._path, self._listing, self._by_name[label]
        filled = [each for each in entries if each.value is not None]
        if not filled:
            raise InputError(f"{path}: has no figure{f' for {label}' if label else ''}")
        own_spot, cautions, unit, reading = self.spot_of(label), [], 1.0, listing.reading
        if len(spots := {each.spot for each in entries if each.spot}) > 1:
            cautions.append(
                f"{path}: the spot runs from {min(spots):g} to {max(spots):g}; took the median."
            )
        follows: Follows | None = None if own_spot else "strikes"
        if has_levels := filled[0].level is not None:
            levels = np.unique(np.array([each.level for each in filled], float))
            unit, strikes, doubts = strike_axis(
                path, levels, listing.said, wanted, own_spot or spot
            )
            if strikes == "moneyness" and own_spot and not listing.are_prices:
                unit, own_spot, follows = unit * spot / own_spot, spot, "strikes"
            elif strikes == "absolute" and follows:
                follows = "spot"
            cautions += doubts
            reading += f", levels as {'prices' if strikes == 'absolute' else strikes}"
        spot = own_spot or spot
        found: dict[float | str, dict[tuple[float, Side], float]] = {}
        for line, _, time, level, value, side, _ in filled:
            assert value is not None
            strike = spot if level is None else float(f"{level * unit:.14g}")
            if found.setdefault(identity(time), {}).setdefault((strike, side), value) != value:
                where = "" if level is None else f" and the level {shown(level)}"
                raise InputError(
                    f"{path}, line {line}: has a second figure for the time {shown(time)}{where}"
                )
        times = in_order([each.time for each in filled])
        what = "option prices" if listing.are_prices else "volatilities"
        of = f" of {label}" if label else ""
        return AssetFigures(
            by_time=[(time, found[identity(time)]) for time in times],
            spot=spot,
            follows=follows,
            are_prices=listing.are_prices,
            has_levels=has_levels,
            gaps=sorted({each.line for each in entries if each.value is None}),
            cautions=cautions,
            remark=f"{len(filled):,} {what}{of} at {len(times)} times from {path}: {reading}",
        )

    def left_out(self, used: Sequence[str]) -> list[str]:
        if not (others := [each for each in self.labels if each not in used]):
            return []
        return [f"{self._path}: left out {listed('asset', others)}, not among dynamics.names."]
