"""An estimate of what a learned worst case falls short of the true one by.

Neither more paths nor finer steps show it. With H and C as in `fbsde.processes.band`, and D the
discount factor, one more policy iteration would gain

    E ∫ D (max H - H at the control that was taken) dt,

where C is that of the policy's own value. Here C is the whole slope of the learned delta, which
gives the `regret`. But that slope has an error too. What it costs is taken to be the same integral
for the control that C ± e v vᵀ would give, with v a random direction. As in `strategy_error`, a
path's residual R gives R / √T for the error in Z. If that error changes over a third of the move
that is left to the next date, then e = 3 R / √(T τ). The third was fitted to cases with a PDE.
This is our own heuristic and is not a bound.
"""

import math

from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.fbsde.processes.band import FEW_ASSETS, Band
from bsde_cli.solver.model.gammas import of_a_matrix, whole_matrix
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.networks.features.discontinuities import time_to_next
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.extrapolation import UNCHECKED_SHARE, Extrapolation
from bsde_cli.solver.pricing.girsanov import PricedPaths, Strategy
from bsde_cli.solver.pricing.sampling import Samples
from bsde_cli.solver.pricing.strategy_error import strategy_error
from bsde_cli.support.recurrence import at_times
from bsde_cli.support.tensors import Array, Tensor, tf

_STEEPNESS, _STEEPNESS_FOR_A_FORMULA = 3, 4  # The hedge of a user's payoff is rougher.
# Without it, prices on 3 to 20 correlated assets missed by up to 1.6 times their error.
_SAFETY_IF_CORRELATED = 2
_GROUPS = (
    16  # The search is surer than the policy's own, so that the regret shows what that misses.
)


def shortfall(
    model: Model, strategy: Strategy, paths: PricedPaths, probes: Array
) -> dict[str, Tensor]:
    """The integrals for some paths of the finest grid, as `[1, ..., path]`. `shortfall` is as if
    all of R were due to the hedge's error. `over_the_ends` is for each end of the band."""
    assert model.worst_case
    band, grids, at = model.worst_case.band, paths.grids, paths.steps
    contract, steps = model.equation.contract, grids.firsts[-1] + tf.cast(probes, tf.int64)
    t, dt, on_networks = at_times((grids.t, grids.lengths, tf.constant(grids.network_step)), steps)
    # A step's record has the memory at its end.
    parts = (
        at_times((at.x, at.weight, grids.dw, paths.residuals), steps),
        at_times(at.memory, steps - 1),
    )
    count = max(grids.dw.shape[-1] // max(band.assets, FEW_ASSETS), 1)  # Each needs all of C.
    (x, weight, dw, residual), memory = tf.nest.map_structure(lambda e: e[..., :count], parts)
    slopes = model.worst_case.slopes(strategy.weights, on_networks[:, 0], Point(t, x, memory), dt)
    c, taken = whole_matrix(slopes, band.traded_rows(x)), x[band.assets :]

    gammas = of_a_matrix(c)
    most = band.hamiltonian(gammas, band.worst_case(gammas, _GROUPS))

    def loss(control: Tensor) -> Tensor:
        rates = tf.nn.relu(most - band.hamiltonian(gammas, control))
        return tf.reduce_mean(weight * rates, 0, keepdims=True) * contract.maturity

    v, tau = tf.math.l2_normalize(dw, 0), time_to_next(contract.sparse_dates, t, contract.maturity)
    steepness = _STEEPNESS_FOR_A_FORMULA if contract.claim.formula else _STEEPNESS
    error = v[:, None] * v * (steepness * residual / tf.sqrt(contract.maturity * tau))
    misled = (loss(band.worst_case(of_a_matrix(c + each), _GROUPS)) for each in (error, -error))
    return {
        "regret": loss(taken),
        "shortfall": tf.add_n([*misled]) / 2,
        "over_the_ends": tf.stack([loss(0 * taken), loss(0 * taken + 1)], 1),
    }


def shortfall_error(band: Band, samples: Samples, price: Extrapolation, variances: Array) -> float:
    """With Var R on each grid. The worst case also suits the training's grid, which is half as fine
    as the price's, and that costs a share of the extrapolation."""
    regret, of_the_slope = (float(samples.means[name].mean()) for name in ("regret", "shortfall"))
    of_the_grid = UNCHECKED_SHARE * abs(price.mean - samples.means["discounted"][:, -1].mean())
    is_correlated = band.assets > 2 and not all(each.is_identity for each in band.correlations)
    safety = _SAFETY_IF_CORRELATED if is_correlated else 1
    return safety * (regret + strategy_error(of_the_slope, variances) + float(of_the_grid))


def in_a_parameter(samples: Samples, estimate: Estimate) -> float:
    """What the shortfall S does to a derivative in a parameter, as an error of the price.

    S is of second order in how far the worst case is misplaced, but its derivative is of first
    order: about √(S G), where G is what the worst case gains over the nearer end of the band.
    """
    if (gains := samples.means.get("over_the_ends")) is None:
        return 0.0
    return math.sqrt((estimate.strategy_error or 0) * gains.mean(0).min())
