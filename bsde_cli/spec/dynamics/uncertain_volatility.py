"""Lognormal prices whose volatilities and correlations are only known to lie in a band."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import field_validator

from bsde_cli.fbsde.processes.band import Band
from bsde_cli.fbsde.processes.base import Process
from bsde_cli.fbsde.processes.correlation import Correlation
from bsde_cli.spec.dynamics.correlation import CorrelationInput
from bsde_cli.spec.dynamics.diffusion import checked_volatility
from bsde_cli.spec.dynamics.market import Market
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array
from bsde_cli.units.numbers import FractionPerAsset

_VOLATILITIES = ("volatility_low", "volatility_high")
_CORRELATIONS = ("correlation_low", "correlation_high")
_MOST_ASSETS = 500  # The check of the learned worst case costs their square.


class UncertainVolatility(Market):
    """dX = drift X dt + σ X dW, where σ may move anywhere in a band. The upper price is that of the
    seller's worst case, and the lower price that of the buyer's.

    Fields, beside `spot`, `dim` and `correlation`:
        volatility_low, volatility_high: the band's ends; one number, or one for each asset.
        correlation_low, correlation_high: in place of `correlation`, if it may be any mixture of
            these two. Each is a number, a matrix or a file.
        drift, dividend, payouts, names, table: as for `BlackScholes`.

    >>> from bsde_cli import UncertainVolatility
    >>> band = UncertainVolatility(spot=[90, 110], volatility_low=0.1, volatility_high="30%")
    >>> band.each("volatility_high").tolist()
    [0.3, 0.3]
    """

    per_asset_fields: ClassVar[tuple[str, ...]] = ("spot", *_VOLATILITIES, "drift", "dividend")
    correlation_fields: ClassVar[tuple[str, ...]] = ("correlation", *_CORRELATIONS)
    file_fields: ClassVar[tuple[str, ...]] = (*correlation_fields, "table", "payouts")
    falls_back_on_euler: ClassVar[bool] = False

    volatility_low: FractionPerAsset | None = None
    volatility_high: FractionPerAsset | None = None
    correlation_low: CorrelationInput | None = None
    correlation_high: CorrelationInput | None = None

    @field_validator(*_VOLATILITIES)
    @classmethod
    def _moves(cls, value: Any) -> Any:
        return checked_volatility(value, is_relative=True)

    def _required(self) -> dict[str, str]:
        numbers = "and must be a number, or a list of numbers"
        return super()._required() | dict.fromkeys(_VOLATILITIES, numbers)

    def correlations(self) -> list[Any]:
        """The two ends of their band, or the one that is known."""
        ends = [self.correlation_low, self.correlation_high]
        return [self.correlation] if ends == [None, None] or self.assets == 1 else ends

    def _check_together(self) -> None:
        super()._check_together()
        if self.assets > _MOST_ASSETS:
            raise InputError(
                f"dynamics.dim: {self.assets} assets; under a band the limit is {_MOST_ASSETS}"
            )
        if self.quanto_assets:
            raise InputError("dynamics.foreign_rate does not apply to a band of volatilities")
        low, high = map(self.each, _VOLATILITIES)
        for i in np.flatnonzero(low > high)[:1]:
            raise InputError(
                f"dynamics.volatility_low ({low[i]:g}) is above dynamics.volatility_high "
                f"({high[i]:g})" + f" for {self.asset_labels()[i]}" * (self.assets > 1)
            )
        if len(ends := self.correlations()) == 1:
            return
        if None in ends or self.correlation != 0:
            raise InputError(
                "give both dynamics.correlation_low and dynamics.correlation_high, or else "
                "dynamics.correlation alone"
            )
        low, high = (Correlation(each, self.assets, self.assets).matrix() for each in ends)
        if np.any(low > high) and not np.any(low < high):
            raise InputError("dynamics.correlation_low is above dynamics.correlation_high")

    def factors_at_start(self) -> Sequence[float]:
        return [0.5] * self.assets + [0.0] * (len(self.correlations()) - 1)

    def _volatility(self) -> Array:
        return np.asarray(np.mean([*map(self.each, _VOLATILITIES)], 0))

    def _model(self) -> Process:
        low, high = map(self.each, _VOLATILITIES)
        ends = tuple(Correlation(each, self.assets, self.assets) for each in self.correlations())
        # Its `noise` shapes the features, and says whether the assets' deltas can be told apart.
        if len(ends) == 1 or any(each.is_singular for each in ends):
            noise = max(ends, key=lambda each: each.is_singular)
        else:
            noise = Correlation((ends[0].matrix() + ends[1].matrix()) / 2, self.assets, self.assets)
        shared: dict[str, Any] = self._shared() | {
            "noise": noise,
            "log_variance_rate": float(high.max() ** 2),
        }
        return Band(**shared, mu=self.each("drift"), low=low, high=high, correlations=ends)
