"""Features of any payoff."""

import numpy as np

from bsde_cli.solver.model.arrays import namespace
from bsde_cli.solver.model.features.base import Features, Moves, Outlook, Scales, View, spread_of
from bsde_cli.support.tensors import Tensor, tf

# In deviations. Far from where paths end, a payoff and its gradient may be huge.
_LARGEST_INPUT = 3


def _capped(values: Tensor) -> Tensor:
    return _LARGEST_INPUT * namespace(values).tanh(values / _LARGEST_INPUT)


class GeneralFeatures(Features):
    """The state, its first two moments, and the payoff with its gradient."""

    def _payoff_and_gradient(self, x: Tensor) -> tuple[Tensor, Tensor]:
        state = tf.convert_to_tensor(x)
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(state)
            payoff = self.problem.payoff.value(state)
        gradient = tape.gradient(payoff, state, unconnected_gradients="zero")
        both = [tf.where(tf.math.is_finite(v), v, tf.zeros_like(v)) for v in (payoff, gradient)]
        payoff, gradient = (v.numpy() if isinstance(x, np.ndarray) else v for v in both)
        return payoff, gradient

    def _measure_payoff(self, moves: Moves, payoff_spread: float) -> Scales:
        x = moves.after
        payoff, gradient = self._payoff_and_gradient(x)
        coordinate = self._coordinate(x)
        centred = coordinate - coordinate.mean((1, 2), keepdims=True)
        state = centred / spread_of(coordinate, (1, 2)).reshape(-1, 1, 1)
        pooled = np.stack([state.mean(0), (state * state).mean(0), payoff])
        steepness = np.sqrt(np.mean(gradient[:, -1] ** 2, 1, dtype=float))
        even_share = payoff_spread / (spread_of(x[:, -1], (1,)) * self.dim**0.5)
        return {
            "pooled_centre": pooled.mean((1, 2)),
            "pooled_spread": spread_of(pooled, (1, 2)),
            "slope": np.maximum(steepness, even_share),
        }

    def _view(self, outlook: Outlook) -> View:
        xp, x = namespace(outlook.x), outlook.x
        payoff, gradient = self._payoff_and_gradient(x)
        state, slope = self._standardised(self._coordinate(x)), self._each("slope", x)
        raw = [xp.mean(state, 0), xp.mean(state * state, 0), payoff]
        scaling = zip(raw, self.scales["pooled_centre"], self.scales["pooled_spread"], strict=True)
        pooled = [(value - float(centre)) / float(spread) for value, centre, spread in scaling]
        pooled[-1] = _capped(pooled[-1])
        own = [state, _capped(gradient / slope)]
        # As shapes, these can be scaled by what all assets do, which a sum of inputs cannot.
        return View(own, pooled, slope, shapes=xp.stack(own) * slope if self._tuned else None)
