"""A problem on a time grid with its networks: the pieces that every method is built from."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bsde_cli.problem.problem import Problem
from bsde_cli.recurrence import iterate_with_gradient
from bsde_cli.solver.arrays import namespace
from bsde_cli.solver.control_variate import HEADS, control_variate
from bsde_cli.solver.features import Inputs, Scales, features_for
from bsde_cli.solver.networks import Dense, Symmetric, Weights
from bsde_cli.solver.paths import Grid, Paths, Stream
from bsde_cli.solver.steps import BACKWARD_STEPS, forward_step
from bsde_cli.tensors import Array, Tensor, tf

if TYPE_CHECKING:
    from bsde_cli.solver.plan import Plan

SIGNS = {"upper": 1.0, "lower": -1.0}  # lower price = -price(-g)

_VALUE_HIDDEN = (16, 16)
_VALUE_SHARE = 0.25  # of the payoff's deviation: about what the pilot and the sketch leave to learn


class Trades(NamedTuple):
    """What the time steps consume."""

    state: Any  # the generator's, condensed
    gain: Tensor  # the hedge's gain over each step, net of drift


class Model:
    def __init__(self, problem: Problem, plan: "Plan", scales: Scales) -> None:
        self.problem, self.plan, self.scales = problem, plan, scales
        self.grid = Grid(problem.payoff.maturity, plan.time_steps, plan.dtype)
        self.features = features_for(problem, scales)
        self.value_spread = float(scales["value_spread"])

        spot = problem.dynamics.each("spot")[:, None, None]
        example = self.features(np.zeros((1, 1)), spot)
        stages = plan.method.stage_of_step(plan.time_steps)
        banks = np.arange(plan.time_steps) if plan.network == "per_step" else stages
        heads = 1 + HEADS if plan.precision == "high" else 1
        self.strategy: Dense | Symmetric = (
            Symmetric(
                "strategy", example, plan.hidden, heads, banks, plan.activation, scales["traits"]
            )
            if plan.network == "symmetric"
            else Dense("strategy", example, plan.hidden, (heads, len(spot)), banks, plan.activation)
        )
        self.value_steps = plan.method.value_steps(self.grid)
        needs_network = len(self.value_steps) > (0 if problem.start else 1)
        self.value_network = (
            Dense("value", example, _VALUE_HIDDEN, (), stages, plan.activation)
            if needs_network
            else None
        )

    def initial_weights(self) -> Weights:
        rng = np.random.default_rng([self.plan.seed, Stream.WEIGHTS])
        weights = self.strategy.initial(rng)
        if self.problem.start is None:
            weights["pi0"] = np.zeros((1, 1))
        if self.value_network:
            weights |= self.value_network.initial(rng)
        elif len(self.value_steps):
            weights["y0"] = np.zeros((1, 1))
        return {name: values.astype(self.plan.dtype) for name, values in weights.items()}

    def step_shares(self, weights: Weights, loss: Tensor) -> Weights:
        """The weights that take only a share of the optimiser's step."""
        if "y0" not in weights:
            return {}
        # A full step would dwarf a good hedge's residual, but a poor pilot needs it.
        return {"y0": tf.minimum(tf.sqrt(loss) / self.value_spread + tf.abs(weights["y0"]), 1)}

    def value(self, weights: Weights, sign: Tensor, steps: Tensor, inputs: Inputs) -> Tensor:
        """The learned u(t, x): the pilot's estimate plus a learned correction."""
        upper, lower = map(float, self.scales["pilot_y0"])
        pilot = (upper + lower) / 2 + sign * ((upper - lower) / 2)
        if self.value_network is None:
            return pilot + self.value_spread * weights["y0"]
        shape = sign * (inputs.sketch() - float(self.scales["initial_sketch"]))
        learned = self.value_network(weights, steps, inputs)
        return pilot + shape + _VALUE_SHARE * self.value_spread * learned

    def initial_value(self, weights: Weights, sign: Tensor, paths: Paths) -> Tensor:
        inputs = self.features(paths.t[:1], paths.x[:, :1])
        return self.value(weights, sign, np.zeros(1, int), inputs) + tf.zeros_like(paths.x[0, :1])

    def payoff(self, sign: Tensor, paths: Paths) -> Tensor:
        return sign * self.problem.payoff.value(paths.x_next[:, -1:])

    def hedge(self, weights: Weights, t: Tensor, steps: Tensor, x: Tensor) -> tuple[Tensor, Any]:
        """Delta, and what `noise` needs beside it."""
        inputs = self.features(t, x)
        outputs = self.strategy(weights, steps, inputs)
        units = outputs[0]
        if "pi0" in weights:  # the reported delta should not depend on the fit at later dates
            units += namespace(x).where(t == 0, weights["pi0"], namespace(x).zeros_like(t))
        return units * inputs.gate, (outputs[1:], inputs.gate)

    def at_date(
        self, weights: Weights, side: str, step: int, spots: Array
    ) -> tuple[Array | None, Array]:
        """The side's value, where it was learned, and delta at `[asset, path]` spots, in NumPy."""
        sign, steps = SIGNS[side], np.array([step])
        t, x = np.full((1, 1), step * self.grid.dt), np.asarray(spots, float)[:, None]
        delta = sign * self.hedge(weights, t, steps, x)[0][:, 0]
        if step not in self.value_steps:
            return None, delta
        return sign * self.value(weights, sign, steps, self.features(t, x))[0].astype(float), delta

    def noise(self, curvature: Any, dt: float, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        """The control variate's share of a step's gain."""
        if self.plan.precision != "high":
            return tf.zeros_like(x[0])
        heads, gate = curvature
        return control_variate(self.problem, heads, gate, dt, t, x, dw)

    def trades(self, weights: Weights, paths: Paths) -> Trades:
        t, x, dt = paths.t, paths.x, self.grid.dt
        delta, curvature = self.hedge(weights, t, paths.steps, x)
        gain = hedge_gain(self.problem, dt, t, x, paths.x_next, delta)
        state = self.problem.generator.condense(self.problem.state(t, dt, x, delta))
        return Trades(state, gain + self.noise(curvature, dt, t, x, paths.dw))

    def roll_back(self, trades: Trades, terminal: Tensor) -> Tensor:
        """Y at the beginning of each step."""
        step = partial(BACKWARD_STEPS[self.plan.step], self.problem.generator, self.grid.dt)
        return iterate_with_gradient(step, terminal, trades, reverse=True)

    def roll_forward(self, trades: Trades, initial: Tensor) -> Tensor:
        """Y at the end of each step."""
        step = partial(forward_step, self.problem.generator, self.grid.dt)
        return iterate_with_gradient(step, initial, trades)


def hedge_gain(
    problem: Problem, dt: float, t: Tensor, x: Tensor, x_next: Tensor, delta: Tensor
) -> Tensor:
    """delta · (ΔX - μ dt). Under Euler this is Z · ΔW; under any scheme it can be traded."""
    return tf.reduce_sum(delta * (x_next - x - problem.dynamics.drift_at(t, x) * dt), 0)
