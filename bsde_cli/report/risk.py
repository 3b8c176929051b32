"""The risk to the inputs, as the table `risk.csv` and as a short one in cash."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bsde_cli.report.tables import Rows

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

    for i, asset in enumerate(assets):
        for name in (each for each in ("delta", "vega") if each in side):
            yield name, asset, None, *figures(name, i)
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
        own = sorted(
            _of_a_side(side, results.get("buckets", {}), assets),
            key=lambda row: "dvr".index(row[0][0]),
        )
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
    """The gain from a rise of one percent, one volatility point or one basis point. A ladder sums
    over the assets or the curves, and so do its errors."""
    table, cells = risk_table(results), dict[str, dict[str, str]]()
    is_delta, is_total = table["risk"] == "delta", table["bucket"].isna()
    units = table["risk"].map({"delta": 0.01, "vega": 0.01, "rho": 1e-4})
    units[is_delta] *= np.tile(spots, len(results["y0"]))
    table[["value", "error"]] = table[["value", "error"]].mul(units, axis=0)
    has_few = 1 < len(spots) <= _MOST_ROWS
    names = table["asset"].map(lambda each: f", {str(each)[:30]}" if has_few and each else "")
    titles = table["risk"].map(
        {"delta": "spot +1%", "vega": "volatility +1 point", "rho": "rates +1 bp"}
    )
    table["label"] = (titles + names).where(
        is_total, table["bucket"].map("  at {:.3g} years".format)
    )
    is_short = table.groupby("risk")["bucket"].transform("nunique") <= _MOST_ROWS
    table["order"] = table["bucket"].fillna(-1)
    for _, rows in table[is_total | is_short].groupby("risk", sort=False):
        sums = rows.sort_values("order", kind="stable").groupby(["label", "side"], sort=False)
        for (label, side), each in sums:
            key = f"{each['risk'].iloc[0]} {label}"
            cells.setdefault(key, {"move": str(label)})[str(side)] = (
                f"{each['value'].sum():z.4g} ± {each['error'].sum():.2g}"
            )
    return list(cells.values())
