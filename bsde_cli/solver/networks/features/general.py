"""Features for a payoff g of which nothing is known but its values and its gradient."""

import numpy as np

from bsde_cli.solver.networks.features.base import (
    Features,
    HorizonFeatures,
    Moves,
    Outlook,
    spread_of,
)
from bsde_cli.solver.networks.inputs import Scales
from bsde_cli.support.tensors import Tensor, per_asset, tf

# Far from where paths end, g and its gradient may be huge. They are capped at this many deviations.
_LARGEST_INPUT = 3
_MOVES = (1.5, 4.0)  # in deviations


def _capped(values: Tensor) -> Tensor:
    return _LARGEST_INPUT * tf.tanh(values / _LARGEST_INPUT)


class GeneralFeatures(Features):
    """Each asset has its standardised state and ∂g/∂x. The pooled features are g, and the first
    two moments of the state over the assets."""

    needs_tensors = True

    def _payoff_and_gradient(self, x: Tensor) -> list[Tensor]:
        state = tf.convert_to_tensor(x)
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(state)
            payoff = self.equation.claim.value(state)
        gradient = tape.gradient(payoff, state, unconnected_gradients="zero")
        return [tf.where(tf.math.is_finite(v), v, tf.zeros_like(v)) for v in (payoff, gradient)]

    def _measure_payoff(self, moves: Moves, payoff_spread: float) -> Scales:
        x = moves.after
        payoff, gradient = map(np.asarray, self._payoff_and_gradient(x))
        coordinate = np.asarray(self._coordinate(x))
        centred = coordinate - coordinate.mean((1, 2), keepdims=True)
        state = centred / spread_of(coordinate, (1, 2)).reshape(-1, 1, 1)
        pooled = np.stack([state.mean(0), (state * state).mean(0), payoff])
        steepness = np.sqrt(np.mean(gradient[:, -1] ** 2, 1, dtype=float))
        # A digital has no gradient. This is the delta if all assets shared the variance equally.
        even_share = payoff_spread / (spread_of(x[:, -1], (1,)) * self.dim**0.5)
        return {
            "pooled_centre": pooled.mean((1, 2)),
            "pooled_spread": spread_of(pooled, (1, 2)),
            "slope": np.maximum(steepness, even_share),
        }

    def _of_horizon(self, outlook: Outlook) -> HorizonFeatures:
        x = outlook.x
        payoff, gradient = self._payoff_and_gradient(x)
        state, slope = self._standardised(self._coordinate(x)), self._each("slope", x)
        raw = [tf.reduce_mean(state, 0), tf.reduce_mean(state * state, 0), payoff]
        pooled = [
            (value - self._scale("pooled_centre", i)) / self._scale("pooled_spread", i)
            for i, value in enumerate(raw)
        ]
        pooled[-1] = _capped(pooled[-1])
        return HorizonFeatures([state, _capped(gradient / slope)], pooled, slope)


class GeneralFeaturesAsBases(GeneralFeatures):
    """The state and ∂g/∂x are also basis functions of the hedge.

    A delta is often one of them times a function of all the assets, and a network learns such a
    product slowly from inputs alone.
    """

    def _of_horizon(self, outlook: Outlook) -> HorizonFeatures:
        part = super()._of_horizon(outlook)
        return part._replace(further_bases=tf.stack(part.own) * part.basis)


class SmoothedFeatures(GeneralFeaturesAsBases):
    """For a hedge whose slope is used. ∂g/∂x jumps at a kink, so differences of g stand in for it,
    over about the move that is still to come. Each asset costs four more evaluations of g."""

    def _of_horizon(self, outlook: Outlook) -> HorizonFeatures:
        part, x = super()._of_horizon(outlook), outlook.x
        deviation = self._each("volatility", x) * outlook.root_time

        def slopes(h: Tensor) -> Tensor:
            bumps = (h * per_asset(each, x) for each in np.eye(self.dim))
            g = self.equation.claim.value
            return _capped(tf.stack([g(x + e) - g(x - e) for e in bumps]) / (2 * h * part.basis))

        own = [
            part.own[0],
            *(slopes((x + self._floor) * tf.tanh(each * deviation)) for each in _MOVES),
        ]
        return part._replace(own=own, further_bases=tf.stack(own) * part.basis)
