"""Whether the Euler scheme and the roll-back are stable, as probed on the equation's formulas."""

import math

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.fbsde.processes.base import GivenProcess
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.step import at_spot
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, Tensor, numpy_for_tensorflow, tf
from bsde_cli.support.trees import flattened

_PROBES = 128
_MOST_DOUBLINGS = 4
# On the HJB equation at strength 50, |∂f/∂z|² T is about 50. The error was 0.5% with 50 steps, and
# 0.2% with 200.
_STEPS_A_UNIT_OF_DRIFT, _MOST_FOR_THE_DRIFT = 10, 400
_COARSEST_SHARE = 1 / 8  # Training may halve the steps, and pricing's coarsest grid has a quarter.
_LEVELS = 10.0 ** np.arange(7)  # of |Y|, as multiples of the payoff's size


def is_stable(equation: Equation, grid: Grid) -> bool:
    """Whether no Euler step under a user's drift overshoots, on any of a few simulated paths.

    The test is μ(x) · (μ(x) + μ(x + 2 μ Δt)) ≥ 0. For μ = -a x, it says that a Δt ≤ 1.
    """
    process, rng = equation.process, np.random.default_rng(0)
    if not (isinstance(process, GivenProcess) or process.user_drift or process.coupling):
        return True
    x = at_spot(equation, _PROBES, grid.dtype).x
    for t, dt in zip(grid.starts, grid.lengths[:, 0].tolist(), strict=True):
        t = tf.constant(t[None])
        mu = process.drift_at(t, x) + tf.zeros_like(x)
        turned = tf.reduce_sum(mu * (mu + process.drift_at(t, x + 2 * dt * mu)), 0)
        if np.any(turned < 0):
            return False
        dw = rng.standard_normal((process.noise_rows, 1, _PROBES)) * dt**0.5
        x = process.advance(t, dt, x, tf.constant(dw, x.dtype), mu)
    return True


def _probes(equation: Equation, dtype: str) -> tuple[Tensor, Tensor, Tensor]:
    """Times, states that paths may reach by then, and further normal draws."""
    process, rng = equation.process, np.random.default_rng(0)
    t = tf.constant(equation.contract.maturity * np.array([[0.1], [0.5], [0.9]]), dtype)
    draws = tf.constant(rng.standard_normal((2, process.noise_rows, 3, _PROBES)), dtype)
    x = equation.point_at(0, process.spots[:, None], dtype).x + tf.zeros((1, 3, _PROBES), dtype)
    moved = x + process.shock(t, x, draws[0] * tf.sqrt(t))
    return t, tf.maximum(moved, x / 4) if process.positive else moved, draws[1]


def checked_payoff(equation: Equation, state: Tensor) -> Tensor:
    x = equation.process.traded_rows(state)
    if (g := equation.claim.value(x)).shape != x.shape[1:]:
        raise InputError(
            f"payoff: value() must turn [asset, time, path] into [time, path], but turned "
            f"{x.shape} into {g.shape}"
        )
    return g


def _f(equation: Equation, t: Tensor, x: Tensor, y: Tensor, delta: Tensor) -> Array:
    state = equation.state(t, equation.contract.maturity / 100, x, delta)
    f = np.asarray(equation.driver.value(equation.driver.condense(state), y), float)
    if f.ndim != 2 or any(
        size not in (1, whole) for size, whole in zip(f.shape, y.shape, strict=True)
    ):
        raise InputError(
            f"generator: value() must return [time, path] but returned the shape {f.shape}; "
            "sum over axis 0, the assets"
        )
    return f


def _drift_of_the_generator(equation: Equation, dtype: str) -> float:
    """About |∂f/∂z|² T, at a z that carries the payoff's variance."""
    process, maturity = equation.process, equation.contract.maturity
    if equation.driver.only_discounts or process.short_rate:
        return 0.0
    with numpy_for_tensorflow(not flattened(equation).is_opaque), np.errstate(all="ignore"):
        t, x, draws = _probes(equation, dtype)
        g = checked_payoff(equation, x)
        z = float(np.std(np.asarray(g)[-1])) / maturity**0.5
        delta = process.score(t, x, draws) * (z / process.noise_rows**0.5)
        rise = _f(equation, t, x, g, 1.1 * delta) - _f(equation, t, x, g, delta)
        f_z = rise / (0.1 * z)
        return float(np.nan_to_num(np.median(f_z**2) * maturity, posinf=0))


def stable_time_steps(equation: Equation, steps: int, dtype: str) -> int:
    """Raised until the drift that pricing adds is resolved, and then until every grid is stable."""
    wanted = _STEPS_A_UNIT_OF_DRIFT * _drift_of_the_generator(equation, dtype)
    steps = max(steps, min(round(wanted), _MOST_FOR_THE_DRIFT))
    for _ in range(_MOST_DOUBLINGS):
        coarsest = Grid.through(equation.dates(), math.ceil(_COARSEST_SHARE * steps), dtype)
        if is_stable(equation, coarsest.respaced(graded=True)):
            break
        steps *= 2
    return steps


def may_blow_up(equation: Equation, dtype: str) -> bool:
    """Whether ∂f/∂y grows without bound. A rolled-back Y then solves an equation of Riccati's kind,
    with noise, and is infinite on some paths. A falling f, such as y - y³, does no harm."""
    if equation.driver.only_discounts:
        return False
    with numpy_for_tensorflow(not flattened(equation).is_opaque), np.errstate(all="ignore"):
        t, x, draws = _probes(equation, dtype)
        g = np.abs(checked_payoff(equation, x))
        delta, slopes = draws[:1] + tf.zeros_like(x), []
        for level in (1 + np.nanmax(g, initial=0)) * _LEVELS:
            y = tf.constant(level * np.resize([1, -1], x.shape[1:]), dtype)
            near, far = (_f(equation, t, x, each, delta) for each in (y, 2 * y))
            rise = np.where(np.isinf(far), far, far - near)
            slopes.append(np.nanmax(rise / np.asarray(y), initial=0))
    bounded = 2 * max(*slopes[:-1], 1 / equation.contract.maturity)
    return bool(np.isinf(slopes).any() or slopes[-1] > bounded)
