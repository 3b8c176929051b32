"""Each path's estimates of the Greeks, from the gradients Ĝ_i of `likelihood_ratio`.

Delta is Ĝ_0. For the others, let C_i = Ĝ_{i+1} - D_i delta_i be the gradient's change over step i.
For a normal step, Stein's lemma (Stein 1981) turns its covariance with the step's noise into second
derivatives. With Γ the Hessian of u, and for each row j:

    gamma_j = E C_0j score_0j,
    B_ij    = C_ij shock_ij / Δt,    which has the mean D_i (σ σᵀ Γ)_jj,
    vega_j  = E Σ_i B_ij Δt / volatility_j,    the gamma profit of a higher volatility,
    theta   = -(μ · delta + Σ_j B_0j / 2 + f),    from the pricing PDE at time 0,
    rho     = E Σ_i (Ĝ_i · X_i - D_i u_i) Δt,    the interest on what the hedge borrows.

Gamma and B_0 are thus averages over the end of the first step. If σ has a kink near the spot, the
average is biased by the order of √Δt. With the ratio from `Dynamics.step_gamma_ratio`, B_0j then
gains excess_j = (ratio_j - 1) B_0j, and gamma_j gains excess_j / (σ σᵀ)_jj.

A quanto asset adds to vega the change of its drift, and borrows nothing at home. A payment that is
made late adds -lag times its value to rho.

Cega is the derivative in a shift of all correlations. Let R be their matrix, and E have ones where
R has a correlation. The shift moves the step's independent increments by ½ R^-½ E R^-½ ΔW, and

    cega    = E Σ_i C_i · (the move of X that follows).

Under a band, each step's part of vega goes to the end that the worst case takes. The true worst
case moves with any input, but that changes an optimum only at second order.

Where volatility is a factor, vega is read from Ĝ_0 instead. Each result is `[grid, ..., path]`.
"""

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.fbsde.processes.factors import StepGradients
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.pricing.girsanov import PricedPaths, Strategy
from bsde_cli.solver.pricing.likelihood_ratio import (
    Blending,
    CrossingScores,
    crossing_scores,
    gradients,
)
from bsde_cli.solver.pricing.risk import ChainRule, Parts
from bsde_cli.solver.simulation.barrier_distance import BarrierCoordinate
from bsde_cli.solver.simulation.bsde_steps import linearised
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.step import at_spot
from bsde_cli.support.recurrence import at_times
from bsde_cli.support.tensors import Tensor, per_asset, tf

_CLEAR_OF_A_BARRIER = 4.0  # The spot lies this many deviations of the first step from any barrier.
_LEAST_FIRST_SHARE = 1e-4


def first_step_share(equation: Equation, grid: Grid) -> float:
    """The share of the first step within which no continuous barrier is reached.

    Gamma and theta are read from that step, and hold only if the value is smooth all through it.
    """
    if not (barriers := [each for each in equation.contract.own_barriers if each.start is None]):
        live = (each.alone for each in equation.contract.held if not each.has_ended)
        return min((first_step_share(each, grid) for each in live), default=1.0)
    coordinate, (t, x, _) = BarrierCoordinate(equation), at_spot(equation, 1, grid.dtype)
    b, volatility, _ = coordinate.motion(t, x)
    nearest = np.abs(
        [(b - coordinate.of_level(each.level, x.dtype)) / volatility for each in barriers]
    ).min()
    clear_time = (nearest / _CLEAR_OF_A_BARRIER) ** 2
    return float(np.clip(clear_time / grid.times[1], _LEAST_FIRST_SHARE, 1))


def _by_grid(equation: Equation, rows: Tensor) -> Tensor:
    """From `[row, grid, path]` to `[grid, asset, path]`."""
    return tf.transpose(equation.process.traded_rows(rows), [1, 0, 2])


def delta_of(
    model: Model, blended: Blending, strategy: Strategy, paths: PricedPaths
) -> dict[str, Tensor]:
    """Delta alone, which needs only the first steps of each grid."""
    kept = np.flatnonzero(blended.steps)
    firsts = np.searchsorted(kept, paths.grids.firsts)
    at_start = at_times(gradients(model, strategy, paths, blended), firsts)
    return {"delta": _by_grid(model.equation, at_start)}


