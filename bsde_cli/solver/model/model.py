"""The discretised BSDE with its networks: training paths, and Y rolled back or forward along them.

Every function solves for sign * the contract. The upper price has the sign +1, and the lower price
is minus the result for the sign -1.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.action import Event
from bsde_cli.fbsde.contracts.contract import Point, is_among
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.model.control import Control, LearnedValue, WorstCase
from bsde_cli.solver.networks.design import Design
from bsde_cli.solver.networks.exercise_policy import ExercisePolicy
from bsde_cli.solver.networks.features.book import features_of
from bsde_cli.solver.networks.hedge import Hedge
from bsde_cli.solver.networks.inputs import Scales
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.networks.trade_hedges import own_networks, with_exercise_rules
from bsde_cli.solver.networks.value import Value
from bsde_cli.solver.simulation.bsde_steps import (
    HedgedSteps,
    Tangent,
    backward,
    feedback,
    forward,
    linearised,
    rise_of_f,
)
from bsde_cli.solver.simulation.late_payments import present_value, signed_event
from bsde_cli.solver.simulation.overshoot import gain_after_touching
from bsde_cli.solver.simulation.paths import Exploration, Paths, simulate
from bsde_cli.solver.simulation.random_numbers import Stream
from bsde_cli.solver.simulation.step import StepInputs
from bsde_cli.support.recurrence import at_times, iterate, iterate_with_gradient
from bsde_cli.support.tensors import StepLength, Tensor, tf

SIGNS = {"upper": 1.0, "lower": -1.0}

# A change of drift moves a training path by at most this many of a step's standard deviations.
# A half-trained hedge could otherwise send the paths anywhere.
_MOST_DRIFT_CHANGE = 2.0


class RollBack(NamedTuple):
    y: Tensor  # at the beginning of each step, for a contract that is alive and goes on
    policy_loss: Tensor = 0.0  # of the exercise policy, if there is one


class Model:
    def __init__(self, equation: Equation, design: Design, scales: Scales) -> None:
        equation = with_exercise_rules(equation, design.trades, scales)
        self.equation, self.design, self.scales = equation, design, scales
        self.grid, self.value_steps = design.grid, design.value_steps
        self.features = features_of(equation, design, scales)
        self.value_spread = float(scales["value_spread"])  # the payoff's standard deviation
        self.own_networks = own_networks(equation, design.trades, scales)  # of a book's trades
        self.shortfall = sum(each.shortfall for each in self.own_networks)
        # What a book's American trades are worth beyond what they pay along its paths.
        self.premium = float(
            sum(e.trade.quantity * e.premium.get("value", 0) for e in self.own_networks)
        )
        self._changes_drift = bool(scales.get("steers"))

        self.quoting_dtype = design.quoting_dtype(equation)
        example = self.features.at_the_spot(self.quoting_dtype)
        self.hedge = Hedge(equation, design, scales, example)
        self.value = Value(equation, design, scales, example)
        self.networks = [*self.hedge.networks, *self.value.networks]
        band = equation.process.band
        self.worst_case = WorstCase(band, self.features, self.hedge) if band else None
        self._control: Control | None = self.worst_case
        if equation.process.coupling:
            self._control = LearnedValue(self.features, self.value)
        self.exercise_policy = None
        if equation.contract.right:
            self.exercise_policy = ExercisePolicy(equation, design, self.features, example)
            self.networks.append(self.exercise_policy.network)

    def initial_weights(self, seed: int, side: str = "upper") -> Weights:
        rng = np.random.default_rng([seed, Stream.WEIGHTS])
        weights = {name: w for each in self.networks for name, w in each.initial(rng).items()}
        if self.equation.start is None:
            weights["pi0"] = np.zeros((1, 1))
        weights |= self.features.parameters(SIGNS[side]) | self.value.parameters()
        return {name: values.astype(self.grid.dtype) for name, values in weights.items()}

    def controlled(self, weights: Weights, sign: Tensor, point: Point, now: StepInputs) -> Point:
        """The point with the control for the step that begins there, if the process takes one."""
        if self._control is None:
            return point
        rows = self._control(weights, sign, now.network_step[0], point, now.dt)
        return point._replace(x=tf.concat([self.equation.process.traded_rows(point.x), rows], 0))

    def _drift_change(
        self, weights: Weights, sign: Tensor, steps: Tensor, point: Point, dt: StepLength
    ) -> Tensor:
        (t, x, _), inputs = point, self.features(point)
        y = self.value.of_the_pilot(sign) + tf.zeros_like(x[0])
        if self.design.reads_value:
            y = self.value(weights, sign, steps, inputs)
        delta = self.hedge(weights, steps, t, inputs).delta
        most = _MOST_DRIFT_CHANGE * self.equation.process.local_deviation(t, x) / dt**0.5
        f_delta = linearised(self.equation, t, dt, x, delta, y, sign).f_delta
        return tf.clip_by_value(f_delta, -most, most)

    def training_paths(self, weights: Weights, sign: Tensor, key: Tensor, count: int) -> Paths:
        """Paths that go where the pricing paths will, since the hedge is learned only there."""
        equation, grid = self.equation, self.design.training_grid

        def drift_change(point: Point, now: StepInputs) -> Tensor:
            return self._drift_change(weights, sign, now.network_step[0], point, now.dt)

        # Every time of an American right's grid is an exercise date, and must stay where it is.
        is_bermudan = equation.contract.right is not None and not equation.contract.is_american
        exploration = Exploration(
            jitter=grid.graded or is_bermudan,
            drift_change=drift_change if self._changes_drift else None,
            control=partial(self.controlled, weights, sign) if self._control else None,
        )
        paths = simulate(equation, grid, key, count, exploration=exploration)
        if self._changes_drift and self.design.reads_value:
            change = self._drift_change(weights, sign, None, paths.start, paths.dt)
            return paths._replace(drift_change=tf.stop_gradient(change))
        return paths

    def initial_value(self, weights: Weights, sign: Tensor, paths: Paths) -> Tensor:
        """The learned value where each path begins, as `[1, path]`."""
        value = self.value(weights, sign, np.zeros(1, int), self.features(paths.first))
        return value + tf.zeros_like(paths.first.x[0])

    def values_along(self, weights: Weights, sign: Tensor, paths: Paths) -> Tensor:
        """The learned value as each step begins, as `[time, path]`."""
        return self.value(weights, sign, paths.steps, self.features(paths.start))

    def final_payment(self, sign: Tensor, paths: Paths) -> Tensor:
        """What a contract that is still alive pays at maturity, as `[1, path]`."""
        last = paths.last
        return present_value(self.equation, last, sign, self.equation.contract.final_payment(last))

    def hedged_steps(self, weights: Weights, sign: Tensor, paths: Paths) -> HedgedSteps:
        """Apply the hedge at all times at once. Its gains include the control variates."""
        equation, start, dt = self.equation, paths.start, paths.dt
        held = self.hedge(weights, paths.steps, start.t, self.features(start))
        drift = equation.process.drift_at(start.t, start.x)
        excess = paths.cum - start.x - equation.process.drift_move(dt, start.x, drift)
        gain = self.hedge.gain(held, dt, excess) + self.hedge.control(held, start, dt, paths.dw)
        if paths.crossed and equation.process.factors.are_controls:
            gain += gain_after_touching(equation, paths, held.delta)
        return HedgedSteps(
            dt,
            equation.driver.condense(equation.state(start.t, dt, start.x, held.delta, sign)),
            gain,
            signed_event(equation, paths.end, paths.event, sign),
        )

    def tangent(self, weights: Weights, sign: Tensor, paths: Paths, share: float) -> Tangent:
        """At the value network, with f taken that `share` of the way through each step."""
        (t, x, _), u = paths.start, tf.stop_gradient(self.values_along(weights, sign, paths))
        delta = self.hedge(weights, paths.steps, t, self.features(paths.start)).delta
        _, f, _, f_y = linearised(self.equation, t, paths.dt, x, delta, u, sign)
        is_last = is_among(paths.end.t, self.grid.times[-1:])
        f_y += sign * feedback(self.equation, t, x, paths.dw, delta, is_last) / paths.dt
        return Tangent(u, f + share * rise_of_f(f, delta, paths.drift_change, is_last), f_y)

    def roll_back(self, weights: Weights, sign: Tensor, paths: Paths, terminal: Tensor) -> RollBack:
        """Solve the BSDE backwards along each path, from the `[1, path]` value after its end.

        Where the exercise policy exercises, Y is reset to the exercise value (Wang et al. 2018).
        """
        hedged, policy = self.hedged_steps(weights, sign, paths), self.exercise_policy
        step = backward(self.design.step, self.equation.driver)
        if self.design.reads_value:
            hedged = hedged._replace(state=self.tangent(weights, sign, paths, share=0.5))
        if policy is None:
            return RollBack(iterate_with_gradient(step, terminal, hedged, reverse=True))
        steps, (decisions, nodes) = paths.dw.shape[1], policy.along(weights, sign, paths)
        paid, survives = hedged.event.then(decisions.at_step_ends(nodes, steps).signed(sign))
        first = hedged._replace(event=Event(paid[0], survives[0]))
        y = iterate_with_gradient(step, terminal, first, reverse=True)
        values = y[None]
        if others := len(policy.schedules) - 1:  # The hedge learns from the first policy alone.
            rest = hedged._replace(event=Event(paid[1:], survives[1:]))
            values = tf.concat(
                [values, iterate(step, tf.stack([terminal] * others), rest, reverse=True)], 0
            )
        own = nodes[nodes < steps]  # The decision at a stage's end belongs to the later stage.
        decisions = at_times(decisions, np.arange(len(own)))
        return RollBack(y, policy.loss(decisions, sign * at_times(values, own)))

    def roll_forward(self, hedged: HedgedSteps, initial: Tensor) -> Tensor:
        """Y at the end of each step, after what is paid there, as `[time, path]`."""
        return iterate_with_gradient(forward(self.equation.driver), initial, hedged)
