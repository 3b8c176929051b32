"""Dynamics with one volatility for each asset."""

from typing import Any, ClassVar

import numpy as np
from pydantic import field_validator

from bsde_cli.spec.dynamics.named import Named
from bsde_cli.support.tensors import Array
from bsde_cli.units.numbers import LIKELY_A_PERCENTAGE, FractionPerAsset, refuse_percentage


def checked_volatility(value: Any, is_relative: bool) -> Any:
    if value is None:  # It is left to a file.
        return value
    if np.min(value) < 0:
        raise ValueError("must be positive")
    if np.min(value) == 0:
        raise ValueError("must be positive: no hedge can be learned without randomness")
    if is_relative:
        refuse_percentage(value, LIKELY_A_PERCENTAGE)
    return value


class Diffusion(Named):
    per_asset_fields: ClassVar[tuple[str, ...]] = ("spot", "volatility", "drift")

    volatility: FractionPerAsset | None = None

    @field_validator("volatility")
    @classmethod
    def _moves(cls, value: Any) -> Any:
        return checked_volatility(value, cls.positive)

    def _required(self) -> dict[str, str]:
        return super()._required() | {"volatility": "and must be a number, or a list of numbers"}

    def _volatility(self) -> Array:
        return self.each("volatility")

    def _shared(self) -> dict[str, Any]:
        rate = float(self.each("volatility").max() ** 2) if self.positive else 0.0
        return super()._shared() | {"log_variance_rate": rate}
