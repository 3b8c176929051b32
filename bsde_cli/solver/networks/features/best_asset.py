"""Basis functions for a claim on a maximum or minimum: the probability of being the best asset.

Let the assets' coordinates at the horizon be independent normals with means m_i and deviations
s_i. Given that their maximum is L, asset i is the one that attains it with a probability in
proportion to its reversed hazard rate

    h_i(L) = φ(z_i) / (s_i Φ(z_i)),    z_i = (L - m_i) / s_i.

The delta of any claim on the maximum is a mixture of these probabilities over L. Three values of L
serve as basis functions, so a network need only find the mixture, however many the assets are and
however unlike. A minimum is the maximum of the negated coordinates.
"""

from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.networks.features.base import HorizonFeatures, Outlook
from bsde_cli.solver.networks.features.legs import LEAST_OWN_VOLATILITY, LegFeatures
from bsde_cli.solver.networks.inputs import Scales
from bsde_cli.support.tensors import Array, Tensor, per_asset, tf

_LEVELS = np.array([-0.8, 0.0, 0.8])  # These are in deviations from the expected maximum.
_LARGEST_Z = 12.0  # Beyond it, a probability would underflow.


class BestAsset(NamedTuple):
    levels: Tensor  # L, [level, time, path]
    probabilities: Tensor  # [level, asset, time, path], which sum to 1 over the assets
    log_hazard: Tensor  # log Σ h_i(L), scaled. It grows with the number of assets near L.


def _reversed_hazard(z: Tensor) -> Tensor:
    """Within 10% of a multiple of φ(z) / Φ(z), at the cost of one exponential."""
    root = tf.sqrt(z * z + 1.5)
    positive_part = (root + z) * 0.5
    return tf.exp(-0.5 * positive_part * positive_part) * (0.58 + 0.5 * (root - z))


def best_asset(m: Tensor, s: Tensor, centre: Tensor, width: Tensor) -> BestAsset:
    """The maximum is expected at `centre`, give or take `width`. Those two are `[time, path]`."""
    levels = centre + per_asset(_LEVELS, centre) * width
    inverse_s = 1 / s
    h = _reversed_hazard(tf.minimum((levels[:, None] - m) * inverse_s, _LARGEST_Z)) * inverse_s
    total = tf.reduce_sum(h, 1)
    return BestAsset(levels, h * (1 / total)[:, None], tf.math.log(total * width))


class BestAssetFeatures(LegFeatures):
    """The legs' features, with these basis functions if the underlying is an extreme."""

    def __init__(self, equation: Equation, scales: Scales) -> None:
        super().__init__(equation, scales)
        if self._is_measured_extreme:
            self._not_shared = self._unshared()

    def _unshared(self) -> tuple[Array, Array, tuple[float, float] | None]:
        """Which asset is best depends on the volatility and the growth that the assets do not
        share. If those volatilities differ, their mean and deviation follow."""
        process, volatility = self.equation.process, self.scales["volatility"]
        own = volatility * max(1 - process.noise.mean(), LEAST_OWN_VOLATILITY**2) ** 0.5
        growth = -process.yields.typical[: process.assets] - (
            volatility**2 / 2 if process.positive else 0
        )
        differ = own.std() > 1e-3 * own.mean()
        return (
            own,
            growth - growth.mean(),
            (float(own.mean()), float(own.std())) if differ else None,
        )

    def _smoothed_extreme(
        self, outlook: Outlook, coordinate: Tensor
    ) -> tuple[Tensor, HorizonFeatures]:
        level, part = super()._smoothed_extreme(outlook, coordinate)
        process, sign = self.equation.process, float(self._extreme)
        own, growth, standardising = self._not_shared
        own_volatility, growth = (per_asset(each, coordinate) for each in (own, growth))
        if outlook.volatility_ratio is not None:
            own_volatility = own_volatility * outlook.volatility_ratio
        root_time, of_the_best = outlook.root_time, tf.reduce_sum(part.basis * own_volatility, 0)
        m = sign * (coordinate + growth * root_time**2)
        best = best_asset(m, own_volatility * root_time, sign * level, of_the_best * root_time)
        bases = best.probabilities
        if process.positive:  # An asset that ends at L has grown by exp(L - its coordinate).
            bases = bases * tf.exp(sign * best.levels)[:, None] * tf.exp(-coordinate)
        pooled = [best.log_hazard[i] * 0.5 for i in range(bases.shape[0])]
        if standardising:
            pooled.append((of_the_best - standardising[0]) * (1 / standardising[1]))
        return level, part._replace(pooled=[*part.pooled, *pooled], further_bases=bases)
