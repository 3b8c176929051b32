"""What the built-in dynamics share: a volatility and, for traded assets, a dividend."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import field_validator

from bsde_cli.inputs.numbers import PerAsset, refuse_percentage
from bsde_cli.problem.dynamics.base import Dynamics
from bsde_cli.support.tensors import Array, Tensor, per_asset


class Diffusion(Dynamics):
    per_asset_fields: ClassVar[tuple[str, ...]] = ("spot", "volatility", "drift")

    volatility: PerAsset

    @field_validator("volatility")
    @classmethod
    def _moves(cls, value: Any) -> Any:
        if np.min(value) < 0:
            raise ValueError("must be positive")
        if np.min(value) == 0:
            raise ValueError("must be positive: no hedge can be learned without randomness")
        return value

    def volatility_of_each(self) -> Array:
        return self.each("volatility")


class Market(Diffusion):
    """Traded assets: positive prices that grow at `drift` and pay a `dividend` yield."""

    positive: ClassVar[bool] = True
    per_asset_fields: ClassVar[tuple[str, ...]] = ("spot", "volatility", "drift", "dividend")

    drift: PerAsset | None = None
    dividend: PerAsset = 0.0

    @field_validator("spot")
    @classmethod
    def _is_a_price(cls, value: Any) -> Any:
        if np.min(value) <= 0:
            raise ValueError("must be positive")
        return value

    @field_validator("volatility", "drift", "dividend")
    @classmethod
    def _is_a_fraction(cls, value: Any, field: Any) -> Any:
        if value is not None:
            refuse_percentage(value, limit=3.0 if field.field_name == "volatility" else 1.0)
        return value

    def with_default_drift(self, rate: float) -> Self:
        """Networks are best trained where the paths that set the price will go."""
        if self.drift is not None:
            return self
        drift = np.round(rate - np.asarray(self.dividend), 12).tolist()
        filled = self.model_copy(update={"drift": drift})
        filled.model_fields_set.remove("drift")  # so that a changed copy works it out again
        return filled

    def log_variance_rate(self) -> float:
        return float(self.each("volatility").max() ** 2)

    def dividends(self) -> Array:
        return self.each("dividend")

    def drift_at(self, t: Tensor, x: Tensor) -> Tensor:
        return per_asset(self.each("drift"), x) * x
