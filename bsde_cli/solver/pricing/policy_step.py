"""The time-step bias of a policy of borrowing and lending, measured on one grid.

Where the paths are exact, the discounted payments have only one bias: the policy keeps its rates
for a whole step. A coarser grid is then the same as a policy that chooses on every k-th step only.

Let Δf_delta and Δf_y be the change of drift and of discounting that such a stale choice makes. By
Girsanov's theorem, and to first order in them, the likelihood ratio of the stale policy's paths is
1 + L, and the price changes by E C:

    L = Σ_i Δf_delta_i · score_i Δt_i,
    C = Σ_i (Δf_delta_i · D_i delta_i + Δf_y_i D_i u_i) Δt_i + R L.

The symbols are those of `likelihood_ratio`, and D_i u_i is what the path goes on to pay. Delta then
changes by E C score_0, and a probability E h by E h L. All hold for any networks. The sums are zero
except where the choice switches, so they have far less variance than the difference between two
simulations, each with a hedging error of its own.

Richardson's extrapolation 2 V_1 - V_2 of the prices V_k removes the bias of order Δt. What it
lacks of the limit is a share of the second difference 2 V_1 - 3 V_2 + V_4, and is added too. That
matters where the cash changes sign near the spot, as for the paper's straddle.
"""

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.pricing.girsanov import PricedPaths, Strategy
from bsde_cli.solver.simulation.bsde_steps import linearised
from bsde_cli.support.recurrence import at_times
from bsde_cli.support.tensors import Tensor, tf

SPACINGS = (4, 2, 1)  # the values of k, coarsest first

# The share of the second difference. A bias of order Δt² gives 1/3. In the first four steps, paths
# that begin where the cash changes sign lose by the error of a left Riemann sum of √t, which gives
# 0.68.
_SHARE_LATER, _SHARE_AT_FIRST = 1 / 3, 0.68


def _centred(values: Tensor) -> Tensor:
    return values - tf.reduce_mean(values, -1, keepdims=True)


def with_stale_policies(
    equation: Equation, strategy: Strategy, paths: PricedPaths, figures: dict[str, Tensor]
) -> dict[str, Tensor]:
    """From `[1, ..., path]` on one grid to `[spacing, ..., path]`.

    The figures are `discounted`, `delta` and any probabilities. Each interval of the grid must
    have a number of steps that every k divides. The further figure `beyond_richardson` is what
    the extrapolated price lacks, as `[1, path]`.
    """
    grids, at = paths.grids, paths.steps
    t, dt, is_alive = grids.t, grids.lengths, tf.sign(at.weight)
    score = equation.process.step_noise(t, dt, at.x, grids.dw).score

    def sums(k: int) -> Tensor:
        """The rates are today's. Only the holdings and the wealth that choose them are old."""
        x, delta, y = at_times((at.x, at.delta, at.y), np.arange(t.shape[0]) // k * k)
        _, _, f_delta, f_y = linearised(equation, t, dt, x, delta, y, paths.sign)
        f_delta = tf.math.divide_no_nan(f_delta, x) * at.x
        gains = at.weight * tf.reduce_sum(f_delta * at.delta, 0)
        gains += f_y * is_alive * (paths.prices - at.discounted)
        return tf.stack([is_alive * tf.reduce_sum(f_delta * score, 0), gains]) * dt

    terms = [sums(k) for k in SPACINGS]
    shares = np.where(np.arange(t.shape[0]) < SPACINGS[0], _SHARE_AT_FIRST, _SHARE_LATER)[:, None]
    beyond = (2 * terms[2] - 3 * terms[1] + terms[0]) * shares
    by_step = [*(each - terms[-1] for each in terms), beyond]
    changes = tf.stack([tf.reduce_sum(each, 1) for each in by_step], 1)
    likelihood, gains = tf.unstack(tf.where(strategy.one_rate, tf.zeros_like(changes), changes))
    c = gains + _centred(paths.prices) * likelihood
    likelihood, c, beyond = likelihood[:-1], c[:-1], c[-1:]

    def change(name: str, figure: Tensor) -> Tensor:
        if name == "discounted":
            return c
        if name == "delta":
            return _centred(c)[:, None] * equation.process.traded_rows(score)[:, 0]
        return _centred(figure) * (likelihood if len(figure.shape) == 2 else likelihood[:, None])

    stale = {name: figure + change(name, figure) for name, figure in figures.items()}
    return stale | {"beyond_richardson": beyond}
