"""A file of volatilities or option prices, as each asset's figures by time and strike."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from bsde_cli.inputs.labels import comparable, listed
from bsde_cli.inputs.sheets import Sheet, read_file
from bsde_cli.inputs.source import Limits, Source
from bsde_cli.inputs.strike_axes import Strikes, strike_axis
from bsde_cli.inputs.volatility_grids import read_grid
from bsde_cli.inputs.volatility_rows import Entry, Listing, Side, read_rows, table_of_rows
from bsde_cli.units.numbers import shown
from bsde_cli.units.times import identity, in_order

SURFACE = Limits("a surface", rows=10_000, columns=2_000, cells=500_000)
_QUOTES = Limits("a file of quotes", rows=200_000, columns=2_000, cells=5_000_000)
_ONE_SNAPSHOT = 0.01  # The spot may move by this share while a chain is taken down.

Follows = Literal["spot", "strikes"]


class AssetFigures(NamedTuple):
    """`by_time` has, for each time in order, the entries by strike and kind of option.

    A term structure has the spot as its one strike.
    """

    by_time: list[tuple[float, dict[tuple[float, Side], Entry]]]
    spot: float  # that the figures go with
    follows: Follows | None  # what would be read otherwise at another spot of the dynamics
    has_levels: bool
    gaps: list[int]  # the lines with an empty cell
    without_prices: str | None  # what to type to leave the prices out; None if there are none


class VolatilityFile:
    """`names` and `spots` are the assets' own, as far as they are known."""

    def __init__(
        self,
        source: Source,
        is_surface: bool,
        names: Sequence[str] = (),
        spots: Sequence[float] = (),
    ) -> None:
        limits = SURFACE if is_surface else _QUOTES

        def parse(sheet: Sheet) -> tuple[Listing, Sheet]:
            if table := table_of_rows(sheet, limits, is_surface):
                return read_rows(table, names), sheet
            return read_grid(sheet, limits, names, sorted({*spots})), sheet

        self._listing, self.sheet = read_file(limits, parse, source)
        self._by_name, spellings = dict[str, list[Entry]](), dict[str, str]()
        for entry in self._listing.entries:
            name = spellings.setdefault(entry.name.lower().rstrip("."), entry.name)
            self._by_name.setdefault(name, []).append(entry)
        self.labels = [each for each in self._by_name if each]

    def has_spots(self) -> bool:
        return all(any(each.spot for each in own) for own in self._by_name.values())

    def label_of(self, name: str | None) -> str:
        """A file that names no asset serves whichever it is given for."""
        if not self.labels or (name is None and len(self.labels) == 1):
            return next(iter(self._by_name))
        if name is None:
            raise self.sheet.refusal("has several assets; set dynamics.names")
        if len(self.labels) == 1 and comparable(name) != comparable(self.labels[0]):
            fix = self.sheet.source.fix(
                "To use it all the same", ignore=[self._listing.name_heading]
            )
            raise self.sheet.refusal(f"is for {self.labels[0]}, and not for {name}", fix)
        return self.labels[self.sheet.places([name], self.labels)[0]]

    def spot_of(self, label: str) -> float | None:
        if not (spots := [each.spot for each in self._by_name[label] if each.spot]):
            return None
        if max(spots) > (1 + _ONE_SNAPSHOT) * min(spots):
            fix = self.sheet.source.text_with(ignore=[self._listing.spot_heading])
            raise self.sheet.refusal(
                f"its spot runs from {min(spots):g} to {max(spots):g}, so it may be a forward",
                f"To leave it out, set dynamics.spot and write {fix}",
            )
        return float(np.median(spots))

    def figures_of(self, label: str, spot: float, wanted: Strikes | None) -> AssetFigures:
        """Strikes go with the file's own spot, if it has one. Moneyness goes with `spot`."""
        sheet, listing, entries = self.sheet, self._listing, self._by_name[label]
        if not (filled := [each for each in entries if each.value is not None]):
            raise sheet.refusal(f"has no figure{f' for {label}' if label else ''}")
        own_spot, unit, headings = self.spot_of(label), 1.0, listing.price_headings
        follows: Follows | None = None if own_spot else "strikes"
        if has_levels := filled[0].level is not None:
            levels = np.unique(np.array([each.level for each in filled], float))
            strikes, unit = strike_axis(sheet, levels, listing.said, wanted, own_spot or spot)
            if strikes == "moneyness" and own_spot and not headings:
                unit, own_spot, follows = unit * spot / own_spot, spot, "strikes"
            elif strikes == "absolute" and follows:
                follows = "spot"
        spot = own_spot or spot
        found: dict[float | str, dict[tuple[float, Side], Entry]] = {}
        for entry in filled:
            strike = spot if entry.level is None else float(f"{entry.level * unit:.14g}")
            first = found.setdefault(identity(entry.time), {}).setdefault(
                (strike, entry.side), entry
            )
            if not _may_stand_beside(first, entry):
                where = "" if entry.level is None else f" and the level {shown(entry.level)}"
                fault = f"has a second figure for the time {shown(entry.time)}{where}"
                raise sheet.refusal(fault, line=entry.line)
        times = in_order([each.time for each in filled])
        what, whose = "option prices" if headings else "volatilities", label and f" of {label}"
        sheet.notes.append(f"{len(filled):,} {what}{whose} at {len(times)} times")
        return AssetFigures(
            by_time=[(time, found[identity(time)]) for time in times],
            spot=spot,
            follows=follows,
            has_levels=has_levels,
            gaps=sorted({each.line for each in entries if each.value is None}),
            without_prices=sheet.source.text_with(ignore=list(headings)) if headings else None,
        )

    def note_unused(self, used: Sequence[str]) -> None:
        if others := [each for each in self.labels if each not in used]:
            self.sheet.notes.append(f"left out the {listed('asset', others)}")


def _may_stand_beside(first: Entry, other: Entry) -> bool:
    """An option may be listed twice, under two roots or with markets that overlap."""
    gap = abs((first.value or 0) - (other.value or 0))
    return first.root != other.root or gap <= (first.spread + other.spread) / 2
