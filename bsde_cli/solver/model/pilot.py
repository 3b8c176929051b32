"""A small unhedged simulation that sets every scale and the starting Y0."""

import numpy as np

from bsde_cli.problem.contracts.clause import Event
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.design import Design
from bsde_cli.solver.model.features import features_for
from bsde_cli.solver.model.features.base import Scales
from bsde_cli.solver.model.grid import Grid
from bsde_cli.solver.model.paths import Paths, Stream, random_key, simulate
from bsde_cli.solver.model.steps import Trades, backward, linearised
from bsde_cli.support.errors import DivergedError, InputError
from bsde_cli.support.recurrence import iterate
from bsde_cli.support.tensors import Array, Tensor, tf

_NUMBERS = 2**21
_FEW_STEPS = 16
_OFTEN = 0.1
RESOLVED_MOVE = 100  # a step must move an asset by this many units in the last place


def run_pilot(problem: Problem, design: Design) -> Scales:
    assets, trained = problem.dynamics.assets, design.grid
    most = _FEW_STEPS if design.training_grid.graded else max(_FEW_STEPS, 2048 // assets)
    grid = Grid.through(trained.dates, min(trained.steps, most), trained.dtype)
    count = int(np.clip(_NUMBERS // (assets * grid.steps), 256, 8192))
    paths = simulate(problem, grid, random_key(design.seed, Stream.PILOT, 0), count)
    _check_shape(problem, paths)
    event, final = paths.event, problem.terms.final_payment(paths.last)
    values = _all_payments(event, final, grid.steps)
    if problem.terms.has_choice:
        offers = problem.terms.offer(paths.end).numpy()
        # All that is paid may be paid early.
        values = values if np.mean(values != 0) > _OFTEN else offers.max(0).astype(float)
    _check_numbers(problem, trained, grid, paths, values)

    spread = max(values.std(), 1e-3 * np.abs(values).mean()) or 1.0
    scales = features_for(problem, {}, design.tuned).measure(paths, spread)
    if problem.terms.has_choice:
        scales["offer_centre"] = offers.mean(dtype=float)
    features = features_for(problem, scales, design.tuned)
    at_start = features(tf.nest.map_structure(np.asarray, paths.first))
    return scales | {
        "value_spread": np.array(spread),
        "paying_share": np.array(np.mean(values != 0) if problem.settlement is None else 1.0),
        "pilot_y0": _unhedged_values(problem, paths, event, final),
        "steers": np.array(design.tuned and _hedge_moves_the_drift(problem, paths, spread)),
        "initial_sketch": np.asarray(np.mean(at_start.sketch())),
    }


def _hedge_moves_the_drift(problem: Problem, paths: Paths, spread: float) -> bool:
    """By more than a choice between interest rates does."""
    if problem.generator.only_discounts():
        return False
    t, x, _ = paths.last
    delta = problem.dynamics.score(t, x, paths.dw[:, :1]) * spread
    return bool(np.any(linearised(problem, t, 1.0, x, delta, 0 * x[0] + spread).steer))


def _all_payments(event: Event, final: Tensor, steps: int) -> Array:
    """Their sum along each path."""
    total = np.asarray(final[0], float)
    paid, survives = (np.broadcast_to(part, (steps, len(total))) for part in event)
    for step in reversed(range(steps)):
        total = Event(paid[step], survives[step]).before(total)
    return np.asarray(total, float)


def _unhedged_values(problem: Problem, paths: Paths, event: Event, final: Tensor) -> Array:
    """The mean roll-back of the contract and of its negative, side by side along the path axis."""
    x = tf.tile(paths.start.x, [1, 1, 2])
    zeros = tf.zeros_like(x[0])
    state = problem.state(paths.start.t, paths.dt, x, tf.zeros_like(x))
    state = problem.generator.condense(state)
    shape = problem.generator.value(state, zeros).shape
    if len(shape) != 2:
        raise InputError(
            f"generator: value() must return [time, path] but returned the shape {shape}; "
            "sum over axis 0, the assets"
        )
    if problem.terms.acts_early:
        event = Event(tf.concat([event.paid, -event.paid], 1), tf.tile(event.survives, [1, 2]))
    terminal, trades = tf.concat([final, -final], 1), Trades(paths.dt, state, zeros, event)
    y = iterate(backward("taylor", problem.generator), terminal, trades, reverse=True)
    # One side of a nonlinear equation may blow up while the side that was asked for does not.
    means = y[0].numpy().reshape(2, -1).mean(1, dtype=float)
    unrolled = terminal.numpy().reshape(2, -1).mean(1)
    return np.asarray(np.where(np.isfinite(means), means, unrolled))


def _check_shape(problem: Problem, paths: Paths) -> None:
    x = problem.dynamics.traded_rows(paths.last.x)
    if (shape := problem.payoff.value(x).shape) != x.shape[1:]:
        raise InputError(
            f"payoff: value() must turn [asset, time, path] into [time, path], but turned "
            f"{x.shape} into {shape}"
        )


def _check_numbers(
    problem: Problem, trained: Grid, grid: Grid, paths: Paths, payments: Array
) -> None:
    for name, values in (("dynamics", paths.end.x), ("payoff", payments)):
        if not np.isfinite(values).all():
            raise DivergedError(
                f"{name}: NaN or infinity before the first batch. Check its formulas, or try more "
                "time_steps or dtype=float64."
            )
    if not np.any(payments) and problem.settlement is None:
        raise InputError(
            f"payoff: zero on all {len(payments)} pilot paths, so simulation cannot price it. "
            "Check its strikes and levels against dynamics.spot."
        )
    before, after = map(problem.dynamics.traded_rows, (paths.start.x, paths.cum))
    move = np.abs(after - before).mean((1, 2)) * (grid.steps / trained.steps) ** 0.5
    last_place = np.finfo(grid.dtype).eps * np.abs(before).mean((1, 2))
    if np.any((move > 0) & (move < RESOLVED_MOVE * last_place)) or not move.any():
        raise InputError(
            f"payoff.maturity and dynamics.volatility move the assets too little in a step for "
            f"{grid.dtype}. Use fewer time_steps or dtype=float64."
        )
