"""A volatility that depends on time and price."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from statistics import NormalDist
from typing import Self

import numpy as np

from bsde_cli.fbsde.moves import Change
from bsde_cli.fbsde.processes.base import StepNoise
from bsde_cli.fbsde.processes.diffusions import Prices
from bsde_cli.fbsde.processes.surface_table import SurfaceNodes, SurfaceTable
from bsde_cli.support.tensors import StepLength, Tensor, as_tensor, tf

# A step holds σ at its first price, so its bias grows with the squared skew. Pricing takes the
# usual steps for each so much of it. On index quotes, that cut a note's error from 0.06 to 0.014.
_SKEW_FOR_USUAL_STEPS, _MOST_MULTIPLE = 0.5, 8
_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf((i + 0.5) / 32) for i in range(32)])


@dataclass(frozen=True, kw_only=True, eq=False)
class LocalProcess(Prices):
    """dX = mu X dt + σ(t, X) X dW."""

    surfaces: Sequence[SurfaceNodes]  # one for all assets, or one for each
    table: SurfaceTable  # of those

    def fewest_pricing_steps(self, maturity: float) -> int:
        pairs = {(i % len(self.surfaces), spot) for i, spot in enumerate(self.spots)}
        skew = max(self.surfaces[i].squared_skew(spot, maturity) for i, spot in pairs)
        usual = super().fewest_pricing_steps(maturity)
        return usual * int(np.clip(np.ceil(skew / _SKEW_FOR_USUAL_STEPS), 1, _MOST_MULTIPLE))

    def changed(self, change: Change) -> Self:
        surfaces, middles = [], change.times + np.diff(change.times, append=change.times[-1]) / 2
        for own, levels, more in zip(cycle(self.surfaces), change.levels, change.coefficients):
            rise = SurfaceNodes(middles, levels, more[:-1].T)
            times, spots = np.union1d(own.times, middles), np.union1d(own.spots, levels)
            sigma = [own.at(each, spots) + rise.at(each, spots) for each in times]
            surfaces.append(SurfaceNodes(times, spots, np.array(sigma)))
        return replace(super().changed(change), surfaces=surfaces, table=SurfaceTable(surfaces))

    def volatility_in_force(self, t: Tensor, x: Tensor) -> Tensor:
        return self.table.at(t, x)

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        return self.table.at(t, x) * x

    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        return x * tf.math.expm1(tf.math.divide_no_nan(drift, x) * dt)

    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        """A lognormal step with the variance ∫ σ(s, x)² ds, which is exact for a term structure."""
        volatility = self.table.with_secant_slope(t, dt, x)
        noise = volatility * (self.noise.mix(dw) - volatility * (dt / 2))
        return x * tf.exp(tf.math.divide_no_nan(drift, x) * dt + noise)

    def step_noise(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor) -> StepNoise:
        deviation = self.table.root_mean_square(t, dt, x) * x
        score = tf.math.divide_no_nan(self.noise.unmix(dw), deviation * dt)
        return StepNoise(deviation * self.noise.mix(dw), score)

    def step_skew(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        volatility = self.table.root_mean_square(t, dt, x)
        return self.table.secant_slope(t, dt, x, volatility) / volatility

    def step_gamma_ratio(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        """1 / E[σ(t, x)² / σ(t, X)²], where X is the end of the step.

        By the pricing PDE, σ² gamma has no kink in x, so gamma has the kinks of 1 / σ². The mean is
        taken over normal quantiles, which lie along the paths' axis, so x must be a single path.
        """
        volatility = self.table.at(t, x)
        moved = x * (1 + volatility * dt**0.5 * as_tensor(_NORMAL_QUANTILES, x.dtype))
        return 1 / tf.reduce_mean((volatility / self.table.at(t, moved)) ** 2, -1, keepdims=True)

    def step_volatility_ratio(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        at_the_ends = (self.table.at(t, x) ** 2 + self.table.at(t + dt, x) ** 2) / 2
        return self.table.root_mean_square(t, dt, x) / tf.sqrt(at_the_ends)
