"""Dividends on dates."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import FractionPerAsset, PerAsset, shown
from bsde_cli.units.times import Time


class Payout(Checked):
    """At `time` the price falls by a `fraction` of itself and then by `cash`, though not below
    zero, and whoever holds the asset receives the difference."""

    section: ClassVar[str] = "dynamics.payouts"

    time: Time
    cash: PerAsset = 0.0
    fraction: FractionPerAsset = 0.0

    @field_validator("cash", "fraction")
    @classmethod
    def _is_an_amount(cls, value: Any, field: Any) -> Any:
        if np.min(value) < 0:
            raise ValueError("must not be negative")
        if field.field_name == "fraction" and np.max(value) >= 1:
            raise ValueError("must be below 1; write 0.05 or 5%")
        return value

    @model_validator(mode="after")
    def _names_an_amount(self) -> Self:
        if not self.model_fields_set & {"cash", "fraction"}:
            raise InputError(f"dynamics.payouts: that at {shown(self.time)} needs cash or fraction")
        return self
