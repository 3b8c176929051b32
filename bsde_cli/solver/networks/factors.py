"""How the networks treat a model's factors, the rows of X that are not traded.

The sensitivity ∂u/∂factor is learned like a delta. It cannot be held, but its product with the
factor's shock has mean zero, so it serves as a control variate. Generators see it in Z alone.
"""

from collections.abc import Sequence

from bsde_cli.fbsde.processes.base import Process
from bsde_cli.solver.networks.inputs import Inputs, Scales
from bsde_cli.solver.networks.layers import Dense, Weights
from bsde_cli.support.tensors import Array, Tensor, per_asset, tf

_HIDDEN = (16, 16)
_LEAST_VOLATILITY_RATIO = 0.02  # Features divide by the ratio, and a variance can reach zero.
_AT_THE_MONEY = 0.2  # This is φ(0) / 2.


class GeneralFactors:
    """Each factor is one more input, and a network of its own gives the sensitivities."""

    outputs_a_horizon = 0  # that it takes from the hedge's network

    def __init__(self, process: Process, scales: Scales) -> None:
        self._process, self._scales = process, scales

    def as_features(self, x: Tensor) -> list[Tensor]:
        """Unscaled, each as `[time, path]`."""
        return [x[i] for i in range(self._process.assets, x.shape[0])]

    def volatility_ratio(self, x: Tensor, time_left: Tensor) -> Tensor | None:
        """Each asset's expected volatility over its usual one, if the factors tell that."""
        return None

    def networks(self, example: Inputs, banks: Array, activation: str) -> list[Dense]:
        count = self._process.state_rows - self._process.assets
        return [Dense("factors", example, _HIDDEN, (count,), banks, activation)] if count else []

    def sensitivities(
        self,
        weights: Weights,
        steps: Tensor,
        inputs: Inputs,
        networks: Sequence[Dense],
        outputs: Sequence[Tensor],
    ) -> list[Tensor]:
        """∂u/∂factor in blocks of rows, from `networks` and from the hedge's `outputs`."""
        found = []
        for units in (network(weights, steps, inputs) for network in networks):
            sizes = self._scales["value_spread"] / self._scales["extra_spread"][: units.shape[0]]
            found.append(units * per_asset(sizes, units))
        return found


class VarianceFactors(GeneralFactors):
    """Each asset has a variance v, which the networks see beside it. The cost is linear in the
    assets."""

    outputs_a_horizon = 1

    def as_features(self, x: Tensor) -> list[Tensor]:
        return []

    def volatility_ratio(self, x: Tensor, time_left: Tensor) -> Tensor:
        ahead = self._process.factors.volatility_ahead(x, time_left)
        usual = per_asset(self._scales["volatility"], x)
        return tf.maximum(ahead / usual, _LEAST_VOLATILITY_RATIO)

    def networks(self, example: Inputs, banks: Array, activation: str) -> list[Dense]:
        return []

    def sensitivities(
        self,
        weights: Weights,
        steps: Tensor,
        inputs: Inputs,
        networks: Sequence[Dense],
        outputs: Sequence[Tensor],
    ) -> list[Tensor]:
        """An output of 1 stands for φ(0) S √τ / (2 σ), the ∂u/∂v of a call at the money."""
        horizons = zip(outputs, inputs.horizons, strict=True)
        sizes = _AT_THE_MONEY * self._process.spots / self._scales["volatility"]
        total = sum(output * each.basis * tf.sqrt(each.time_left) for output, each in horizons)
        return [total * per_asset(sizes, outputs[0])]


class Controls(GeneralFactors):
    """The value does not depend on the last step's control."""

    def as_features(self, x: Tensor) -> list[Tensor]:
        return []

    def networks(self, example: Inputs, banks: Array, activation: str) -> list[Dense]:
        return []

    def sensitivities(
        self,
        weights: Weights,
        steps: Tensor,
        inputs: Inputs,
        networks: Sequence[Dense],
        outputs: Sequence[Tensor],
    ) -> list[Tensor]:
        count = self._process.state_rows - self._process.assets
        return [tf.broadcast_to(tf.zeros_like(inputs.x[:1]), (count, *inputs.x.shape[1:]))]


def factors_of(process: Process, scales: Scales) -> GeneralFactors:
    if process.factors.are_controls:
        return Controls(process, scales)
    kind = VarianceFactors if process.factors.are_variances else GeneralFactors
    return kind(process, scales)
