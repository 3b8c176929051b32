"""Bounds on the expected exposure from one chunk of hedged paths, with no nested simulation.

All values are discounted to today. On each path, let F_t be today's price plus the hedge's gains
less the payments up to t, and B_t the later payments less the later gains. F_t is known at t, and
the mean of B_t given the state is the true value V_t, however poor the hedge. Therefore

    E[B_t 1{F_t > 0}]  ≤  E[V_t⁺]  ≤  E[B_t⁺].

The left side is the value of one rule for telling the sign of V_t, and the right side is Jensen's
inequality. The gap falls with the variance that the hedge leaves.

Under a margin agreement, the collateral C(V_s) of the earlier time s comes off both B_t and F_t,
with C(v) = v - clip(v, -threshold, threshold). F_s stands in for V_s. The result is then no strict
bound, so the change when B_s stands in for it is added to the error.

A trade's share of the exposure is the mean of its own part of B_t, where the book's is positive.
It is credited with the collateral in proportion to its part of F_s.
"""

from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.fbsde.contracts.netting_set import NettingSet
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.exposure.exercise_error import Boundary, near_the_boundary
from bsde_cli.solver.exposure.nodes import Nodes
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.simulation.bsde_steps import linearised
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.paths import Exploration, Paths, simulate
from bsde_cli.solver.simulation.step import StepInputs
from bsde_cli.support.recurrence import iterate
from bsde_cli.support.tensors import Array, StepLength, Tensor, tf


class Flows(NamedTuple):
    """At the end of each step. Net flows are the payments less the gains."""

    discount: Tensor
    gains: Tensor
    net: Tensor
    is_open: Tensor
    net_of_trades: Tensor  # [leg or trade, time, path]: the plain legs, and then the other trades
    boundaries: dict[int, Boundary]  # of the trades with a right, by their row in that


def _mean(values: Tensor) -> Tensor:
    return tf.reduce_mean(values, -1)


