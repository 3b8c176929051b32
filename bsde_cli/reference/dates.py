"""What a contract does on its dates, to values on a grid of spots."""

import numpy as np

from bsde_cli.problem.contracts.clause import Event, Memory
from bsde_cli.problem.contracts.terms import Point, Terms
from bsde_cli.reference.stepping import Bounds
from bsde_cli.support.tensors import Array, tf

_ROUGH_CELLS = 8
_SAMPLES_A_CELL = 512
_BESIDE = 1e-14
_MOST_LAYERS = 26  # a knock-in, and a memory of twelve coupons


def cell_edges(spots: Array) -> Array:
    return np.concatenate([spots[:1], (spots[1:] + spots[:-1]) / 2, spots[-1:]])


def layer_of(layers: Array, memory: Array) -> Array:
    """The row of `layers` that is nearest to each column of `memory`."""
    return np.asarray(np.abs(layers[..., None] - memory).sum(1).argmin(0))


def from_layers(values: Array, layer: Array) -> Array:
    """Each column of `[layer, spot]` at its own layer."""
    return np.asarray(values[layer, np.arange(values.shape[1])])


def memories(terms: Terms, spots: Array) -> Array | None:
    """All that the contract can reach, unless they are too many."""
    layers = [terms.memory_at_start]
    for date in terms.dates if terms.memory_at_start else ():
        reached = terms.remember(_point(date, spots, np.array(layers)))
        found = map(tuple, np.unique(np.reshape(reached, (len(reached), -1)), axis=1).T)
        if len(layers := list(dict.fromkeys([*layers, *found]))) > _MOST_LAYERS:
            return None
    return np.array(layers)


def _point(time: float, spots: Array, layers: Array) -> Point:
    """The layers lie along the time axis."""
    x = tf.constant(np.broadcast_to(spots, (1, len(layers), np.shape(spots)[-1])))
    memory = tuple(0 * x[0] + each[:, None] for each in layers.T)
    return Point(tf.constant([[time]], x.dtype), x, memory)


class Actions:
    """Values are `[layer, spot]`, with a layer for each memory that the contract can reach."""

    def __init__(self, terms: Terms, spots: Array) -> None:
        self._terms, self._spots = terms, spots
        layers = memories(terms, spots)
        assert layers is not None
        self.layers: Array = layers
        # At time 0 no clause has a date, so only those that watch a level act.
        point, own = _point(0.0, spots, layers), np.arange(len(layers))[:, None]
        self._event = Event(*(np.asarray(part + 0 * point.x[0]) for part in terms.event(point)))
        self._next = self._layers_of(terms.remember(point), point)
        self._is_beyond = (self._event.survives == 0) | (self._next != own)
        self.order = np.argsort((self._next != own).any(1), kind="stable")  # feeders go last
        self._obstacles = self._best_offers() if terms.chooses_at_any_time else None

    def _layers_of(self, memory: Memory, like: Point) -> Array:
        shape = like.x.shape[1:]
        return layer_of(self.layers, np.reshape(memory, (len(memory), np.prod(shape)))).reshape(
            shape
        )

    def final(self, payoff: Array) -> Array:
        point = _point(self._terms.dates[-1], self._spots, self.layers)
        return np.asarray(self._terms.final_payment(point, payoff + 0 * point.x[0]))

    def _best_offers(self) -> Array:
        """At a jump, the better side."""
        points = [_point(0.0, self._spots * (1 + way * _BESIDE), self.layers) for way in (-1, 1)]
        best = np.maximum(*map(self._terms.offer, points))
        return np.where(self._terms.may_exercise(points[0]), best, -np.inf)

    def bounds(self, layer: int, values: Array) -> Bounds:
        """`values` must be up to date in the layers that come earlier in `order`."""
        obstacle = None if self._obstacles is None else self._obstacles[layer]
        if not self._terms.watches:
            return Bounds(None, obstacle)
        event = Event(*(part[layer] for part in self._event))
        beyond = event.before(from_layers(values, self._next[layer]))
        return Bounds(np.where(self._is_beyond[layer], beyond, np.nan), obstacle)

    def _at(self, date: float, after: Array, spots: Array) -> Array:
        """`spots` are before any payout, for all layers or for each."""
        terms, point = self._terms, _point(date, spots, self.layers)
        point = point._replace(x=terms.drops.done(point.t, point.x))
        later = point._replace(memory=terms.remember(point))
        each = np.stack([np.interp(point.x[0], self._spots, layer) for layer in after])
        values = np.take_along_axis(each, self._layers_of(later.memory, point)[None], 0)[0]
        if date in terms.choice_dates or (terms.chooses_at_any_time and date in terms.drops.times):
            better = np.maximum if terms.chooser > 0 else np.minimum
            values = np.where(terms.may_exercise(later), better(values, terms.offer(later)), values)
        return np.array(terms.event(point).before(values))

    def before(self, date: float, after: Array) -> Array:
        """The roughest cells take their mean, so a jump keeps its place between two nodes."""
        edges = cell_edges(self._spots)
        both = self._at(date, after, np.concatenate([self._spots, edges]))
        values, at_edges = np.split(both, [len(self._spots)], 1)
        roughness = np.abs(at_edges[:, 1:] + at_edges[:, :-1] - 2 * values)
        rough = 1 + np.argsort(np.where(self._is_beyond, 0, roughness)[:, 1:-1])[:, -_ROUGH_CELLS:]
        shares = (np.arange(_SAMPLES_A_CELL) + 0.5) / _SAMPLES_A_CELL
        samples = edges[rough, None] + np.diff(edges)[rough, None] * shares
        sampled = self._at(date, after, samples.reshape(len(values), -1)).reshape(samples.shape)
        np.put_along_axis(values, rough, sampled.mean(-1), 1)
        return values
