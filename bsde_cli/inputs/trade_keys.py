"""The key of a trade that a column's heading stands for."""

import difflib
import re
from collections.abc import Collection

from bsde_cli.inputs.time_axes import UNIT_WORDS

SIDE = "side"  # It gives the quantity its sign, and is not a key of the trade.
TIME_KEYS = frozenset(("maturity", "start", "call_from", "barrier.start", "barrier.end"))

_SYNONYMS = {
    "name": ("id", "trade", "trade id", "trade name", "trade ref", "deal", "deal id"),
    "quantity": ("qty", "units", "position"),
    "asset": ("ticker", "symbol", "asset name", "underlier"),
    "assets": ("tickers", "symbols", "underlyings"),
    "maturity": ("expiry", "expiration"),
    "type": ("product", "payoff", "trade type", "product type", "option type", "call/put"),
    "strike": ("strike price",),
    "exercise": ("exercise style", "exercise type"),
    "barrier.kind": ("barrier type",),
    SIDE: (
        *("direction", "buy/sell", "sell/buy", "buy or sell", "b/s", "bought/sold"),
        *("long/short", "short/long", "long or short", "l/s"),
    ),
}
_TIME_SUFFIX = re.compile(rf"(in)?(date|{'|'.join(sorted(UNIT_WORDS))})$")
_NUMBER_SUFFIX = re.compile(r"(in)?(pct|percent|usd|eur|gbp|jpy|chf)$")
_NEAR = 0.82  # It takes `stirke` for `strike`, but not `state` for `start`.


def _letters(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading[:100].lower())


class Headings:
    """Case, spaces and punctuation do not count, and a heading may end with its unit."""

    def __init__(self, known: Collection[str]) -> None:
        self._own = {_letters(key): key for key in (SIDE, *known)}
        self._keys = {
            _letters(synonym): key
            for key in self._own.values()
            for synonym in _SYNONYMS.get(key, ())
        } | self._own

    def key(self, heading: str) -> str | None:
        letters = _letters(heading)
        if (key := self._keys.get(_TIME_SUFFIX.sub("", letters))) in TIME_KEYS:
            return key
        return self._keys.get(letters) or self._keys.get(_NUMBER_SUFFIX.sub("", letters))

    def is_synonym(self, heading: str) -> bool:
        return _letters(heading) not in self._own

    def count(self, cells: Collection[str]) -> int:
        """How many keys a row names."""
        return len(set(map(self.key, cells)) - {None})

    def near_miss(self, heading: str) -> str | None:
        """The key that an unknown heading misspells, shortens, or gives with an unknown unit."""
        letters = _letters(heading)
        close = difflib.get_close_matches(letters, self._own, 1, _NEAR)
        alike = (
            key
            for own, key in self._own.items()
            if own in close or sorted(own) == sorted(letters) or key.endswith(f".{letters}")
        )
        return self.key(re.sub(r"[(\[].*", "", heading)) or next(alike, None)
