"""Dynamics with one volatility for each asset."""

from typing import Any, ClassVar

import numpy as np
from pydantic import field_validator

from bsde_cli.inputs.numbers import LIKELY_A_PERCENTAGE, FractionPerAsset, refuse_percentage
from bsde_cli.problem.dynamics.named import Named


class Diffusion(Named):
    per_asset_fields: ClassVar[tuple[str, ...]] = ("spot", "volatility", "drift")

    volatility: FractionPerAsset

    @field_validator("volatility")
    @classmethod
    def _moves(cls, value: Any) -> Any:
        if value is None:  # It is left to the quotes.
            return value
        if np.min(value) < 0:
            raise ValueError("must be positive")
        if np.min(value) == 0:
            raise ValueError("must be positive: no hedge can be learned without randomness")
        if cls.positive:
            refuse_percentage(value, LIKELY_A_PERCENTAGE)
        return value

    def log_variance_rate(self) -> float:
        return float(self.each("volatility").max() ** 2) if self.positive else 0.0
