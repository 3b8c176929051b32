"""From rows of cells to a table with named columns."""

import re
from collections.abc import Callable, Sequence

from bsde_cli.inputs.cells import Row, is_figure, is_number
from bsde_cli.inputs.columns import Column, words_of
from bsde_cli.inputs.headings import Headings, best_key, header_place, matches
from bsde_cli.inputs.labels import comparable, listed, names_among
from bsde_cli.inputs.sheets import TITLE_LINES, Sheet
from bsde_cli.inputs.source import Limits
from bsde_cli.support.checked import suggestion

TOTAL = re.compile(
    r"(?P<sure>grand |sub-? ?)?(totals?|totale|totaal|sum|summe|gesamt|(?P<mean>average|avg|mean))"
    r"\b.{0,20}",
    re.I,
)
_PROSE = re.compile(r"\W+$|\*|[^\W\d_][\w ]*:( |$)|(\S+ ){2}\S")  # as `Source: our desk` begins


def _is_footnote(cells: Sequence[str]) -> bool:
    first, *rest = filter(None, cells)
    is_prose = _PROSE.match(first) and all(" " in each for each in rest)
    return bool(is_prose) and not any(map(is_figure, cells))


class Table:
    """The rows from `first` on, without footnotes. The header is the row before, unless one is
    given. A column that is headed by one of the assets' `names` has that name as its key."""

    def __init__(
        self,
        sheet: Sheet,
        limits: Limits,
        first: int,
        headings: Headings,
        names: Sequence[str] = (),
        header: Sequence[str] | None = None,
    ) -> None:
        self.sheet, self.source, self._names = sheet, sheet.source, names
        above = sheet.rows[: first - (header is None)]
        self.header = sheet.rows[first - 1][1] if header is None else header
        rows = [row for row in sheet.rows[first:] if row[1] != self.header]
        notes = dict(row for row in rows if len(row[1]) < 4 and _is_footnote(row[1]))
        self.body = [row for row in rows if row[0] not in notes]
        self.titles = [" ".join(cells) for cells in (*dict(above).values(), *notes.values())]
        self._refuse_bad_shape(limits)
        self._ignored = {self._place(each) for each in self.source.options.ignore}
        self._used = set(self._ignored)
        columns = self.source.options.columns.items()
        self.chosen = {self._key_for(name, headings): heading for name, heading in columns}
        self._places = self._keyed(headings)
        if notes:
            sheet.notes.append(f"left out the footnote on {listed('line', list(notes))}")

    def _refuse_bad_shape(self, limits: Limits) -> None:
        if not self.body:
            raise self.sheet.no_table("has no row under its header")
        self.source.refuse_beyond(limits, len(self.body), len(self.header) - 1)
        if line := next((line for line, cells in self.body if len(cells) > len(self.header)), 0):
            fault = "has more cells than the header; with decimal commas, separate by semicolons"
            raise self.sheet.refusal(fault, line=line)

    def _place(self, heading: str | int) -> int:
        wanted = comparable(str(heading).strip())
        found = [i for i, each in enumerate(self.header) if comparable(each) == wanted]
        if not found and wanted.isdecimal() and 0 < int(wanted) <= len(self.header):
            return int(wanted) - 1
        if len(found) != 1:
            fault = f"has {'more than one' if found else 'no'} column '{heading}'"
            raise self.sheet.no_table(f"{fault}; its header is {', '.join(self.header)[:200]}")
        return found[0]

    def _key_for(self, name: str, headings: Headings) -> str:
        """The user may call a column by any of its usual headings, as `expiry` for `time`."""
        if name in self._names or name in headings:
            return name
        if not (found := best_key(headings, name)):
            hint = suggestion(name, [*headings, *self._names][:40])
            raise self.sheet.refusal(f"columns has the key {name}; {hint}")
        return found[0]

    def _keyed(self, headings: Headings) -> dict[str, list[int]]:
        """For each key, the columns that the user chose, or else those with its best heading."""
        places = {key: [self._place(heading)] for key, heading in self.chosen.items()}
        taken = self._used | {each[0] for each in places.values()}
        alike = {comparable(name): name for name in self._names}
        exact = {name.lower(): name for name in self._names}
        ranked: dict[str, dict[int, list[int]]] = {}
        for i, heading in enumerate(self.header):
            name = exact.get(heading.lower()) or alike.get(comparable(heading))
            if i not in taken and (found := (name, 0) if name else best_key(headings, heading)):
                ranked.setdefault(found[0], {}).setdefault(found[1], []).append(i)
        return {key: by_rank[min(by_rank)] for key, by_rank in ranked.items()} | places

    def __contains__(self, key: str) -> bool:
        return key in self._places

    def reference(self, place: int) -> str | int:
        """How the user names a column."""
        heading = self.header[place]
        return heading if heading and self.header.count(heading) == 1 else place + 1

    def title(self, place: int) -> str:
        own = self.reference(place)
        return f"'{own[:30]}'" if isinstance(own, str) else f"number {own}"

    def cells(self, place: int) -> list[str]:
        return [cells[place] if place < len(cells) else "" for _, cells in self.body]

    def peek(self, place: int, key: str = "") -> Column:
        lines = [line for line, _ in self.body]
        return Column(self.sheet, key, self.header[place], lines, self.cells(place), self.titles)

    def take(self, place: int, key: str) -> Column:
        """The column at that place, which then counts as used."""
        self._used.add(place)
        if (heading := self.header[place]) and words_of(heading) != words_of(key):
            self.sheet.notes.append(f"'{heading[:30]}' as {key}")
        return self.peek(place, key)

    def stacked(self, places: Sequence[int], key: str, heading: str = "") -> Column:
        """Columns that share a unit, one below the other."""
        self._used.update(places)
        lines = [line for line, _ in self.body] * len(places)
        cells = [cell for place in places for cell in self.cells(place)]
        titles = [*self.titles, *(self.header[place] for place in places)]
        return Column(self.sheet, key, heading, lines, cells, titles)

    def add(self, key: str, cells: Sequence[str]) -> None:
        """A column that follows from the others, unless the file has an unused one for that key."""
        if any(place not in self._used for place in self._places.get(key, ())):
            return
        place = len(self.header)
        self.header, self._places[key] = [*self.header, key], [place]
        rows = zip(self.body, cells, strict=True)
        self.body = [(line, [*own, *[""] * (place - len(own)), new]) for (line, own), new in rows]

    def is_ignored(self, place: int) -> bool:
        return place in self._ignored

    def place_of(self, key: str) -> int | None:
        if len(places := self._places.get(key, [])) > 1:
            raise self.sheet.refusal(
                f"{len(places)} columns may be {key}", *self.fixes(key, places)
            )
        return places[0] if places else None

    def get(self, key: str) -> Column | None:
        return None if (place := self.place_of(key)) is None else self.take(place, key)

    def require(self, key: str) -> int:
        if (place := self.place_of(key)) is None:
            raise self.sheet.no_table(f"has no column for {key}", *self.fixes(key, self.unknown()))
        return place

    def __getitem__(self, key: str) -> Column:
        return self.take(self.require(key), key)

    def fixes(self, key: str, places: Sequence[int]) -> list[str]:
        return [
            self.source.fix(
                f"If it is the column {self.title(i)}", columns={key: self.reference(i)}
            )
            for i in places[:6]
        ]

    def unused(self) -> list[int]:
        """The columns that hold something, other than the rows' numbers, and are not ignored."""
        filled = {i for _, cells in self.body for i, cell in enumerate(cells) if cell}
        is_index = matches("|unnamed 0|no|row", self.header[0]) and is_numbering(self.cells(0))
        return sorted(filled - self._used - ({0} if is_index else set()))

    def unknown(self) -> list[int]:
        """Those of the unused columns that no key has."""
        keyed = {place for places in self._places.values() for place in places}
        return [place for place in self.unused() if place not in keyed]

    def labels(self, names: Sequence[str]) -> Column | None:
        """The column that holds the assets' `names`, or else the one that is headed as names."""
        headed = [place for place in self._places.get("name", []) if place not in self._used]
        if "name" not in self.chosen:
            # Numbers are matched only where they cannot be figures that we read.
            open_ = [*headed, *self.unknown()] if names else []
            counts = {i: names_among(names, set(self.cells(i))) for i in open_}
            headed = [max(counts, key=counts.__getitem__)] if any(counts.values()) else headed
        is_index = headed and is_numbering(self.cells(headed[0])) and self.header[0] == "index"
        return self.take(headed[0], "name") if headed and not is_index else None

    def owners(self, names: Sequence[str]) -> list[int | None] | None:
        """In a table with a row for each asset and day, each row's place among the `names`. There
        are none if no column says, or if the job and the table are both of one unnamed asset."""
        if not (labels := self.labels(names)):
            return None
        found = sorted(set(labels.filled(is_text=True).cells))
        if not names and len(set(map(comparable, found))) > 1:
            raise self.sheet.refusal("has several assets; set dynamics.names")
        if names and not names_among(names, found):
            fix = self.source.fix("To use it all the same", ignore=[labels.heading])
            fault = f"is for the {listed('asset', found)}, and none of dynamics.names"
            raise self.sheet.refusal(fault, *[fix] * (len(found) == len(names) == 1))
        places = {comparable(name): place for place, name in enumerate(names)}
        return [places.get(comparable(each)) for each in labels.cells] if names else None

    def numeric(self) -> list[int]:
        """The unused columns that hold a number."""
        return [place for place in self.unused() if any(map(is_number, self.cells(place)))]

    def keep(self, is_kept: Callable[[Row], object], what: str) -> None:
        """Leave the other rows out."""
        if lines := [row[0] for row in self.body if not is_kept(row)]:
            self.sheet.notes.append(f"left out {what} on {listed('line', lines)}")
            self.body = list(filter(is_kept, self.body))
        if not self.body:
            raise self.sheet.refusal(f"has nothing but {what}")

    def drop_totals(self, place: int | None) -> None:
        """Those that have nothing else in the column at `place`, which every true row fills."""

        def is_a_total(cells: Sequence[str]) -> bool:
            label = next(filter(None, cells))
            own = cells[place] if place is not None and place < len(cells) else ""
            return own in ("", label) and TOTAL.fullmatch(label) is not None

        self.keep(lambda row: not is_a_total(row[1]), "totals")


