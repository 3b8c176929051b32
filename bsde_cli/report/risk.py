"""The risk to the inputs, as the table `risk.csv` and as a short one in cash."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bsde_cli.report.tables import Rows

# The move in which a trader counts each risk, and its size.
MOVES = {
    "delta": ("spot +1%", 0.01),
    "vega": ("volatility +1 point", 0.01),
    "rho": ("rates +1 bp", 1e-4),
}

_COLUMNS = ["side", "trade", "risk", "asset", "bucket", "value", "error"]
_MOST_ROWS = 12  # of one kind, in the short table

type _Row = tuple[Any, ...]  # from `risk` to `error`


def _of_a_side(
    side: Mapping[str, Any], labels: Mapping[str, Any], assets: Sequence[Any]
) -> Iterator[_Row]:
    def figures(name: str, index: Any = ()) -> list[Any]:
        values = np.array(side[name])
        errors = np.broadcast_to(side.get(f"{name}_error", np.nan), values.shape)
        return [values[index].item(), errors[index].item()]

    yield from (("delta", asset, None, *figures("delta", i)) for i, asset in enumerate(assets))
    for i, asset in enumerate(assets if "vega" in side else ()):
        yield "vega", asset, None, *figures("vega", i)
        for k, time in enumerate(labels["expiries"][i] if "vega_by_expiry" in side else ()):
            yield "vega", asset, time, *figures("vega_by_expiry", (i, k))
    if "rho" in side:
        yield "rho", None, None, *figures("rho")
    for k, time in enumerate(labels["points"] if "rho_by_point" in side else ()):
        curve = labels["curves"][k] if len({*labels["curves"]}) > 1 else None
        yield "rho", curve, time, *figures("rho_by_point", k)


def risk_table(
    results: Mapping[str, Any],
    of_trades: Mapping[str, Any] | None = None,
    trades: Sequence[str] = (),
) -> pd.DataFrame:
    """Assets have their names, or else count from 1. A trade's rows are the same for both sides."""
    rows, of_trades = [], of_trades or {}
    for name, side in results["y0"].items():
        assets = results.get("names") or range(1, len(side["delta"]) + 1)
        own = _of_a_side(side, results.get("buckets", {}), assets)
        rows += [(name, None, *each) for each in own]
        for risk in (each for each in ("delta", "vega") if each in of_trades):
            columns = (of_trades[each] for each in ("trade", "asset", risk, f"{risk}_error"))
            rows += [
                (name, trades[i], risk, assets[j], None, *more)
                for i, j, *more in zip(*columns, strict=True)
            ]
    table = pd.DataFrame(rows, columns=_COLUMNS, dtype=object)
    return table.astype(dict.fromkeys(("bucket", "value", "error"), float))


def cash_rows(results: Mapping[str, Any], spots: Sequence[float]) -> Rows:
    """The gain from each move. A bucket sums over the assets or curves, as does its error."""
    found = list[dict[str, str]]()

    def add(label: str, rows: pd.DataFrame) -> None:
        sums = rows.groupby("side", sort=False)[["value", "error"]].sum()
        cells = {str(side): f"{e['value']:z.4g} ± {e['error']:.2g}" for side, e in sums.iterrows()}
        found.append({"move": label} | cells)

    for risk, rows in risk_table(results).groupby("risk", sort=False):
        move, unit = MOVES[str(risk)]
        size = unit * np.tile(spots, len(results["y0"])) if risk == "delta" else unit
        rows = rows.assign(value=rows["value"] * size, error=rows["error"] * size)
        totals = rows[rows["bucket"].isna()]
        if 1 < totals["asset"].nunique() <= _MOST_ROWS:
            for asset, own in totals.groupby("asset", sort=False):
                add(f"{move}, {str(asset)[:30]}", own)
        else:
            add(move, totals)
        if 1 < rows["bucket"].nunique() <= _MOST_ROWS:
            for time, own in rows.groupby("bucket"):
                add(f"{move}, at {time:.3g} years", own)
    return found
