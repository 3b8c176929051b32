"""Refuse a column that no key reads, if a default might be standing in for it."""

import difflib
import re
from collections.abc import Callable, Collection, Sequence

from bsde_cli.inputs.cells import is_spelled_time
from bsde_cli.inputs.columns import words_of
from bsde_cli.inputs.headings import matches
from bsde_cli.inputs.labels import listed
from bsde_cli.inputs.tables import Table

_LIKE_A_NUMBER = re.compile(r"(\w{3} )?\W{0,2}\d[\d.,' ]*\D{0,8}")


def refuse_unknown(
    table: Table,
    harmless: str,
    wanted: Callable[[int], Sequence[str]] = lambda _: (),
    is_word: Callable[[str], object] = lambda _: False,
) -> None:
    """Those of numbers, of dates, of lists or of words that some key takes, unless their heading is
    `harmless`. `wanted` gives the keys that such a column might be."""

    def may_matter(cell: str) -> bool:
        is_a_figure = _LIKE_A_NUMBER.fullmatch(cell) or is_spelled_time(cell)
        return bool(is_a_figure or cell.startswith(("[", "{")) or is_word(cell))

    unused, fix = table.unused(), table.source.fix
    open_ = (place for place in unused if not matches(harmless, table.header[place]))
    if found := [place for place in open_ if any(map(may_matter, table.peek(place).distinct()))]:
        uses = (
            fix(f"If {table.title(place)} is {key}", columns={key: table.reference(place)})
            for place in found[:4]
            for key in wanted(place)[:3]
        )
        them = "them" if len(found) > 1 else "it"
        ignoring = fix(f"To leave {them} out", ignore=[*map(table.reference, found)])
        titles = listed("column", [*map(table.title, found)], most=20)
        raise table.sheet.refusal(f"no key reads the {titles}", *uses, ignoring)
    if unused:
        table.sheet.notes.append(f"left out the {listed('column', [*map(table.title, unused)])}")


def nearest_keys(table: Table, place: int, keys: Collection[str]) -> list[str]:
    """Those that the table lacks, and that the column's heading misspells or contains."""
    words, missing = words_of(table.header[place]), [key for key in keys if key not in table]
    close = difflib.get_close_matches(words, missing, 1, 0.7)
    return close or [key for key in missing if key.rpartition(".")[2] in words.split()]
