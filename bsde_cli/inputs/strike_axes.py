"""Whether the levels of a file of volatilities are prices or moneyness."""

import re
from typing import Literal

import numpy as np

from bsde_cli.inputs.columns import words_of
from bsde_cli.inputs.sheets import Sheet
from bsde_cli.support.tensors import Array

Strikes = Literal["absolute", "moneyness"]

_BESIDE = 1.1  # Levels that end within this factor of 1 or 100 still count as reaching it.
_LADDER = 3.0  # A ladder of spots may leave the strikes behind, by up to this factor.


def said_by(sheet: Sheet, heading: str) -> Strikes | None:
    """What a heading says of its levels. A `level` may be either."""
    words = words_of(heading)
    if re.search(r"\b(delta|log|ln|forward|fwd|f|atmf)\b", words):
        raise sheet.refusal(
            "levels by delta, logarithm or forward are not read. Give strikes, or strikes divided "
            "by the spot"
        )
    if re.search(r"%|\b(moneyness|ratio|rel(ative)?|(strikes?|k) (\w+ )?(spot|s|atm))\b", words):
        return "moneyness"
    return "absolute" if re.search(r"\b(strikes?|k|spots?|prices?|s)\b", words) else None


def _reach(levels: Array, centre: float, beside: float) -> bool:
    return bool(levels.min() / beside <= centre <= levels.max() * beside)


def _par(levels: Array) -> float:
    """Moneyness is written around 1 or around 100."""
    return 100.0 if np.median(levels) > 10 else 1.0


def _may_be_moneyness(levels: Array) -> bool:
    is_centred = 0.5 < np.median(levels) / _par(levels) < 2
    return bool(levels.min() > 0 and is_centred and _reach(levels, _par(levels), _BESIDE))


def may_be_levels(levels: Array, spot: float) -> bool:
    return _may_be_moneyness(levels) or _reach(levels, spot, _BESIDE)


def strike_axis(
    sheet: Sheet, levels: Array, said: Strikes | None, wanted: Strikes | None, spot: float
) -> tuple[Strikes, float]:
    """What the levels are, and the price that a level of 1 stands for. `said` is by the file's
    headings, and `wanted` by `dynamics.strikes`."""
    if said == "moneyness" and wanted == "absolute":
        raise sheet.refusal("its headings say moneyness, but dynamics.strikes is absolute")
    strikes, may_be_prices = wanted or said or "absolute", _reach(levels, spot, _LADDER)
    if not wanted and said != "moneyness" and _may_be_moneyness(levels) and spot != _par(levels):
        if not (said or may_be_prices):
            strikes = "moneyness"
        elif not (said and may_be_prices):
            raise sheet.refusal(
                f"at a spot of {spot:g}, the levels from {levels.min():g} to {levels.max():g} may "
                "be prices or moneyness",
                "For prices, write dynamics.strikes=absolute",
                "For moneyness, write dynamics.strikes=moneyness",
            )
    sheet.notes.append(f"levels as {'prices' if strikes == 'absolute' else strikes}")
    return strikes, spot / _par(levels) if strikes == "moneyness" else 1.0
