"""A PDE's solution, between its nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bsde_cli.reference.dates import layer_of
from bsde_cli.support.tensors import Array


@dataclass(frozen=True)
class Surface:
    """On one of the contract's dates, it gives the value just after."""

    times: Array  # ascending
    spots: Array
    layers: Array  # the memory of each; the first is that at the start
    values: Array  # [time, layer, spot]
    last_change: float = 0.0  # of the price at the spot, from a grid half as fine

    def at(self, time: float) -> Array:
        """The values on the nodes, as `[layer, spot]`."""
        later = int(np.clip(np.searchsorted(self.times, time), 1, len(self.times) - 1))
        weight = (time - self.times[later - 1]) / (self.times[later] - self.times[later - 1])
        return np.asarray((1 - weight) * self.values[later - 1] + weight * self.values[later])

    def value(self, spots: ArrayLike, time: float = 0.0) -> Array:
        return np.asarray(scipy.interpolate.CubicSpline(self.spots, self.at(time)[0])(spots))

    def by_layer(self, spots: Array, time: float) -> Array:
        """The values as `[layer, spot]`, linear between the nodes."""
        return np.array([np.interp(spots, self.spots, each) for each in self.at(time)])

    def _in_layers(self, table: Array, spots: ArrayLike, memory: Sequence[Array]) -> Array:
        if not memory:
            return np.asarray(np.interp(np.asarray(spots), self.spots, table[0]))
        layers = layer_of(self.layers, np.array(memory))
        found = np.empty(len(layers))
        for layer in np.unique(layers):
            is_own = layers == layer
            found[is_own] = np.interp(np.asarray(spots)[is_own], self.spots, table[layer])
        return found

    def value_with(self, spots: Array, time: float, memory: Sequence[Array]) -> Array:
        """Linear between the nodes."""
        return self._in_layers(self.at(time), spots, memory)

    def delta(self, spots: ArrayLike, time: float = 0.0, memory: Sequence[Array] = ()) -> Array:
        return self._in_layers(np.gradient(self.at(time), self.spots, axis=1), spots, memory)
