"""A small unhedged simulation that sets every scale and the starting Y0."""

from functools import partial

import numpy as np

from bsde_cli.errors import DivergedError, InputError
from bsde_cli.problem.problem import Problem
from bsde_cli.recurrence import iterate
from bsde_cli.solver.features import Scales, features_for
from bsde_cli.solver.paths import Grid, Paths, Stream, random_key, simulate
from bsde_cli.solver.plan import Plan
from bsde_cli.solver.steps import taylor_step
from bsde_cli.tensors import Tensor, tf

_NUMBERS = 2**21
_RESOLVED_MOVE = 100  # a step must move an asset by this many units in the last place


def run_pilot(problem: Problem, plan: Plan) -> Scales:
    assets = problem.dynamics.assets
    grid = Grid(problem.payoff.maturity, min(plan.time_steps, max(16, 2048 // assets)), plan.dtype)
    count = int(np.clip(_NUMBERS // (assets * grid.steps), 256, 8192))
    paths = simulate(problem, grid, random_key(plan.seed, Stream.PILOT, 0), count)
    payoff = problem.payoff.value(paths.x_next[:, -1:])
    _check(problem, plan, grid, paths, payoff)

    values = payoff.numpy().astype(float)
    spread = max(values.std(), 1e-3 * np.abs(values).mean())
    scales = features_for(problem, {}).measure(paths, grid.dt, spread)
    at_start = features_for(problem, scales)(grid.times[:1], paths.x[:, :1].numpy())
    return scales | {
        "value_spread": np.array(spread),
        "paying_share": np.mean(values != 0),
        "pilot_y0": _unhedged_values(problem, grid, paths, payoff),
        "initial_sketch": np.mean(at_start.sketch()),
    }


def _unhedged_values(problem: Problem, grid: Grid, paths: Paths, payoff: Tensor) -> Tensor:
    """The mean roll-back of g and of -g, side by side along the path axis."""
    x = tf.tile(paths.x, [1, 1, 2])
    state = problem.generator.condense(problem.state(paths.t, grid.dt, x, tf.zeros_like(x)))
    terminal = tf.concat([payoff, -payoff], 1)
    shape = problem.generator.value(state, tf.zeros_like(x[0])).shape
    if len(shape) != 2:
        raise InputError(
            f"generator: value() must return [time, path] but returned the shape {shape}; "
            "sum over axis 0, the assets"
        )
    step = partial(taylor_step, problem.generator, grid.dt)
    y = iterate(step, terminal, (state, tf.zeros_like(x[0])), reverse=True)
    # One side of a nonlinear equation may blow up while the side that was asked for does not.
    means = y[0].numpy().reshape(2, -1).mean(1, dtype=float)
    return np.where(np.isfinite(means), means, terminal.numpy().reshape(2, -1).mean(1))


def _check(problem: Problem, plan: Plan, grid: Grid, paths: Paths, payoff: Tensor) -> None:
    count = paths.x.shape[-1]
    if tuple(payoff.shape) != (1, count):
        raise InputError(
            f"payoff: value() must turn [asset, time, path] into [time, path], but turned "
            f"({problem.dynamics.assets}, 1, {count}) into {payoff.shape}"
        )
    for name, values in (("dynamics", paths.x_next), ("payoff", payoff)):
        if not np.isfinite(values).all():
            raise DivergedError(
                f"{name}: NaN or infinity before the first batch. Check its formulas, or try more "
                "time_steps or dtype=float64."
            )
    if not np.any(payoff):
        raise InputError(
            f"payoff: zero on all {count} pilot paths, so simulation cannot price it. "
            "Check the strikes against dynamics.spot."
        )
    move = np.abs(paths.x_next - paths.x).mean((1, 2)) * (grid.steps / plan.time_steps) ** 0.5
    last_place = np.finfo(plan.dtype).eps * np.abs(paths.x).mean((1, 2))
    if np.any((move > 0) & (move < _RESOLVED_MOVE * last_place)) or not move.any():
        raise InputError(
            f"payoff.maturity and dynamics.volatility move the assets too little in a step for "
            f"{plan.dtype}. Use fewer time_steps or dtype=float64."
        )
