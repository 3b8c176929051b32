"""The discounted gradient D ∂u/∂x along each pricing path, at a cost linear in the assets.

The likelihood-ratio method differentiates a step's density and never the payoff, so digitals and
barriers do it no harm (Broadie and Glasserman 1996; Glasserman 2004, section 7.3). With the hedge
as its control variate, the estimate at step i is

    G_i = D_i k_i delta_i + R score_i.

D_i is the discount factor, or 0 once the contract has ended. R is the path's price less the mean
price. The score is the gradient of the step's log density, which is σ⁻ᵀ ΔW / Δt for a normal step.
R score_i has the mean of the error in delta_i, so a poor network costs variance. The factor k_i is
the discounted growth of a holding over the step. It is 1 unless the assets are financed at another
rate than the value, as under repo. The biases that remain are the price's own: one of order Δt, and
one from the strategy if f is not linear.

That score holds σ fixed. If σ depends on x, the chain rule has one more term, and each row's score
becomes

    score + w skew (shock score - 1),    skew = ∂ log(volatility)/∂x,    shock = σ ΔW.

With w = 1 that is the score of the discrete step, and with w = 0 that of a frozen σ. The term moves
G_i by the order of Δt, so every w has the same limit, and extrapolation removes the difference if σ
is smooth. It is therefore added only where σ has kinks, with a w that was fitted there.

The variance of G_i grows like 1 / Δt. It is therefore blended with the next step's estimate, which
the adjoint of the step carries back, as in the pathwise method (Giles and Glasserman 2006):

    Ĝ_i = s_i G_i + (1 - s_i) P_i + s_i (1 - ω_i) (P_i - D_i delta_i),
    P_i = (∂X_{i+1}/∂X_i)ᵀ Ĝ_{i+1} + D_i Δt ∂(f - f_delta · delta)/∂x.

The term in f is zero for a generator that only discounts at known rates. The model gives s_i, in
`Factors.score_share`. Where it damps a score by ω_i < 1, G_i corrects only that part of the error
in delta_i, and the last term corrects the rest. Nothing is carried back across a date of the
contract, a dividend or an exercise, since the value may be discontinuous there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.pricing.girsanov import PricedPaths, StepRecord, Strategy
from bsde_cli.solver.simulation.bridge import crossing_probabilities, log_likelihood
from bsde_cli.solver.simulation.bsde_steps import linearised
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.support.recurrence import at_times, iterate
from bsde_cli.support.tensors import Array, StepLength, Tensor, tf

# Over more than this share of the maturity, the spread of delta itself outweighs the score's noise.
_LONGEST_WINDOW = 0.6
_ROUNDING = 1e-9
# This is w. Near a kink of σ, delta missed by twice its error with 0, and by 4 times with 1.
_SKEW_WEIGHT = 0.5


class _Step(NamedTuple):
    t: Tensor
    dt: StepLength
    dw: Tensor
    at: StepRecord
    residual: Tensor  # R
    later: Tensor  # the time from the step's end to that of the last step that is blended with it
    sign: Tensor


def window(model: Model, loss: float) -> float:
    """The years over which estimates are blended. The training's `loss` stands for Var R.

    A longer window averages more scores, but adds the spread of delta itself. The two balance
    where the window's share of the maturity is about √(rows Var R / the payoff's variance).
    """
    share = (model.equation.process.state_rows * loss) ** 0.5 / model.value_spread
    return float(model.equation.contract.maturity * np.clip(share, 1e-6, _LONGEST_WINDOW))


class CrossingScores(NamedTuple):
    """The gradients of the log-likelihood of the Brownian bridge's draws."""

    in_start: Tensor
    in_end: Tensor
    in_scale: Tensor  # in the logarithm of each volatility, with both ends of the step held


def crossing_scores(
    equation: Equation, t: Tensor, dt: StepLength, dw: Tensor, at: StepRecord, sign: Tensor
) -> CrossingScores:
    process, x, scale = equation.process, at.x, tf.ones_like(at.x)
    drift = process.drift_at(t, x) + linearised(equation, t, dt, x, at.delta, at.y, sign).f_delta
    x_next = tf.stop_gradient(process.advance(t, dt, x, dw, drift))
    with tf.GradientTape() as tape:
        tape.watch((x, x_next, scale))
        found = log_likelihood(
            crossing_probabilities(equation, t, dt, x, x_next, scale), at.crossed
        )
    scores = tape.gradient(found, (x, x_next, scale), unconnected_gradients="zero")
    # Where a crossing is certain or impossible the gradient can be 0 / 0, and its limit is zero.
    return CrossingScores(*(tf.where(tf.math.is_finite(each), each, 0) for each in scores))


