"""What the built-in models of interest rates share.

They are fitted to today's curve, and simulated under a measure whose numeraire rolls over bonds.
Their Greeks are derivatives along each path. For those, the state is followed by rows that shift
the model's parameters: first any for the curve, and last one for the volatility. Every method here
accepts a state with or without them.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from bsde_cli.fbsde.processes.base import BondPrices, CurveRisk, Process, RateOverStep
from bsde_cli.support.tensors import Array, StepLength, Tensor, tf

# A rate moves little in a step, and the contract's own dates end steps too.
_STEPS_A_YEAR, _FEWEST_STEPS, _MOST_STEPS = 8, 48, 240


@dataclass(frozen=True, kw_only=True, eq=False)
class RateProcess(Process):
    curve_slopes: Array  # see `CurveRisk`

    @abstractmethod
    def short_rate_over(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor: ...

    @abstractmethod
    def bond_prices_at(self, t: Tensor, x: Tensor, maturities: Tensor) -> Tensor: ...

    @abstractmethod
    def hedge_profit(
        self, t: Tensor, dt: StepLength, x: Tensor, x_next: Tensor, delta: Tensor
    ) -> Tensor:
        """A step's profit on bonds or swaps that have this delta and cost nothing to enter."""

    @property
    def short_rate(self) -> RateOverStep:
        return self.short_rate_over

    @property
    def bond_prices(self) -> BondPrices:
        return self.bond_prices_at

    @property
    def curve(self) -> CurveRisk:
        return CurveRisk(self.curve_slopes, self.hedge_profit)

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

    def usual_time_steps(self, maturity: float) -> int:
        return int(np.clip(np.ceil(_STEPS_A_YEAR * maturity), _FEWEST_STEPS, _MOST_STEPS))

    def fewest_pricing_steps(self, maturity: float) -> int:
        return self.usual_time_steps(maturity)