def table_in(
    sheet: Sheet, limits: Limits, headings: Headings, example: str, names: Sequence[str] = ()
) -> Table:
    if (place := header_place(sheet, headings, names)) is None:
        raise sheet.no_table(f"needs a header, such as {example}")
    return Table(sheet, limits, place + 1, headings, names)


def block_in(
    sheet: Sheet,
    limits: Limits,
    is_data: Callable[[Sequence[str]], bool],
    headings: Headings,
    names: Sequence[str] = (),
) -> Table:
    """A table that is found by its first row of data, since it may have no header."""
    rows = [cells for _, cells in sheet.rows]
    if (first := next((i for i, e in enumerate(rows[:TITLE_LINES]) if is_data(e)), None)) is None:
        raise sheet.no_table(f"has no rows that could be {limits.kind}")
    width = max(len(cells) for cells in rows[first:] if len(cells) > 3 or not _is_footnote(cells))
    above = rows[first - 1] if first else []
    if len(above) >= width:
        return Table(sheet, limits, first, headings, names)
    header = [""] * width
    if len(above) == width - 1 > 1:  # It lacks a heading above the rows' labels.
        are_last = is_number(rows[first][0]) and not is_number(rows[first][-1])
        header = [*above, ""] if are_last else ["", *above]
    return Table(sheet, limits, first, headings, names, header)


def is_numbering(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or from 1."""
    return any(all(cell == str(i) for i, cell in enumerate(cells, start)) for start in (0, 1))
