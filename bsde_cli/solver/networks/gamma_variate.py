"""A control variate for the gamma profit that a delta hedge leaves over one step.

By Itô's formula the hedge leaves about ½ ΔWᵀ (σᵀ Γ σ) ΔW less its mean. That is a sum of Hermite
polynomials of standard normals, He2(ξ) = ξ² - 1 and at the next order He3(ξ) = ξ³ - 3ξ. They have
mean zero and are uncorrelated with ΔW, whatever their coefficients, provided that those are fixed
before the step. So a poor fit costs variance, and never bias (Glasserman 2004, section 4.1).

The Hessian Γ is taken to be a diagonal matrix plus one of rank one. That is its shape for options
on a maximum, minimum or mean, and it costs time linear in the assets. Let ξ_i be the standardised
shock of asset i and s_i its local deviation, and let ξ and s be those of the portfolio that holds
the hedge's basis function b. With τ the time left, the variate is

    c Δt / √τ [Σ_i diagonal_i b_i s_i He2(ξ_i)
               + s (rank_one He2(ξ) + third_order √(Δt/τ) He3(ξ) / 3)],

where `rank_one` and `third_order` are averaged over the assets with the weights |b_i|. Near a
strike gamma grows like 1 / √τ and its slope like 1 / τ. These powers of τ therefore keep the
coefficients of order one, and valid on any grid.
"""

from collections.abc import Sequence
from typing import NamedTuple

from bsde_cli.fbsde.processes.base import Process
from bsde_cli.support.tensors import StepLength, Tensor, tf

_C = 0.25  # A call at the money has φ(0) / 2 = 0.2, so its coefficient is near 1.


class GammaTerms(NamedTuple):
    """The coefficients for one horizon."""

    tau: Tensor  # [time, 1]
    b: Tensor
    diagonal: Tensor
    rank_one: Tensor
    third_order: Tensor


def gamma_variate(
    process: Process,
    terms: Sequence[GammaTerms],
    t: Tensor,
    dt: StepLength,
    x: Tensor,
    dw: Tensor,
) -> Tensor:
    """The sum of the variates of all horizons, as `[time, path]`."""
    draws = dw / dt**0.5
    s_i = process.traded_rows(process.local_deviation(t, x))
    xi_i = tf.math.divide_no_nan(process.traded_rows(process.shock(t, x, draws)), s_i)
    no_factors = [[0, process.state_rows - process.assets], [0, 0], [0, 0]]
    total = tf.zeros_like(x[0])
    for tau, b, diagonal, rank_one, third_order in terms:
        b = b + tf.zeros_like(xi_i)
        loading = process.exposure(t, x, tf.pad(b, no_factors))
        s = tf.norm(loading, axis=0)
        xi = tf.math.divide_no_nan(tf.reduce_sum(loading * draws, 0), s)

        root_share, weight = tf.sqrt(dt / tau), tf.abs(b)
        of_assets = tf.reduce_sum(diagonal * b * s_i * (xi_i * xi_i - 1), 0)
        second, third = (tf.reduce_sum(each * weight, 0) for each in (rank_one, third_order))
        of_portfolio = second * (xi * xi - 1) + third * root_share / 3 * xi * (xi * xi - 3)
        of_portfolio *= tf.math.divide_no_nan(s, tf.reduce_sum(weight, 0))
        total += (of_assets + of_portfolio) * (_C * dt**0.5 * root_share)
    return total
