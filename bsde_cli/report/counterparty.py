"""The rows of the printed tables of counterparty risk."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

_MOST_DATES = 24
_MEANINGS = {
    "clean": ("clean value", "ours, at the lending rate alone"),
    "clean_reference": ("its closed form", ""),
    "cva": ("CVA", "subtract: their default costs us"),
    "dva": ("DVA", "add: our default costs them"),
    "upper": ("funding, upper", "add: gives the upper price"),
    "lower": ("funding, lower", "add: gives the lower price"),
}


def xva_rows(
    xva: Mapping[str, float], sides: Mapping[str, Any], digits: int
) -> list[dict[str, str]]:
    figures = {name: (xva[name], xva.get(f"{name}_error")) for name in _MEANINGS if name in xva}
    figures |= {
        name: (side["funding_cost"], side["funding_cost_error"])
        for name, side in sides.items()
        if "funding_cost" in side
    }
    return [
        {"": _MEANINGS[name][0], "value": f"{value:z.{digits}f}"}
        | {"95% error": "" if error is None else f"{error:.{digits}f}", "sign": _MEANINGS[name][1]}
        for name, (value, error) in figures.items()
    ]


def netting_rows(netting: Mapping[str, Mapping[str, float]], digits: int) -> list[dict[str, str]]:
    headings = {"sum_of_trades": "sum of the trades", "saving": "netting saves"}
    return [
        {"side": side}
        | {
            heading: f"{figures[key]:z.{digits}f} ± {figures[f'{key}_error']:.{digits}f}"
            for key, heading in headings.items()
        }
        for side, figures in netting.items()
    ]


def profile_rows(
    profile: Mapping[str, Sequence[float]], days: Sequence[date]
) -> tuple[list[dict[str, str]], str]:
    """With their title. Of many dates, an even sample is shown."""
    times = profile["time"]
    picked = np.linspace(0, len(times) - 1, min(len(times), _MOST_DATES)).round().astype(int)
    rows = [
        {"time": str(days[i]) if days else f"{times[i]:.4g}"}
        | {
            name.upper(): f"{profile[name][i]:.5g} ± {profile[f'{name}_error'][i]:.2g}"
            for name in ("epe", "ene", "pfe")
        }
        for i in picked
    ]
    rest = f"; exposure.csv has all {len(times)} dates" * (len(picked) < len(times))
    return rows, f"Exposure with 95% errors{rest}"
