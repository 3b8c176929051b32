"""Features and basis functions for swaps, caps and swaptions, from the model's bond prices.

Whatever the number of forward rates, the networks see three swap rates: that of all the periods
ahead, that of the nearer ones, and that of the next one alone. The gradients of those three swaps
are the hedge's basis functions. In a cap, each period counts by its chance of paying.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.fbsde.contracts.swaps import RateClaim
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.networks.features.base import (
    Features,
    HorizonFeatures,
    Moves,
    Outlook,
    spread_of,
)
from bsde_cli.solver.networks.features.discontinuities import time_to_next
from bsde_cli.solver.networks.inputs import Horizon, Inputs, Scales
from bsde_cli.solver.simulation.paths import Paths
from bsde_cli.support.tensors import Tensor, materialised, per_asset, tf

_NEARER_SHARE = 0.25  # The weights of the nearer periods decay over this share of the time left.
_TANH_AS_NORMAL = 0.8  # tanh(0.8 d) has the slope of 2 Φ(d) - 1 at zero.
_LARGEST_INPUT = 4.0  # Lognormal rates have a long tail, which is drawn in beyond about this.
_LEAST_RELATIVE_SPREAD = 0.01  # With one factor, a difference of two rates may be all rounding.


class _Swaps(NamedTuple):
    """Each list is for all periods ahead, the nearer ones, and the next one."""

    rates: list[Tensor]  # less the strike
    annuity: Tensor  # of the first
    gradients: list[Tensor]  # of the holder's value in the state


class RateFeatures(Features):
    needs_tensors = True

    def __init__(self, equation: Equation, scales: Scales) -> None:
        super().__init__(equation, scales)
        assert isinstance(equation.claim, RateClaim)
        self._claim, self._periods = equation.claim, equation.claim.periods
        assert equation.process.bond_prices
        assert equation.process.short_rate
        self._bond_prices = equation.process.bond_prices
        self._short_rate = equation.process.short_rate
        self._coupons = equation.claim.coupons
        # This leaves out the wait for the start, which may be many periods.
        longest = np.diff(equation.contract.dates).max(initial=0)
        self._longest_period = float(longest or equation.contract.maturity)

    def _weights(self, t: Tensor) -> tuple[list[Tensor], Tensor]:
        """Each period's weight in each swap, and its time to reset, as `[period, time, 1]`."""
        periods = self._periods
        ahead, dates = periods.are_ahead(t), per_asset(periods.dates, t)
        wait = ahead * (dates[:-1] - t)
        first = ahead - tf.pad(ahead, [[1, 0], [0, 0], [0, 0]])[:-1]
        after_first = ahead * (wait - tf.reduce_sum(first * wait, 0))
        nearer = ahead * tf.exp(-after_first / (_NEARER_SHARE * (dates[-1] - t)))
        return [ahead, materialised(nearer), materialised(first)], wait

    def _swaps(self, point: Point, volatility: Tensor) -> _Swaps:
        (t, x, memory), coupons = point, self._coupons
        (weights, wait), claim = self._weights(t), self._claim
        with tf.GradientTape(persistent=True, watch_accessed_variables=False) as tape:
            tape.watch(x)
            bonds = partial(self._bond_prices, t, x)
            values, annuities = self._periods.values_and_annuities(bonds, x)
            swaps = [tf.reduce_sum(each * values, 0) for each in weights]
            held = [claim.way * claim.notional * each for each in swaps]
            if coupons and coupons.is_floored:
                d = tf.math.divide_no_nan(claim.way * values, annuities * volatility * wait**0.5)
                chances = weights[0] * tf.stop_gradient(1 + tf.tanh(_TANH_AS_NORMAL * d)) / 2
                held[0] = claim.way * claim.notional * tf.reduce_sum(chances * values, 0)
            if coupons:  # The coupon that is already fixed moves with its own bond.
                bond, left = self._periods.next_bond(t, bonds)
                held[0] += coupons.amount_at(t + left) * coupons.paid_a_year(memory[0]) * bond
        totals = [tf.reduce_sum(each * annuities, 0) for each in weights]
        rates = [tf.math.divide_no_nan(*pair) for pair in zip(swaps, totals, strict=True)]
        gradients = [tape.gradient(each, x, unconnected_gradients="zero") for each in held]
        return _Swaps(rates, totals[0], gradients)

    def _unscaled(self, point: Point, swaps: _Swaps) -> list[Tensor]:
        whole, nearer, first = swaps.rates
        ahead = time_to_next(self.equation.contract.dates, point.t, self.equation.contract.maturity)
        now = self._short_rate(point.t, ahead, point.x) - self._periods.strike
        return [whole, nearer - whole, first - nearer, now - first]

    def _measure_payoff(self, moves: Moves, payoff_spread: float) -> Scales:
        return {"slope": np.ones(())}

    def measure(self, paths: Paths, payoff_spread: float) -> Scales:
        point, swaps = paths.start, self._swaps(paths.start, np.inf)
        unscaled = np.array(self._unscaled(point, swaps))
        loading = self.equation.process.exposure(point.t, point.x, swaps.gradients[1])
        size = self._claim.notional * np.mean(swaps.annuity) * _NEARER_SHARE
        spreads = spread_of(unscaled, (1, 2))
        return super().measure(paths, payoff_spread) | {
            "rate_centre": unscaled.mean((1, 2), dtype=float),
            "rate_spread": np.maximum(spreads, _LEAST_RELATIVE_SPREAD * spreads[0]),
            "rate_volatility": np.array(
                np.linalg.norm(loading, axis=0).mean() / (size or 1) or 1.0
            ),
        }

    def _of_horizon(self, outlook: Outlook) -> HorizonFeatures:
        """Only the times and the memory are left to the base class."""
        return HorizonFeatures([], [], 1.0)

    def __call__(self, point: Point) -> Inputs:
        process, volatility = self.equation.process, self._scale("rate_volatility")
        point = point._replace(x=point.x[: process.state_rows])  # Any shifts are left out.
        inputs, swaps = super().__call__(point), self._swaps(point, volatility)
        rates = (
            (each - self._scale("rate_centre", i))
            / (_LARGEST_INPUT * self._scale("rate_spread", i))
            for i, each in enumerate(self._unscaled(point, swaps))
        )
        pooled = [*(_LARGEST_INPUT * tf.math.asinh(each) for each in rates), *inputs.pooled]
        to_end, to_next = (each.time_left for each in inputs.horizons)
        for left in (to_end, to_next):
            pooled.append(tf.tanh(swaps.rates[0] * (_TANH_AS_NORMAL / volatility / tf.sqrt(left))))
        bases = map(process.traded_rows, swaps.gradients)
        horizons = [Horizon(*each) for each in zip((to_end, to_next, to_next), bases, strict=True)]
        return inputs._replace(pooled=pooled, horizons=horizons)

    def _times_left(self, t: Tensor) -> list[tuple[Tensor, float]]:
        contract = self.equation.contract
        to_next = time_to_next(contract.dates, t, contract.maturity)
        return [(contract.maturity - t, contract.maturity), (to_next, self._longest_period)]
