"""What the built-in models of interest rates share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from bsde_cli.spec.dynamics.built_in import BuiltIn
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, StepLength, Tensor

_OF_SHARES: dict[str, Any] = {
    "spot": 0.0,
    "dim": None,
    "correlation": 0.0,
    "repair_correlation": False,
}


class RateModel(BuiltIn):
    """`spot`, `dim`, `correlation` and `repair_correlation` do not apply."""

    per_asset_fields: ClassVar[tuple[str, ...]] = ()

    spot: float = 0.0

    @model_validator(mode="before")
    @classmethod
    def _has_no_shares(cls, given: Any) -> Any:
        for key, unset in _OF_SHARES.items():
            if isinstance(given, Mapping) and not np.array_equal(given.get(key, unset), unset):
                raise InputError(
                    f"dynamics.{key} does not apply to {cls.__name__}, which has no shares"
                )
        return given

    @abstractmethod
    def curve_points(self) -> tuple[list[str], Array]:
        """The labels of the points of today's curve, and the derivative in each of them of the
        state and its shifts, as `[point, row]`."""

    def delta_labels(self) -> Sequence[str] | None:
        return self.curve_points()[0] if self.as_process.curve else None

    def short_rate_over(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        assert self._own.short_rate
        return self._own.short_rate(t, dt, x)

    def bond_prices_at(self, t: Tensor, x: Tensor, maturities: Tensor) -> Tensor:
        assert self._own.bond_prices
        return self._own.bond_prices(t, x, maturities)

    def of_some_assets(self, places: Sequence[int]) -> Self:
        if list(places) != list(range(self.assets)):
            raise InputError("asset does not apply under a model of interest rates")
        return self