def greeks_of(
    model: Model, blended: Blending, chain: ChainRule | None, strategy: Strategy, paths: PricedPaths
) -> dict[str, Tensor]:
    """Gamma and theta, and vega and rho where they apply. Any two dates must be two steps apart."""
    equation, grids, at = model.equation, paths.grids, paths.steps
    process, t, dt = equation.process, grids.t, grids.lengths
    steps_left, g = blended.steps, gradients(model, strategy, paths, blended)
    c = tf.concat([g[:, 1:], g[:, -1:]], 1) - at.weight * at.delta
    shock, score, *_ = process.step_noise(t, dt, at.x, grids.dw)
    b = c * shock / dt

    parts = t, dt, at.x, at.delta, at.y, g, c, score, b
    t0, dt0, x0, delta0, y0, g0, c0, score0, b0 = at_times(parts, grids.firsts)
    gamma = c0 * score0
    # The gradient after the first step is itself an average over the second. So the ratio is for
    # the second step's length, which matters where a near barrier has shortened the first.
    dt1 = at_times(dt, grids.firsts + 1)
    if (ratio := process.step_gamma_ratio(t0, dt1, x0[..., :1])) is not None:
        excess = b0 * (ratio - 1)
        gamma += tf.math.divide_no_nan(excess, process.local_deviation(t0, x0) ** 2)
        b0 += excess
    # f is known at the learned delta and Y, and its tangent moves it to the estimated ones.
    _, f, f_delta, f_y = linearised(equation, t0, dt0, x0, delta0, y0, paths.sign)
    of_drift = (process.drift_at(t0, x0) + f_delta) * g0 - f_delta * delta0
    found = {
        "gamma": _by_grid(equation, gamma),
        "theta": -(tf.reduce_sum(of_drift + b0 / 2, 0) + f + f_y * (paths.prices - y0)),
    }
    # A step that ends on a date has no gradient after it, so the step before stands in for it.
    own, following = tf.where(steps_left > 1, dt[:, 0], 0), tf.roll(dt[:, 0], -1, 0)
    spans = own + tf.where(steps_left == 2, following, 0)
    bridge = None
    if equation.contract.continuous_barriers:
        residuals = tf.sign(at.weight) * paths.residuals
        scores = crossing_scores(equation, t, dt, grids.dw, at, paths.sign)
        bridge = CrossingScores(*(residuals * each for each in scores))
    in_scale = b * spans[:, None] + (bridge.in_scale + bridge.in_end * shock if bridge else 0)
    in_scale = _with_other_effects(equation, paths, g, in_scale)
    if (vega := process.factors.vega(g0)) is not None:
        found["vega"] = _by_grid(equation, vega)
    elif process.volatility is not None:
        vegas = in_scale / process.volatility_in_force(t + dt / 2, at.x)
        found["vega"] = _by_grid(equation, grids.total(vegas))
        if band := process.band:
            found["vega_high"] = _by_grid(equation, grids.total(vegas * band.shares(at.x)))
            found["vega_low"] = found["vega"] - found["vega_high"]
    if has_cega(equation):
        found["cega"] = _cega(equation, paths, c, score, spans, bridge)
    if not equation.driver.is_tradable:
        return found
    in_rates, in_later_rates = _interest(equation, paths, g)
    found["rho"] = grids.total(tf.reduce_sum(in_rates, 0))
    if lags := equation.contract.lags:
        found["rho"] += grids.total(tf.reduce_sum(in_later_rates, 0) * lags.at(grids.t_next))
    if chain:
        x, known = process.traded_rows(at.x), at.weight * at.delta
        surprise = c * (spans[:, None] / dt) + (bridge.in_end if bridge else 0)
        change = linearised(equation, t, dt, at.x, at.delta, at.y, paths.sign).f_delta
        step = StepGradients(t, dt, at.x, grids.dw, change, g, known, surprise)
        deviation = process.traded_rows(process.local_deviation(t + dt / 2, at.x))
        of_moves = Parts(
            x,
            in_volatility=tf.math.divide_no_nan(in_scale * x, deviation),
            in_parameters=process.factors.in_parameters(step),
            in_yield=-process.traded_rows(g) * x * dt,
            in_rates=in_rates,
            in_later_rates=in_later_rates,
        )
        found["risk"] = chain(grids, of_moves)
    return found


