"""Fresh paths under the model's own drift, with the learned hedge and exercise policy applied.

The back-test and the plots are made from them. They are NumPy arrays, and set no price.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.action import Event, Memory
from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.solver.model.model import SIGNS, Model
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.simulation.late_payments import signed_event
from bsde_cli.solver.simulation.paths import Paths, simulate
from bsde_cli.solver.simulation.random_numbers import Stream, random_key
from bsde_cli.support.recurrence import at_times
from bsde_cli.support.tensors import Array, tf

_NUMBERS_A_CHUNK = 2**22  # Python's time goes with the steps, so few large chunks are quickest.
_NUMBERS_AT_ONCE = 2**19


class Trajectories(NamedTuple):
    """Signs are those of the side's price: the lower side's are flipped back."""

    x: Array  # the assets, [asset, time + 1, path]
    cum: Array  # the same at the end of each step, before any payout
    memory: Memory  # at the beginning of each step
    delta: Array  # [asset, time, path]
    event: Event  # at the end of each step; the last pays all that is left, and ends the contract
    in_region: Array  # [time, path]: whether the policy exercises as each step begins, if it can
    exercised: Array  # the same, for a contract that is alive then
    y: Array | None  # [time + 1, path], rolled back; the last is what maturity pays
    ends_at_once: Array  # [path]: whether it starts at or beyond a continuous knock-out barrier
    forwards: Array  # of the quanto assets for each step's end, like `cum`; empty if there are none

    @property
    def alive(self) -> Array:
        """1 where the contract is in force during a step and 0 elsewhere, as `[time, path]`."""
        return _alive(self.event.survives) * ~self.ends_at_once


def _alive(survives: Array) -> Array:
    return np.vstack([np.ones_like(survives[:1]), survives[:-1].cumprod(0)])


def _deltas(model: Model, weights: Weights, points: Point, alive: Array) -> Array:
    """The hedge along the paths. A few times are taken at once, to stay in the cache, and paths on
    which the contract has already ended are left at zero."""
    assets, (steps, count) = model.equation.process.assets, alive.shape
    found = np.zeros((assets, steps, count), points.x.dtype.name)
    work = model.equation.work_a_step() * alive.size
    for times in np.array_split(np.arange(steps), min(-(-work // _NUMBERS_AT_ONCE), steps)):
        if not len(kept := np.flatnonzero(alive[times[0]])):
            break
        t, *state = at_times(points, times)
        now = Point(t, *tf.nest.map_structure(partial(tf.gather, indices=kept, axis=-1), state))
        delta = model.hedge(weights, times, t, model.features(now)).delta[:assets]
        found[:, times[:, None], kept] = delta
    return found


def fresh_paths(model: Model, seed: int, count: int, from_spot: bool) -> Iterator[Paths]:
    """About `count` paths, in chunks. They serve both sides."""
    equation, grid = model.equation, model.grid
    chunk = int(np.clip(_NUMBERS_A_CHUNK // (equation.work_a_step() * grid.steps), 1, count))
    for index in range(-(-count // chunk)):
        key = random_key(seed, Stream.SAMPLES, index)
        yield simulate(equation, grid, key, chunk, from_spot)


def trajectories(
    model: Model, weights: Weights, side: str, paths: Paths, from_spot: bool, with_y: bool
) -> Trajectories:
    equation, sign, (_, steps, count) = model.equation, SIGNS[side], paths.dw.shape
    assets = equation.process.assets
    weights = {name: tf.constant(values) for name, values in weights.items()}
    start, final = paths.start, sign * model.final_payment(sign, paths)
    event = signed_event(equation, paths.end, paths.event, sign).signed(sign)
    in_region, exercised = np.zeros((2, steps, count))
    paid, survives = (np.zeros_like(in_region) + np.asarray(part) for part in event)
    if policy := model.exercise_policy:
        reached = survives[:-1]
        decisions, nodes = policy.along(weights, sign, paths)
        in_region[nodes] = decisions.exercises[0]
        chosen = (part[0].numpy() for part in decisions.at_step_ends(nodes, steps))
        paid, survives = Event(paid, survives).then(Event(*chosen))
        exercised[1:] = in_region[1:] * _alive(survives)[:-1] * reached
    paid[-1], survives[-1] = paid[-1] + survives[-1] * final[0].numpy(), 0
    y = None
    if with_y:
        rolled = model.roll_back(weights, sign, paths, sign * final).y
        y = np.vstack([sign * rolled, paid[-1:]])
    delta = _deltas(model, weights, start, _alive(survives))
    x = np.concatenate([start.x[:assets, :1], paths.end.x[:assets]], 1)
    memory = tuple(map(np.asarray, start.memory))
    cum, event = paths.cum[:assets].numpy(), Event(paid, survives)
    # A fixed spot is taken as given, since float32 could round it across the barrier.
    spots = x[:, 0] if equation.start and not from_spot else equation.process.spots[:, None]
    ends_at_once = np.broadcast_to(equation.ended_at(np.asarray(spots, float))[0], count)
    forwards, process = np.zeros(0), equation.process
    if process.quanto:
        drift = process.quanto_drift(start.t, paths.dt, start.x)
        move = process.mean_move(paths.dt, start.x, drift)
        forwards = (start.x + move)[:assets].numpy()
    return Trajectories(
        x, cum, memory, sign * delta, event, in_region, exercised, y, ends_at_once, forwards
    )
