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

Where volatility is a factor, vega is read from Ĝ_0 instead. Each result is `[grid, ..., path]`.
"""

import numpy as np

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.pricing.girsanov import PricedPaths, Strategy
from bsde_cli.solver.pricing.likelihood_ratio import (
    CrossingScores,
    crossing_scores,
    gradients,
    steps_blended,
)
from bsde_cli.solver.simulation.barrier_distance import BarrierCoordinate, extreme_of
from bsde_cli.solver.simulation.bsde_steps import linearised
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.step import at_spot
from bsde_cli.support.reads import precomputed
from bsde_cli.support.recurrence import at_times
from bsde_cli.support.tensors import Tensor, per_asset, tf

_CLEAR_OF_A_BARRIER = 4.0  # The spot lies this many deviations of the first step from any barrier.
_LEAST_FIRST_SHARE = 1e-4


def first_step_share(problem: Problem, grid: Grid) -> float:
    """The share of the first step within which no continuous barrier is reached.

    Gamma and theta are read from that step, and hold only if the value is smooth all through it.
    """
    if problem.book:
        live = (each.alone for each in problem.book.held if not each.has_ended)
        return min((first_step_share(each, grid) for each in live), default=1.0)
    if not (barriers := [each for each in problem.terms.continuous_barriers if each.start is None]):
        return 1.0
    coordinate, (t, x, _) = BarrierCoordinate(problem), at_spot(problem, 1, grid.dtype)
    b, volatility, _ = coordinate.motion(t, x)
    nearest = np.abs(
        [(b - coordinate.of_level(each.level)) / volatility for each in barriers]
    ).min()
    clear_time = (nearest / _CLEAR_OF_A_BARRIER) ** 2
    return float(np.clip(clear_time / grid.times[1], _LEAST_FIRST_SHARE, 1))


def _by_grid(problem: Problem, rows: Tensor) -> Tensor:
    """From `[row, grid, path]` to `[grid, asset, path]`."""
    return tf.transpose(problem.dynamics.traded_rows(rows), [1, 0, 2])


def delta_of(model: Model, strategy: Strategy, paths: PricedPaths) -> dict[str, Tensor]:
    """Delta alone, which needs only the first steps of each grid."""
    kept = np.flatnonzero(paths.grids.along(steps_blended, model, "window"))
    firsts = np.searchsorted(kept, paths.grids.firsts)
    at_start = at_times(gradients(model, strategy, paths, "window"), firsts)
    return {"delta": _by_grid(model.problem, at_start)}


def greeks_of(model: Model, strategy: Strategy, paths: PricedPaths) -> dict[str, Tensor]:
    """Gamma and theta, and vega and rho where they apply. Any two dates must be two steps apart."""
    problem, grids, at = model.problem, paths.grids, paths.steps
    dynamics, t, dt = problem.dynamics, grids.t, grids.lengths
    steps_left = grids.along(steps_blended, model, "maturity")
    g = gradients(model, strategy, paths, "maturity")
    c = tf.concat([g[:, 1:], g[:, -1:]], 1) - at.weight * at.delta
    shock, score, *_ = dynamics.step_noise(t, dt, at.x, grids.dw)
    b = c * shock / dt

    parts = t, dt, at.x, at.delta, at.y, g, c, score, b
    t0, dt0, x0, delta0, y0, g0, c0, score0, b0 = at_times(parts, grids.firsts)
    gamma = c0 * score0
    # The gradient after the first step is itself an average over the second. So the ratio is for
    # the second step's length, which matters where a near barrier has shortened the first.
    dt1 = at_times(dt, grids.firsts + 1)
    if (ratio := dynamics.step_gamma_ratio(t0, dt1, x0[..., :1])) is not None:
        excess = b0 * (ratio - 1)
        gamma += tf.math.divide_no_nan(excess, dynamics.local_deviation(t0, x0) ** 2)
        b0 += excess
    # f is known at the learned delta and Y, and its tangent moves it to the estimated ones.
    _, f, f_delta, f_y = linearised(problem, t0, dt0, x0, delta0, y0, paths.sign)
    of_drift = (dynamics.drift_at(t0, x0) + f_delta) * g0 - f_delta * delta0
    found = {
        "gamma": _by_grid(problem, gamma),
        "theta": -(tf.reduce_sum(of_drift + b0 / 2, 0) + f + f_y * (paths.prices - y0)),
    }
    # A step that ends on a date has no gradient after it, so the step before stands in for it.
    own, following = tf.where(steps_left > 1, dt[:, 0], 0), tf.roll(dt[:, 0], -1, 0)
    spans = own + tf.where(steps_left == 2, following, 0)
    bridge = None
    if problem.terms.continuous_barriers:
        residuals = tf.sign(at.weight) * paths.residuals
        scores = crossing_scores(problem, t, dt, grids.dw, at, paths.sign)
        bridge = CrossingScores(*(residuals * each for each in scores))
    if (vega := dynamics.factor_model.vega(g0)) is not None:
        found["vega"] = _by_grid(problem, vega)
    elif dynamics.volatility_of_each() is not None:
        terms = [(b, spans)] + ([(bridge.in_scale + bridge.in_end * shock, 1.0)] if bridge else [])
        found["vega"] = _by_grid(problem, _vega(problem, paths, g, terms))
    if has_cega(problem):
        found["cega"] = _cega(problem, paths, c, score, spans, bridge)
    if problem.generator.is_tradable():
        found["rho"] = _rho(problem, paths, g)
    return found


@precomputed
def has_cega(problem: Problem) -> bool:
    """Any other generator may depend on the correlations itself, through Z. In a book, the
    volatility of a basket that has a continuous barrier is not followed."""
    watched = [each for each in problem.trades_alone().values() if each.terms.continuous_barriers]
    if any(each.dynamics.assets > 1 and not extreme_of(each) for each in watched):
        return False
    return problem.dynamics.assets > 1 and problem.generator.only_discounts()


def _rho(problem: Problem, paths: PricedPaths, g: Tensor) -> Tensor:
    grids, at = paths.grids, paths.steps
    invested = tf.reduce_sum(problem.state(grids.t, grids.lengths, at.x, g, paths.sign).holdings, 0)
    value = tf.sign(at.weight) * (grids.at_each_step(paths.prices) - at.discounted)
    rho = grids.total(invested - value, grids.lengths[:, 0])
    if not problem.terms.pays_late:
        return rho
    # On average, the value falls over a step by what is decided at its end.
    decided = value - tf.roll(tf.where(grids.t > 0, value, 0), -1, 0)
    return rho - grids.total(decided * problem.terms.payment_lag(grids.t_next))


def _vega(
    problem: Problem, paths: PricedPaths, g: Tensor, terms: list[tuple[Tensor, Tensor]]
) -> Tensor:
    """As `[asset, grid, path]`, from derivatives in log σ and their steps' weights. Volatility also
    enters through Z in f, and through a quanto asset's drift."""
    dynamics, grids, at = problem.dynamics, paths.grids, paths.steps
    t, dt, lengths = grids.t, grids.lengths, grids.lengths[:, 0]
    if not problem.generator.only_discounts():
        terms = [*terms, (_through_z(problem, paths, g), lengths)]
    if quanto := dynamics.quanto_assets:
        drift = -per_asset(quanto.fx_loading, g) * dynamics.local_deviation(t, at.x)
        terms = [*terms, (g * drift, lengths)]
    volatility = dynamics.volatility_in_force(t + dt / 2, dynamics.traded_rows(at.x))
    return tf.add_n([grids.total(dynamics.traded_rows(each) / volatility, w) for each, w in terms])