def _discounted_growth(model: Model, now: _Step) -> Tensor:
    """k_i. It differs from 1 by the order of Δt, so it matters only where the paths are exact and
    no second grid measures that bias."""
    equation, t, dt, at = model.equation, now.t, now.dt, now.at
    if not (equation.process.grows_exactly and equation.driver.is_tradable):
        return 1.0
    _, _, f_delta, f_y = linearised(equation, t, dt, at.x, at.delta, at.y, now.sign)
    growth = tf.math.divide_no_nan(equation.process.drift_at(t, at.x) + f_delta, at.x)
    return model.hedge.reinvested(tf.exp((growth + f_y) * dt), dt)


def _own_estimate(model: Model, now: _Step) -> tuple[Tensor, Tensor]:
    """G_i and ω_i."""
    equation, at = model.equation, now.at
    shock, score, damping, is_linear = equation.process.step_noise(now.t, now.dt, at.x, now.dw)
    # The step's own control variates are correlated with a score that is not linear in ΔW.
    uncontrolled = now.residual + at.weight * at.control
    residual = now.residual if is_linear else uncontrolled
    correction = residual * score
    if (skew := equation.process.step_skew(now.t, now.dt, at.x)) is not None:
        correction += _SKEW_WEIGHT * uncontrolled * skew * (shock * score - 1)
    if equation.contract.continuous_barriers:
        correction += (
            residual * crossing_scores(equation, now.t, now.dt, now.dw, at, now.sign).in_start
        )
    is_alive = tf.sign(at.weight)
    held = at.weight * _discounted_growth(model, now) * at.delta
    return held + is_alive * correction, damping


def _carried_back(equation: Equation, now: _Step, later: Tensor) -> Tensor:
    """The gradient of the value before a step, from the gradient after it."""
    process, at, x = equation.process, now.at, now.at.x
    with tf.GradientTape() as tape:
        tape.watch(x)
        _, f, f_delta, _ = linearised(equation, now.t, now.dt, x, at.delta, at.y, now.sign)
        moved = process.advance(now.t, now.dt, x, now.dw, process.drift_at(now.t, x) + f_delta)
        value = tf.reduce_sum(later * moved, 0)
        if not equation.driver.only_discounts or process.short_rate:
            value += at.weight * now.dt * (f - tf.reduce_sum(f_delta * at.delta, 0))
    return tape.gradient(value, x)


def _is_blended(equation: Equation) -> bool:
    """Not if any step may end the contract, nor where the adjoint would hold a control fixed."""
    return not (equation.contract.continuous_barriers or equation.process.factors.are_controls)


class Blending(NamedTuple):
    """For each step of some grids, one after another."""

    steps: Array  # how many steps' estimates go into its own; 0 if it needs none
    later: Array  # as in `_Step`


def blending(model: Model, grids: Sequence[Grid], at_all_times: bool) -> Blending:
    """Delta needs the gradient at time 0 alone, and the other Greeks need it at all times."""
    contract, policy = model.equation.contract, model.exercise_policy
    dates = np.union1d(contract.dates, contract.dividends.times)
    dates, found = np.union1d(dates, policy.schedules[0] if policy else []), []
    for grid in grids:
        ends, steps = np.searchsorted(grid.times, dates * (1 - _ROUNDING)), np.arange(grid.steps)
        blended = ends[np.searchsorted(ends, steps, "right")] - steps  # up to the next date
        if not at_all_times:
            last = min(blended[0], np.searchsorted(grid.times, _LONGEST_WINDOW * grid.times[-1]))
            blended = np.maximum((last if _is_blended(model.equation) else 1) - steps, 0)
        found.append((blended, (grid.times[steps + blended.clip(1)] - grid.times[1:])[:, None]))
    return Blending(*map(np.concatenate, zip(*found, strict=True)))


def gradients(model: Model, strategy: Strategy, paths: PricedPaths, blended: Blending) -> Tensor:
    """Ĝ as `[row, time, path]`, for the steps that need it."""
    equation, grids = model.equation, paths.grids
    kept = np.flatnonzero(blended.steps)
    parts = at_times((grids.t, grids.dt, grids.dw, paths.steps, paths.residuals), kept)
    later = at_times(blended.later, kept)
    inputs = _Step(*parts, later, paths.sign)  # type: ignore[call-arg]
    if not _is_blended(equation):
        return _own_estimate(model, inputs)[0]

    def blend(following: Tensor, now: _Step) -> Tensor:
        own, omega = _own_estimate(model, now)
        s = equation.process.factors.score_share(now.at.x, now.dt, now.later, strategy.window)
        pathwise = _carried_back(equation, now, following)
        left = tf.where(now.later > 0, s * (1 - omega), 0)
        return own + (1 - s) * (pathwise - own) + left * (pathwise - now.at.weight * now.at.delta)

    return iterate(blend, tf.zeros_like(grids.dw[:, :1]), inputs, reverse=True)
