"""The learned rule for a right to exercise.

A network gives the margin: how much better going on is than the offer, for whoever has the right.
It is used where that is negative. A right at any time has three rules, for every date of the grid,
every second and every fourth, so that their prices can be extrapolated.
"""

from typing import NamedTuple

import numpy as np

from bsde_cli.problem.contracts.clause import Event
from bsde_cli.problem.contracts.terms import Point, among
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.design import Design
from bsde_cli.solver.model.features.base import Features, Inputs
from bsde_cli.solver.model.networks import Dense, Weights
from bsde_cli.solver.model.paths import Paths
from bsde_cli.support.recurrence import at_times
from bsde_cli.support.tensors import Array, Tensor, tf

STRIDES = (1, 2, 4)

_HIDDEN = (16, 16)
_NARROW = 0.5  # of the payoff's deviation over the number of dates: about what one missed costs
_WIDEST_OUTPUT = 12.0  # its sinh is beyond any margin, and the square of that still fits float32
_HEDGE_WEIGHT = 10.0  # of the hedge's residual near the boundary, beside the method's own loss


class Choices(NamedTuple):
    """What each rule does at some points, as `[rule, time, path]`."""

    offer: Tensor  # [time, path]
    margin: Tensor
    is_open: Tensor  # 1 on the rule's dates
    tempting: Tensor  # the same, but 0 where exercise cannot be right
    takes: Tensor

    def at_step_ends(self, nodes: Array, steps: int) -> Event:
        """As events along paths of that many steps, if these are the choices at their `nodes`."""
        place = np.full(steps + 1, len(nodes))
        place[nodes] = np.arange(len(nodes))
        paid, ends = (
            tf.gather(tf.pad(each, [[0, 0], [0, 1], [0, 0]]), place[1:], axis=1)
            for each in (self.takes * self.offer, self.takes)
        )
        return Event(paid, 1 - ends)


class Rule:
    def __init__(
        self, problem: Problem, design: Design, features: Features, example: Inputs
    ) -> None:
        self._terms, self._features, self._grid = problem.terms, features, design.grid
        self.schedules: list[Array] = (
            [design.grid.edges[:-1:stride] for stride in STRIDES]
            if self._terms.chooses_at_any_time
            else [self._terms.choice_dates]
        )
        self._spread = float(features.scales["value_spread"])
        self._centre = float(features.scales["offer_centre"])
        self._narrow = _NARROW * self._spread / (len(self.schedules[0]) + 1)
        self.network = Dense(
            "rule",
            self._with_offer(example, example.pooled[0]),
            _HIDDEN,
            (len(self.schedules),),
            design.stage_of_step,
            design.activation,
            pooled_only=design.network in ("symmetric", "pooled"),
        )

    def _with_offer(self, inputs: Inputs, offer: Tensor) -> Inputs:
        return inputs._replace(pooled=[*inputs.pooled, (offer - self._centre) * (1 / self._spread)])

    def __call__(self, weights: Weights, steps: Tensor, point: Point, inputs: Inputs) -> Choices:
        offer = self._terms.offer(point)
        output = self.network(weights, steps, self._with_offer(inputs, offer))
        # A sinh: linear near the boundary, where digits matter, and exponential far from it.
        growth = tf.exp(tf.clip_by_value(output, -_WIDEST_OUTPUT, _WIDEST_OUTPUT))
        margin = (growth - 1 / growth) * (self._narrow / 2)
        is_open = tf.stack([among(point.t, dates) for dates in self.schedules])
        tempting = is_open & self._terms.is_tempting(point, offer)
        flags = is_open, tempting, tempting & (margin < 0)
        return Choices(offer, margin, *(tf.cast(each, offer.dtype) for each in flags))

    def along(self, weights: Weights, paths: Paths) -> tuple[Choices, Array]:
        """The choices at those of the paths' nodes where there may be any, and which they are.
        Node i is the beginning of step i."""
        if paths.steps is None:
            nodes = np.union1d(0, np.flatnonzero(np.isin(self._grid.edges, self.schedules[0])))
            points = paths.start if len(nodes) == self._grid.steps else at_times(paths.start, nodes)
            return self(weights, nodes, points, self._features(points)), nodes
        last = self._grid.steps - 1
        points = tf.nest.map_structure(lambda *parts: tf.concat(parts, -2), paths.start, paths.last)
        steps = tf.concat([paths.steps, tf.minimum(paths.steps[-1:] + 1, last)], 0)
        # Features have no meaning at maturity, where there is no choice either.
        at_maturity = points.t == self._grid.ends[-1]
        inputs = self._features(
            points._replace(t=tf.where(at_maturity, paths.start.t[-1], points.t))
        )
        return self(weights, steps, points, inputs), np.arange(steps.shape[0])

    def loss(self, choices: Choices, continuation: Tensor) -> Tensor:
        """Fits the margins to the rolled-back values, and trains the hedge on every date.

        The price's own loss says nothing of a path after its exercise, where the high bound needs
        the hedge too. Weights that depend on the point alone leave each fit unbiased.
        """
        frozen, margin = tf.stop_gradient, choices.margin
        realised = self._terms.chooser * (continuation - choices.offer)
        closeness = self._narrow**2 / frozen(self._narrow**2 + margin * margin)
        weight = choices.is_open * closeness
        fit = weight * tf.square(margin - frozen(realised))
        residual = weight[0] * tf.square(realised[0] - frozen(margin[0]))
        hedge = tf.math.divide_no_nan(tf.reduce_sum(residual), tf.reduce_sum(weight[0]))
        return tf.reduce_mean(fit) + _HEDGE_WEIGHT * hedge
