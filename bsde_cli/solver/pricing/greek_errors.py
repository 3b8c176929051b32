"""How much of the price's bias each Greek inherits.

The derivative of an expectation E h is E h score. By the Cauchy-Schwarz inequality, an error of
size e in h then moves it by at most e times the score's standard deviation. The score is taken as
that of one normal step over a typical horizon, so the result is an order of magnitude.
"""

from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.swaps import RateClaim
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.simulation.random_numbers import Stream
from bsde_cli.solver.simulation.step import at_spot
from bsde_cli.support.tensors import Array, tf

_DRAWS = 128
_RECOVERED = 0.01  # σ counts as invertible if σᵀ σ⁻ᵀ gives normal draws back to within this.


class Amplification(NamedTuple):
    of_greek: dict[str, Array]  # its error for each unit of error in the price
    is_invertible: bool  # If σ is not, some portfolio never moves and its delta cannot be found.


def amplification(model: Model, seed: int) -> Amplification:
    equation, process, maturity = model.equation, model.equation.process, model.grid.dates[-1]
    horizon = (maturity * equation.contract.dates[0]) ** 0.5
    t, x, _ = at_spot(equation, _DRAWS, model.grid.dtype)
    shape = process.noise_rows, *x.shape[1:]
    draws = np.random.default_rng([seed, Stream.PILOT]).standard_normal(shape)
    score = process.score(t, x, tf.constant(draws, x.dtype))
    missed = np.abs(process.exposure(t, x, score) - draws).mean((1, 2)).max()
    scores = process.traded_rows(score).numpy()[:, 0].astype(float) / horizon**0.5
    w = process.traded_rows(process.noise_at(x).unmix(tf.constant(draws))).numpy()
    of_greek = {
        "delta": scores.std(1),
        "delta_sum": scores.sum(0).std(),
        "cash_delta_sum": (process.spots @ scores).std(),
        "cega": (w.sum(0) ** 2 - (w * w).sum(0)).std() / 2,
        "gamma": scores.var(1),
        "rho": maturity * (1 + (process.spots @ scores).std()),
        "theta": np.array(1 / horizon),
    }
    if (volatility := process.volatility) is not None:
        of_greek["vega"] = 2 / np.where(volatility > 0, volatility, np.inf)
        of_greek["vega_by_expiry"] = of_greek["vega"][:, None]
    of_greek |= {"rho_by_point": of_greek["rho"], "fit_changes": np.zeros(())}
    if band := process.band:
        of_greek |= {"vega_low": 2 / band.low, "vega_high": 2 / band.high}
    return Amplification(of_greek, missed < _RECOVERED and not process.noise.is_singular)


def misplaced_exercise(model: Model) -> tuple[float, float]:
    """For a book's swaptions, the largest chance that a learned rule picks the wrong date, and what
    those chances may move a pathwise delta by. Both are orders of magnitude.

    A wrong date changes delta by about one period's size N δ. The gain from exercise then has a
    deviation s = N δ σ √T, so a rule that errs with the chance p loses about p² s.
    """
    chance, moved = 0.0, 0.0
    for own in model.own_networks:
        claim, volatility = own.trade.contract.claim, own.trade.alone.process.volatility
        if own.shortfall and isinstance(claim, RateClaim) and volatility is not None:
            size = abs(own.trade.quantity) * claim.notional * claim.periods.lengths.max()
            rate_move = volatility.max() * own.trade.contract.maturity**0.5
            p = float(np.sqrt(own.shortfall / (size * rate_move)))
            chance, moved = max(chance, p), moved + p * size
    return chance, moved
