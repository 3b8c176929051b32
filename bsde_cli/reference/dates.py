"""What a contract does on its dates, to values on a grid of spots."""

import numpy as np

from bsde_cli.problem.contracts.terms import Point, Terms
from bsde_cli.support.tensors import Array, tf

_ROUGH_CELLS = 8
_SAMPLES_A_CELL = 512
_BESIDE = 1e-14


def cell_edges(spots: Array) -> Array:
    return np.concatenate([spots[:1], (spots[1:] + spots[:-1]) / 2, spots[-1:]])


def layer_of(layers: Array, memory: Array) -> Array:
    """The row of `layers` that is nearest to each column of `memory`."""
    return np.asarray(np.abs(layers[..., None] - memory).sum(1).argmin(0))


class Actions:
    """Values are `[layer, spot]`, with a layer for each memory that the contract can reach."""

    def __init__(self, terms: Terms, spots: Array) -> None:
        self._terms, self._spots = terms, spots
        layers = [terms.memory_at_start]
        for date in terms.dates if terms.memory_at_start else ():
            for layer in list(layers):
                reached = np.array(terms.remember(self._point(date, spots, layer)))[:, 0]
                found = map(tuple, np.unique(reached, axis=1).T)
                layers += [each for each in found if each not in layers]
        self.layers = np.array(layers)

    @staticmethod
    def _point(time: float, spots: Array, layer: tuple[float, ...]) -> Point:
        x = tf.constant(spots[None, None])
        return Point(tf.constant([[time]], x.dtype), x, tuple(0 * x[0] + m for m in layer))

    def final(self, payoff: Array) -> Array:
        points = (self._point(self._terms.dates[-1], self._spots, each) for each in self.layers)
        return np.vstack([self._terms.final_payment(point, payoff[None]) for point in points])

    def obstacle(self) -> Array | None:
        """What a holder who may exercise at any time can get: at a jump, the better side."""
        if not self._terms.chooses_at_any_time:
            return None
        beside = (self._point(0.0, self._spots * (1 + shift), ()) for shift in (-_BESIDE, _BESIDE))
        return np.asarray(np.maximum(*(self._terms.offer(point)[0] for point in beside)))

    def before(self, date: float, after: Array) -> Array:
        return np.stack([self._averaged(date, layer, after) for layer in self.layers])

    def _at(self, date: float, layer: tuple[float, ...], after: Array, spots: Array) -> Array:
        point = self._point(date, spots, layer)
        point = point._replace(memory=self._terms.remember(point))
        later = layer_of(self.layers, np.reshape(point.memory, (len(layer), len(spots))))
        values = np.choose(later, [np.interp(spots, self._spots, each) for each in after])
        if date in self._terms.choice_dates:
            values = np.maximum(values, self._terms.offer(point)[0])
        return np.array(self._terms.event(point).before(values)).ravel()

    def _averaged(self, date: float, layer: tuple[float, ...], after: Array) -> Array:
        """The roughest cells take their mean, so a jump keeps its place between two nodes."""
        edges = cell_edges(self._spots)
        values, at_edges = (self._at(date, layer, after, x) for x in (self._spots, edges))
        roughness = np.abs(at_edges[1:] + at_edges[:-1] - 2 * values)[1:-1]
        rough = 1 + np.argsort(roughness)[-_ROUGH_CELLS:]
        shares = (np.arange(_SAMPLES_A_CELL) + 0.5) / _SAMPLES_A_CELL
        samples = edges[rough, None] + np.diff(edges)[rough, None] * shares
        sampled = self._at(date, layer, after, samples.ravel()).reshape(samples.shape)
        values[rough] = sampled.mean(1)
        return values
