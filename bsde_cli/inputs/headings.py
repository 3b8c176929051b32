"""Which of our keys a heading stands for, and which row is the header."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

from bsde_cli.inputs.cells import is_figure, is_number
from bsde_cli.inputs.columns import words_of
from bsde_cli.inputs.labels import names_among
from bsde_cli.inputs.sheets import TITLE_LINES, Sheet

# Each of our names for a column has patterns for its usual headings, the best first. A pattern
# matches a whole heading, apart from its case, spaces, punctuation and unit.
Headings = Mapping[str, Sequence[str]]

NAME = (
    "(asset|ticker|underlying|underlier)( name| symbol)?",
    "name|symbol|stock|index|instrument|code|ric",
)
_EXPIRY = "(expir(y|ies|ation)|exp|maturit(y|ies)|tenors?|term|pillar)"
TIME = (
    f"((time|residual) )?{_EXPIRY}( date| time)?|tt[me]|dte",
    "years?|yrs?|yearfrac|year fraction|months?|weeks?|(business |trading )?days?",
    f"t|times?|dates?|{_EXPIRY} (timestamp|ts)",
)
_UNIT_WORDS = re.compile(
    r"%|\b(in|to|pct|percent|bps?|decimals?|p a|per annum|annuali[sz]ed|usd|eur|gbp|jpy|chf"
    r"|years?|yrs?|months?|weeks?|(business |trading )?days?)\b"
)


def matches(pattern: str, heading: str) -> bool:
    return _compiled(pattern).fullmatch(_spelling(heading[:100])) is not None


@lru_cache(maxsize=4096)
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern.replace(" ", ""))


@lru_cache(maxsize=4096)
def _spelling(heading: str) -> str:
    words = words_of(heading)
    return (_UNIT_WORDS.sub("", words).strip() or words).replace(" ", "")


def _ranks(headings: Headings, heading: str) -> Iterator[tuple[str, int]]:
    for key, patterns in headings.items():
        # A key may itself hold a word of a unit, as knock_in_level does.
        own = re.sub(r"[\W_]", "", key.lower()), re.escape(_spelling(key))
        ranked = enumerate(["|".join(own), *patterns])
        if (rank := next((i for i, each in ranked if matches(each, heading)), None)) is not None:
            yield key, rank


def best_key(headings: Headings, heading: str) -> tuple[str, int] | None:
    """The key that the heading most likely stands for, and the rank of the pattern that matched."""
    return min(_ranks(headings, heading), key=lambda each: each[1], default=None)


def header_place(sheet: Sheet, headings: Headings, names: Sequence[str] = ()) -> int | None:
    """The row that names the most columns. Of equals, a header is wider than a title, and a
    title may hold a date or a number."""
    own = {str(each).lower() for each in sheet.source.options.columns.values()}

    def count(cells: Sequence[str]) -> int:
        keys = {
            key for cell in set(cells) if not is_number(cell) for key, _ in _ranks(headings, cell)
        }
        named = names_among(names, cells)
        return len(keys) + len(own & set(map(str.lower, cells))) + named * (named == len(names))

    scores = [
        (count(cells), len(cells), -sum(map(is_figure, cells[:50])))
        for _, cells in sheet.rows[:TITLE_LINES]
    ]
    return scores.index(max(scores)) if max(scores)[0] else None
