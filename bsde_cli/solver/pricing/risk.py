"""The price's derivatives in the inputs of a `Moves`, from the same steps as the other Greeks.

Each step of `greeks` gives a part of the derivative in the volatility, the dividend yield and each
rate. A move changes those by amounts that depend on the time and the price, so

    ∂price/∂input = E Σ_i Σ_coefficients part_i ∂coefficient(t_i, X_i)/∂input.

That is the chain rule through any fit. A learned policy is optimal, so it need not move.
"""

from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.fbsde.moves import Kind, Moves
from bsde_cli.solver.pricing.coupled_grids import CoupledGrids
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.support.tensors import Array, Tensor, as_tensor, numpy_for_tensorflow, tf


class Parts(NamedTuple):
    """Of the derivatives, for each step and path."""

    x: Tensor
    in_volatility: Tensor  # [asset, time, path], or None if the model has parameters of its own
    in_parameters: Tensor  # [asset, parameter, time, path]
    in_yield: Tensor
    in_rates: Tensor  # [account, time, path]
    in_later_rates: Tensor  # for each year by which a payment is late, or None


class ChainRule:
    """For the steps of some grids, one after another."""

    def __init__(
        self, equation: Equation, moves: Moves, grids: Sequence[Grid], policies: int
    ) -> None:
        starts, ends = (
            np.concatenate([getattr(e, n)[:, 0] for e in grids]) for n in ("starts", "ends")
        )
        self._shares = moves.years(starts, ends - starts) / (ends - starts)[:, None]
        self._levels, self._rates, self._policies = moves.levels, moves.rates, policies
        self._coefficients, self._is_fitted = moves.coefficients, bool(moves.coefficients.any())
        if lags := equation.contract.lags:
            with numpy_for_tensorflow():
                self._years_late = moves.years(ends, np.asarray(lags.at(ends[:, None]))[:, 0])

    def _means(self, parts: Tensor) -> Tensor:
        """Over the paths of each exercise policy, which lie side by side."""
        return tf.reduce_mean(tf.reshape(parts, (*parts.shape[:-1], self._policies, -1)), -1)

    def _at_the_levels(self, parts: Tensor, x: Tensor) -> Tensor:
        """Each part is shared between the two levels around its price."""
        levels = as_tensor(self._levels, x.dtype)[..., None, None]
        if levels.shape[1] == 1:
            return self._means(parts)[:, None]
        ramps = (x[:, None] - levels[:, :-1]) * (1 / (levels[:, 1:] - levels[:, :-1]))
        above = self._means(parts[:, None] * tf.clip_by_value(ramps, 0, 1))
        above = tf.concat([self._means(parts)[:, None], above, 0 * above[:, :1]], 1)
        return above[:, :-1] - above[:, 1:]

    def __call__(self, grids: CoupledGrids, parts: Parts) -> Tensor:
        """As `[grid, asset, move, policy]`. What the rates do directly is with the first asset."""

        def by_time(means: Tensor, weights: Array) -> Tensor:
            """From `[..., step, policy]` to `[..., grid, time, policy]`."""
            of_grid = grids.grid_of_step == np.arange(len(grids.counts))[:, None]
            weights = tf.constant(of_grid[..., None], means.dtype) * as_tensor(weights, means.dtype)
            return tf.einsum("...sp,gsn->...gnp", means, weights)

        in_rates = by_time(self._means(parts.in_rates), self._shares)
        if parts.in_later_rates is not None:
            in_rates += by_time(self._means(parts.in_later_rates), self._years_late)
        found = tf.einsum("cgnp,kcn->gkp", in_rates, as_tensor(self._rates, in_rates.dtype))
        found = tf.pad(found[:, None], [[0, 0], [0, self._levels.shape[0] - 1], [0, 0], [0, 0]])
        if not self._is_fitted:
            return found
        if parts.in_parameters is None:
            own = self._at_the_levels(parts.in_volatility, parts.x)
        else:
            own = self._means(parts.in_parameters)
        own = by_time(tf.concat([own, self._means(parts.in_yield)[:, None]], 1), self._shares)
        return found + tf.einsum("acgnp,akcn->gakp", own, as_tensor(self._coefficients, own.dtype))


def rho_of_pending(equation: Equation, moves: Moves, sign: float, values: Array) -> Array:
    """In each move, of the payments that were decided by today and have these present values."""
    assert equation.driver.accounts
    times = np.array([time for time, _ in equation.contract.pending if time > 0])
    held = tf.constant(sign * values), tf.zeros((1, len(values)), "float64")
    owed = equation.driver.accounts.principals(held, held).numpy()
    years = moves.years(0 * times, times)
    return np.asarray(sign * np.einsum("cp,pn,kcn->k", owed, years, moves.rates))


def buckets(moves: Moves, risk: Array) -> dict[str, Array]:
    """From `[chunk, grid, asset, move, ...]` to the figures of an estimate. `delta` is only what
    the fit adds to the model's."""
    delta, vega, rho, fit = (risk[:, :, :, moves.of_kind(each)] for each in get_args(Kind))
    found = {"fit_changes": fit} if fit.size else {}
    if delta.size:
        found["delta"] = delta.sum(3)
    if vega.size:
        found |= {"vega": vega.sum(3), "vega_by_expiry": vega}
    if rho.size:
        found |= {"rho": rho.sum((2, 3)), "rho_by_point": rho.sum(2)}
    return found
