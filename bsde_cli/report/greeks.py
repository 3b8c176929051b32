"""The Greeks as a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bsde_cli.solver.pricing.estimate import GREEKS


def greeks_table(
    sides: Mapping[str, Mapping[str, Any]], names: Sequence[str] | None = None
) -> pd.DataFrame:
    """A row for each side, Greek and asset. Assets count from 1, and rho and theta have none.

    Under a model of interest rates the assets are the points of the curve, and vega has none.
    """
    rows = []
    for name, side in sides.items():
        for greek in (
            each for each in ("delta", "model_delta", "delta_per_bp", *GREEKS) if each in side
        ):
            values = np.ravel(side[greek])
            errors = np.broadcast_to(side.get(f"{greek}_error", np.nan), values.shape)
            is_one = not np.ndim(side[greek]) or (greek == "vega" and "delta_per_bp" in side)
            assets = [None] if is_one else range(1, len(values) + 1)
            rows += [(name, greek, *row) for row in zip(assets, values, errors, strict=True)]
    table = pd.DataFrame(rows, columns=["side", "greek", "asset", "value", "error"])
    table = table.astype({"asset": "Int64"})
    return table.assign(name=table["asset"].map(dict(enumerate(names, 1)))) if names else table
