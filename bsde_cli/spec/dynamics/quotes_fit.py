"""The record of a fit to quotes, and what it says of the fit's quality."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from bsde_cli.support.checked import Checked
from bsde_cli.support.tensors import Array

Parameters = dict[str, Any]  # of one asset, by the name of the field

# In volatility. Listed options on an index are quoted about a point wide.
_POOR_ROOT_MEAN_SQUARE, _POOR_LARGEST = 0.01, 0.03
_BEYOND = 1.01  # A contract may pass the quotes by this factor without a warning.
_TOO_SOON = 0.5  # as a share of the first expiry


class AssetFit(Checked):
    """The options that one asset was fitted to, with their implied volatilities."""

    section: ClassVar[str] = "dynamics.quotes_fit"

    times: tuple[float, ...]
    strikes: tuple[float, ...]
    quoted: tuple[float, ...]
    fitted: tuple[float, ...]
    parameters: dict[str, float]  # the model's, where they are single numbers

    def errors(self) -> dict[str, float]:
        sizes = np.abs(np.subtract(self.fitted, self.quoted))
        found = sizes.mean(), np.sqrt(np.mean(sizes**2)), sizes.max()
        return dict(
            zip(("mean_error", "rms_error", "largest_error"), map(float, found), strict=True)
        )

    def misfit(self) -> Iterator[str]:
        _, typical, largest = self.errors().values()
        if typical > _POOR_ROOT_MEAN_SQUARE or largest > _POOR_LARGEST:
            worst = np.abs(np.subtract(self.fitted, self.quoted)).argmax()
            yield (
                f"the fit is poor. Its root mean square error is {100 * typical:.2f} volatility "
                f"points, and its largest {100 * largest:.2f}, at the time {self.times[worst]:.3g} "
                f"and the strike {self.strikes[worst]:g}. See plots/fit.png."
            )

    def overreach(self, maturity: float, prices: Array) -> Iterator[str]:
        """Where a contract that turns on these `prices` rests on no quote."""
        times, strikes = np.array(self.times), np.array(self.strikes)
        if not _TOO_SOON * times[0] <= maturity <= _BEYOND * times[-1]:
            yield (
                f"the contract ends after {maturity:.3g} years, but the quotes run from "
                f"{times[0]:.3g} to {times[-1]:.3g}. The model is extrapolated."
            )
        nearest = times[times <= maturity][-1:].tolist() + times[times >= maturity][:1].tolist()
        around = strikes[np.isin(times, nearest)]
        low, high = around.min(), around.max()
        if (outside := prices[(prices < low / _BEYOND) | (prices > high * _BEYOND)]).size:
            yield (
                f"the contract turns on the price {outside[0]:.6g}, but near its maturity the "
                f"strikes run from {low:g} to {high:g}. The model is extrapolated."
            )


class QuotesFit(Checked):
    """`inputs` is a digest of all that the fit used, so that it is made again only if that changes.

    `fields` has a digest of each field that it set. One that differs since was set by the user.
    """

    section: ClassVar[str] = "dynamics.quotes_fit"

    inputs: str
    fields: dict[str, str]
    assets: tuple[AssetFit, ...]
    cautions: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    def summary(self, names: Sequence[str]) -> list[dict[str, Any]]:
        return [
            {"name": name, "quotes": len(fit.times), **fit.errors(), "parameters": fit.parameters}
            for name, fit in zip(names, self.assets, strict=True)
        ]

    def rows(self, names: Sequence[str]) -> dict[str, list[Any]]:
        """The columns of `fit.csv`."""
        pairs = list(zip(names, self.assets, strict=True))
        columns = {"time": "times", "strike": "strikes", "quoted": "quoted", "fitted": "fitted"}
        return {"name": [name for name, fit in pairs for _ in fit.times]} | {
            column: [each for fit in self.assets for each in getattr(fit, field)]
            for column, field in columns.items()
        }