class ExposureBounds:
    """For a book at one rate, on one grid. `weights` are None if the trades' own hedges need no
    correction. The paths are those of `equation`, which may differ a little from the model's."""

    def __init__(
        self,
        model: Model,
        equation: Equation,
        weights: Weights | None,
        nodes: Nodes,
        threshold: float | None,
        grid: Grid,
    ) -> None:
        assert isinstance(equation.contract, NettingSet)
        self._model, self._equation, self._book = model, equation, equation.contract
        self._weights, self._nodes, self._threshold = weights, nodes, threshold
        self._grid, self._steps_done = grid, nodes.steps_done(grid.times)
        self._network_steps = np.searchsorted(model.grid.times, grid.times[:-1], "right") - 1

    def _slopes(self, t: Tensor, dt: StepLength, x: Tensor) -> tuple[Tensor, Tensor]:
        """The change of drift to the pricing measure, and minus the rate."""
        return linearised(self._equation, t, dt, x, tf.zeros_like(x), tf.zeros_like(x[0]), 1.0)[2:]

    def _paths(self, key: Tensor, draws: Tensor) -> Paths:
        def drift_change(point: Point, now: StepInputs) -> Tensor:
            return self._slopes(point.t, now.dt, point.x)[0]

        exploration = Exploration(drift_change=drift_change)
        return simulate(self._equation, self._grid, key, draws.shape[-1], exploration, draws)

    def _flows(self, paths: Paths) -> Flows:
        model, book, process = self._model, self._book, self._equation.process
        start, end, dt, dw = paths[:4]
        f_delta, f_y = self._slopes(start.t, dt, start.x)
        discount = tf.exp(iterate(tf.add, tf.zeros_like(f_y[:1]), f_y * dt))
        mean = process.mean_move(dt, start.x, process.drift_at(start.t, start.x) + f_delta)
        excess = paths.cum - start.x - mean
        inputs, move = model.features(start), model.hedge.reinvested(excess, dt)
        summed = inputs.of_trades
        assert summed
        outcomes = list(book.outcomes(end._replace(memory=start.memory), paths.crossed))
        of_others = summed.gains_of_others(dt, dw, move)
        parts = [
            (outcome.paid - of_others.get(trade.place, 0.0))[None]
            for trade, outcome in zip(book.held, outcomes, strict=True)
        ]
        if len(book.plain):
            parts.insert(0, book.plain.paid(end.t, end.x) - summed.gains_of_legs(dt, dw, move))
        if self._weights is None:
            gains = tf.reduce_sum(summed.delta * move, 0) + summed.control(dt, dw)
        else:
            held = model.hedge(self._weights, self._network_steps, start.t, inputs)
            gains = model.hedge.gain(held, dt, excess) + model.hedge.control(held, start, dt, dw)
        rows = {trade.place: i for i, trade in enumerate(book.held)}
        boundaries = {}
        for own in (each for each in summed.own_networks if each.policy):
            _, _, time_value, exercise_value = outcomes[row := rows[own.trade.place]]
            learned = exercise_value + own.trade.contract.chooser * time_value
            boundary = Boundary(own.policy.band, time_value, learned, own.trade.quantity)
            boundaries[len(book.plain) + row] = boundary
        net, is_open = discount * (paths.event.paid - gains), tf.cast(book.is_open(end), dw.dtype)
        of_trades = discount * tf.concat(parts, 0)
        return Flows(discount, discount * gains, net, is_open, of_trades, boundaries)

    def _collateral(self, value: Tensor, discount: Tensor) -> Tensor:
        """C of a discounted value, discounted likewise."""
        if self._threshold is None:
            return tf.zeros_like(value)
        most = self._threshold * discount
        return value - tf.clip_by_value(value, -most, most)

    def __call__(self, price: Tensor, key: Tensor, draws: Tensor) -> dict[str, Tensor]:
        """Means over the paths, but for `on_paths`. A leading axis of two is for EPE and ENE."""
        flows = self._flows(self._paths(key, draws))
        found = {"clean": _mean(tf.reduce_sum(flows.net, 0))}
        found["clean_of_trades"] = _mean(tf.reduce_sum(flows.net_of_trades, 1))
        if not self._nodes.times.shape[0]:
            return found
        at_t, at_s = self._steps_done

        def at(values: Tensor, done: Array) -> Tensor:
            """For a figure that is 1 today."""
            return tf.gather(tf.concat([tf.ones_like(values[:1]), values], 0), done)

        by_t, by_s = (
            tf.constant(np.arange(self._grid.steps) < done[:, None], price.dtype)
            for done in (at_t, at_s)
        )
        b_t, b_s = ((1 - by) @ flows.net for by in (by_t, by_s))
        f_t, f_s = (
            (price - by @ flows.net) * at(flows.is_open, done)
            for by, done in ((by_t, at_t), (by_s, at_s))
        )
        d_t, d_s = at(flows.discount, at_t), at(flows.discount, at_s)
        c, other_c = (self._collateral(each, d_s) * (d_t / d_s) for each in (f_s, b_s))
        b, f = (tf.stack([each - c, c - each]) for each in (b_t, f_t))
        by_rule, by_jensen = (tf.cast(each > 0, price.dtype) for each in (f, b))
        positive = (by_rule + by_jensen) / 2
        control = (by_t if self._threshold is None else by_t - by_s) @ flows.gains
        on_profile = self._nodes.on_profile
        found |= {
            "middle": _mean(b * positive),
            "half_gap": _mean(b * (by_jensen - by_rule)) / 2,
            "of_collateral": _mean((other_c - c) * by_rule),
            "control": _mean(control),
            "control_squared": _mean(control * control),
            "with_control": _mean(b * positive * control),
            "on_paths": (tf.stack([b[0], f[0]]) / d_t)[:, :on_profile],
        }
        # A flow counts for the nodes before it, and through the collateral for those after it.
        weight = self._nodes.weights[0, 0][:, None] * positive[0]
        covered = weight * tf.math.divide_no_nan(c, f_s)
        of_flows = tf.transpose(1 - by_t) @ weight + tf.transpose(by_s) @ covered
        found["cva_of_trades"] = _mean(tf.reduce_sum(flows.net_of_trades * of_flows, 1))
        found["covered"] = _mean(tf.reduce_sum(covered, 0))
        for row, boundary in flows.boundaries.items():
            found |= near_the_boundary(
                row, boundary, flows.net_of_trades[row], flows.discount, by_t
            )
        return found
