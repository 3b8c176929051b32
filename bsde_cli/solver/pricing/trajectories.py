"""Fresh paths under the model's own drift, with the learned hedge and exercise policy applied.

The back-test, the errors along paths and the plots are made from them. They are NumPy arrays, and
set no price.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.action import Event, Memory
from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.model.model import SIGNS, Model
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.simulation.late_payments import signed_event
from bsde_cli.solver.simulation.paths import Exploration, simulate
from bsde_cli.solver.simulation.random_numbers import Stream, normals, random_key
from bsde_cli.solver.simulation.step import StepInputs
from bsde_cli.support.programs import Program
from bsde_cli.support.recurrence import at_times, preceding
from bsde_cli.support.tensors import Array, Tensor, tf

# NumPy is quickest on large blocks of paths, and compiled code on chunks that stay in the cache.
_NUMBERS_A_BLOCK, _CHUNKS_A_BLOCK = 2**22, 8
# Under a band, the markets to test the hedge in beside the worst case. Each gives the control from
# the share of the maturity that has passed, and from uniforms that each path keeps.
SCENARIOS: dict[str, Callable[[Array, Array], Array]] = {
    "low": lambda passed, u: 0 * (passed + u),
    "high": lambda passed, u: 0 * (passed + u) + 1,
    "moving": lambda passed, u: (1 + np.sin(2 * np.pi * (2 * passed + u))) / 2,
}


class Trajectories(NamedTuple):
    """Signs are those of the side's price: the lower side's are flipped back."""

    x: Array  # the assets, [asset, time + 1, path]
    cum: Array  # the same at the end of each step, before any payout
    memory: Memory  # at the beginning of each step
    delta: Array  # [asset, time, path]
    event: Event  # at the end of each step; the last pays all that is left, and ends the contract
    alive: Array  # [time, path]: 1 where the contract is in force during a step, and 0 elsewhere
    in_region: Array  # [time, path]: whether the policy exercises as each step begins, if it can
    exercised: Array  # the same, for a contract that is alive then
    y: Array  # [time + 1, path], rolled back; the last is what maturity pays
    own_y: Array  # [time, path]: the method's own, which may be learned or stepped forward
    forwards: Array  # of the quanto assets for each step's end, like `cum`; empty if there are none
    control: Array  # over each step, [row, time, path]; without rows if the process takes none

    def first(self, count: int) -> Trajectories:
        return Trajectories(*tf.nest.map_structure(lambda each: each[..., :count], self))


class _Chunk(NamedTuple):
    """All that the compiled program depends on."""

    model: Model
    simulated: Equation  # It differs from the model's only in where the paths start.

    def figures(
        self, weights: Weights, sign: Tensor, key: Tensor, draws: Tensor, given: Tensor
    ) -> dict[str, Any]:
        """A `given` control replaces the learned one, except where it is NaN."""
        model, equation, process = self.model, self.model.equation, self.model.equation.process

        def control(point: Point, now: StepInputs) -> Point:
            x, rows = (
                model.controlled(weights, sign, point, now).x,
                at_times(given, now.network_step[0]),
            )
            rows = tf.where(tf.math.is_nan(rows), x[process.assets :], rows)
            return point._replace(x=tf.concat([x[: process.assets], rows], 0))

        exploration = Exploration(control=control if process.factors.are_controls else None)
        paths = simulate(self.simulated, model.grid, key, draws.shape[-1], exploration, draws)
        start, final, zeros = paths.start, model.final_payment(sign, paths), 0 * paths.dw[0]
        event = signed_event(equation, paths.end, paths.event, sign).signed(sign)
        event = Event(zeros + event.paid, zeros + event.survives)
        found = {
            "x": process.traded_rows(tf.concat([paths.first.x, paths.end.x], 1)),
            "cum": process.traded_rows(paths.cum),
            "memory": start.memory,
            "delta": sign * model.hedge(weights, None, start.t, model.features(start)).delta,
            "y": sign * model.roll_back(weights, sign, paths, final).y,
            "final": sign * final,
            "reached": event.survives,
        }
        if model.design.steps_forward:
            y0 = model.initial_value(weights, sign, paths)
            later = model.roll_forward(model.hedged_steps(weights, sign, paths), y0)
            found["own_y"] = sign * preceding(y0, later)
        elif len(model.value_steps) == model.grid.steps:
            found["own_y"] = sign * model.values_along(weights, sign, paths)
        if policy := model.exercise_policy:
            decisions, nodes = policy.along(weights, sign, paths)
            paid, survives = decisions.at_step_ends(nodes, model.grid.steps)
            event = event.then(Event(paid[0], survives[0]))
            found["exercises"] = decisions.exercises[0]
        if process.factors.are_controls:
            found["control"] = start.x[process.assets :]
        if process.quanto:
            drift = process.quanto_drift(start.t, paths.dt, start.x)
            move = process.mean_move(paths.dt, start.x, drift)
            found["forwards"] = process.traded_rows(start.x + move)
        return found | {"event": event}


def path_count(model: Model) -> int:
    return int(np.clip(_fitting(model), 256, 8192))


def _fitting(model: Model) -> int:
    return _NUMBERS_A_BLOCK // (model.equation.work_a_step() * model.grid.steps)


class FreshPaths:
    """About `path_count` paths from the spot, or else from the problem's start, for either side."""

    def __init__(self, model: Model, seed: int, from_spot: bool = True) -> None:
        self._model, self._seed, equation = model, seed, model.equation
        self._from_spot = from_spot or not equation.start
        if equation.start:  # A range of no width keeps the structure, and so the program.
            ends = [equation.process.spots] * 2 if from_spot else equation.start
            equation = replace(equation, start=(ends[0].copy(), ends[1].copy()))
        self._block = int(np.clip(_fitting(model), 1, path_count(model)))
        chunk = math.ceil(self._block / _CHUNKS_A_BLOCK)
        self._chunks = np.resize(np.arange(self._block), (math.ceil(self._block / chunk), chunk))
        self._shape = equation.process.noise_rows, model.grid.steps
        process = equation.process
        self._controls = (process.state_rows - process.assets) * process.factors.are_controls
        self._compiled = Program(_Chunk.figures, _Chunk(model, equation), model.grid.dtype)

    def _key(self, index: int) -> Array:
        return random_key(self._seed, Stream.SAMPLES, index)

    def compile(self) -> None:
        """Ahead of its use, on one chunk that is discarded."""
        model, dtype = self._model, self._model.grid.dtype
        draws = np.zeros((*self._shape, self._chunks.shape[1]), dtype)
        given = self._given(None, 0)
        arguments = model.initial_weights(0), np.array(1, dtype), self._key(0), draws, given
        if self._compiled.prepare(*arguments):
            self._compiled(*arguments)

    def _given(self, scenario: str | None, chunk: int) -> Array | None:
        if not self._controls:
            return None
        grid, shape = self._model.grid, (self._controls, 1, self._chunks.shape[1])
        u = np.random.default_rng([self._seed, Stream.SAMPLES, chunk]).random(shape)
        control = SCENARIOS[scenario or "low"](grid.starts / grid.times[-1], u)
        return np.asarray(control if scenario else control + np.nan, grid.dtype)

    def blocks(
        self, weights: Weights, side: str, scenario: str | None = None
    ) -> Iterator[Trajectories]:
        dtype, block = self._model.grid.dtype, self._block
        sign = np.array(SIGNS[side], dtype)
        for index in range(math.ceil(path_count(self._model) / block)):
            draws = normals(self._key(index), (*self._shape, block), dtype).numpy()
            chunks = [
                self._compiled(
                    weights, sign, self._key(i), draws.take(paths, -1), self._given(scenario, i)
                )
                for i, paths in enumerate(self._chunks, index * _CHUNKS_A_BLOCK)
            ]
            joined = tf.nest.map_structure(lambda *e: np.concatenate(e, -1)[..., :block], *chunks)
            yield self._joined(joined)

    def _joined(self, found: dict[str, Any]) -> Trajectories:
        equation, x, (paid, survives) = self._model.equation, found["x"], found["event"]
        paid[-1], survives[-1] = paid[-1] + survives[-1] * found["final"][0], 0
        alive = np.array([*accumulate(survives[:-1], np.multiply, initial=np.ones_like(paid[0]))])
        in_region, exercised = np.zeros((2, *paid.shape), paid.dtype)
        if policy := self._model.exercise_policy:
            in_region[policy.nodes] = found["exercises"]
            exercised[1:] = in_region[1:] * alive[:-1] * found["reached"][:-1]
        # A fixed spot is taken as given, since float32 could round it across the barrier.
        spots = equation.process.spots[:, None] if self._from_spot else x[:, 0].astype(float)
        return Trajectories(
            x,
            found["cum"],
            tuple(found["memory"]),
            np.where(alive > 0, found["delta"][: len(x)], 0),
            Event(paid, survives),
            alive * ~equation.ended_at(spots)[0],
            in_region,
            exercised,
            np.vstack([found["y"], paid[-1:]]),
            found.get("own_y", found["y"]),
            found.get("forwards", np.zeros(0)),
            found.get("control", np.zeros((0, *paid.shape))),
        )
