"""What the built-in models of interest rates share.

They are fitted to today's curve, and simulated under a measure whose numeraire rolls over bonds.
Their Greeks are derivatives along each path. For those, the state is followed by rows that shift
the model's parameters: first any for the curve, and last one for the volatility. Every method here
accepts a state with or without them.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from bsde_cli.problem.dynamics.base import Dynamics
from bsde_cli.problem.generators.rates import rate_cautions, rate_remarks
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, StepLength, Tensor, tf

# A rate moves little in a step, and the contract's own dates end steps too.
_STEPS_A_YEAR, _FEWEST_STEPS, _MOST_STEPS = 8, 48, 240
_OF_SHARES: dict[str, Any] = {
    "spot": 0.0,
    "dim": None,
    "correlation": 0.0,
    "repair_correlation": False,
}


class RateModel(Dynamics):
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

    @abstractmethod
    def hedge_profit(
        self, t: Tensor, dt: StepLength, x: Tensor, x_next: Tensor, delta: Tensor
    ) -> Tensor:
        """A step's profit on bonds or swaps that have this delta and cost nothing to enter."""

    def delta_labels(self) -> Sequence[str]:
        return self.curve_points()[0]

    def has_pathwise_greeks(self) -> bool:
        return True

    def volatility_shift(self, x: Tensor) -> Tensor:
        return x[-1] if x.shape[0] > self.state_rows else 0.0

    def with_shifts_of(self, x: Tensor, state: Tensor) -> Tensor:
        """A new state, followed by any shifts that x has."""
        return (
            tf.concat([state, x[self.state_rows :]], 0) if x.shape[0] > self.state_rows else state
        )

    def drift_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        """Steps are long, so a hedge's gain is taken net of the scheme's exact mean."""
        return self.mean_move(dt, x, drift)

    def of_some_assets(self, places: Sequence[int]) -> Self:
        if list(places) != list(range(self.assets)):
            raise InputError("asset does not apply under a model of interest rates")
        return self

    def usual_time_steps(self, maturity: float) -> int:
        return int(np.clip(np.ceil(_STEPS_A_YEAR * maturity), _FEWEST_STEPS, _MOST_STEPS))

    def fewest_pricing_steps(self, maturity: float) -> int:
        return self.usual_time_steps(maturity)

    def input_cautions(self) -> Iterator[str]:
        yield from super().input_cautions()
        yield from rate_cautions(getattr(self, "curve", None))

    def input_remarks(self) -> Iterator[str]:
        yield from super().input_remarks()
        yield from rate_remarks("dynamics.curve", getattr(self, "curve", None))