def _cega(
    problem: Problem,
    paths: PricedPaths,
    c: Tensor,
    score: Tensor,
    spans: Tensor,
    bridge: CrossingScores | None,
) -> Tensor:
    dynamics, grids, x = problem.dynamics, paths.grids, paths.steps.x
    t, dt = grids.t, grids.lengths

    def shifted(one: Tensor, other: Tensor) -> Tensor:
        """½ oneᵀ σ E σᵀ other, which is half the change of their covariance."""
        a, b = (
            dynamics.traded_rows(dynamics.noise.unmix(dynamics.exposure(t, x, each)))
            for each in (one, other)
        )
        return (tf.reduce_sum(a, 0) * tf.reduce_sum(b, 0) - tf.reduce_sum(a * b, 0)) / 2

    cega = grids.total(shifted(c, score), spans)
    if bridge is None:
        return cega
    of_bridge, coordinate = shifted(bridge.in_end, score) * dt, BarrierCoordinate(problem)
    # The volatility of a mean or a sum rises with the correlations.
    if not (coordinate.extreme or problem.book):
        _, volatility, loading = coordinate.motion(t, x)
        a = dynamics.traded_rows(dynamics.noise.unmix(loading))
        change = (tf.reduce_sum(a, 0) ** 2 - tf.reduce_sum(a * a, 0)) / 2
        of_bridge += tf.reduce_sum(bridge.in_scale, 0) * change / volatility[0] ** 2
    return cega + grids.total(of_bridge)


def _through_z(problem: Problem, paths: PricedPaths, g: Tensor) -> Tensor:
    """D ∂f/∂log σ_j, corrected to first order for the error in the learned delta."""
    t, dt, at = paths.grids.t, paths.grids.lengths, paths.steps

    def slope(delta: Tensor) -> Tensor:
        scale = tf.ones_like(delta)
        with tf.GradientTape() as tape:
            tape.watch(scale)
            z = problem.dynamics.exposure(t, at.x, delta * scale)
            state = problem.state(t, dt, at.x, delta, paths.sign)._replace(z=z)
            f = problem.generator.value(problem.generator.condense(state), at.y) + tf.zeros_like(
                at.y
            )
        return tape.gradient(f, scale, unconnected_gradients="zero")

    half_error = (tf.math.divide_no_nan(g, at.weight) - at.delta) / 2
    correction = slope(at.delta + half_error) - slope(at.delta - half_error)
    return at.weight * (slope(at.delta) + correction)