def has_cega(equation: Equation) -> bool:
    """Any other generator may depend on the correlations itself, through Z. In a book, the
    volatility of a basket that has a continuous barrier is not followed."""
    watched = [each.alone for each in equation.contract.held if each.contract.continuous_barriers]
    if any(each.process.assets > 1 and not each.claim.extreme for each in watched):
        return False
    return equation.process.assets > 1 and equation.driver.only_discounts


def _interest(equation: Equation, paths: PricedPaths, g: Tensor) -> tuple[Tensor, Tensor]:
    """Each step's part of the derivative in each account's rate, as `[account, time, path]`. The
    second is for each year by which what the step decides is paid late, or else None."""
    grids, at, accounts = paths.grids, paths.steps, equation.driver.accounts
    assert accounts
    held, estimated = (
        equation.state(grids.t, grids.lengths, at.x, each, paths.sign).holdings
        for each in (at.delta, g)
    )
    value = tf.sign(at.weight) * (grids.at_each_step(paths.prices) - at.discounted)
    during = accounts.principals((at.y, held), (value, estimated)) * grids.lengths
    if not equation.contract.lags:
        return during, None
    # On average, the value falls over a step by what is decided at its end.
    decided = value - tf.roll(tf.where(grids.t > 0, value, 0), -1, 0)
    return during, accounts.principals((at.y, 0 * held), (decided, 0 * held))


def _with_other_effects(
    equation: Equation, paths: PricedPaths, g: Tensor, in_scale: Tensor
) -> Tensor:
    """Each step's part of the derivative in log σ, for the assets alone. Volatility also enters
    through Z in f, and through a quanto asset's drift."""
    process, t, dt, x = equation.process, paths.grids.t, paths.grids.lengths, paths.steps.x
    if not equation.driver.only_discounts:
        in_scale += _through_z(equation, paths, g) * dt
    if quanto := process.quanto:
        in_scale -= g * per_asset(quanto.fx_loading, g) * process.local_deviation(t, x) * dt
    return process.traded_rows(in_scale)


def _cega(
    equation: Equation,
    paths: PricedPaths,
    c: Tensor,
    score: Tensor,
    spans: Tensor,
    bridge: CrossingScores | None,
) -> Tensor:
    process, grids, x = equation.process, paths.grids, paths.steps.x
    t, dt = grids.t, grids.lengths

    def shifted(one: Tensor, other: Tensor) -> Tensor:
        """½ oneᵀ σ E σᵀ other, which is half the change of their covariance."""
        a, b = (
            process.traded_rows(process.noise_at(x).unmix(process.exposure(t, x, each)))
            for each in (one, other)
        )
        return (tf.reduce_sum(a, 0) * tf.reduce_sum(b, 0) - tf.reduce_sum(a * b, 0)) / 2

    cega = grids.total(shifted(c, score), spans)
    if bridge is None:
        return cega
    of_bridge, coordinate = shifted(bridge.in_end, score) * dt, BarrierCoordinate(equation)
    # The volatility of a mean or a sum rises with the correlations.
    if equation.contract.own_barriers and not coordinate.extreme:
        _, volatility, loading = coordinate.motion(t, x)
        a = process.traded_rows(process.noise_at(x).unmix(loading))
        change = (tf.reduce_sum(a, 0) ** 2 - tf.reduce_sum(a * a, 0)) / 2
        of_bridge += tf.reduce_sum(bridge.in_scale, 0) * change / volatility[0] ** 2
    return cega + grids.total(of_bridge)


def _through_z(equation: Equation, paths: PricedPaths, g: Tensor) -> Tensor:
    """D ∂f/∂log σ_j, corrected to first order for the error in the learned delta."""
    t, dt, at = paths.grids.t, paths.grids.lengths, paths.steps

    def slope(delta: Tensor) -> Tensor:
        scale = tf.ones_like(delta)
        with tf.GradientTape() as tape:
            tape.watch(scale)
            z = equation.process.exposure(t, at.x, delta * scale)
            state = equation.state(t, dt, at.x, delta, paths.sign)._replace(z=z)
            f = equation.driver.value(equation.driver.condense(state), at.y) + tf.zeros_like(at.y)
        return tape.gradient(f, scale, unconnected_gradients="zero")

    half_error = (tf.math.divide_no_nan(g, at.weight) - at.delta) / 2
    correction = slope(at.delta + half_error) - slope(at.delta - half_error)
    return at.weight * (slope(at.delta) + correction)
