"""A first hedge for a book's plain legs: their sensitivities in Black and Scholes's model.

With F the forward, D the discount factor, w = σ √τ and d = log(F / K) / w - w / 2, a call is worth
D (F Φ(d + w) - K Φ(d)) and a digital call D Φ(d). For such a value P, and y = log S,

    delta = P_y / S,    second = P_yy - P_y,    third = P_yyy - P_y.

Over a step in which y has the deviation s, the delta hedge leaves about

    second s² He2(ξ) / 2 + third s³ He3(ξ) / 6,

with the Hermite polynomials of `gamma_variate`. That control variate has mean zero in any model, so
where the market is not lognormal these figures cost variance and never bias.
"""

import math
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.plain_legs import PlainLegs
from bsde_cli.fbsde.equation import Equation
from bsde_cli.support.tensors import Array, Tensor, as_tensor, materialised, per_asset, tf

_TINY, _LARGEST_D = 1e-12, 8.0


class LegSensitivities(NamedTuple):
    """Each is `[leg, time, path]`, or its sum by asset."""

    delta: Tensor
    second: Tensor
    third: Tensor
    # These two are basis functions for what the model or the funding adds to delta. They are in
    # proportion to its changes with the rate and with the volatility.
    with_rate: Tensor
    with_volatility: Tensor


def _mean_rates(equation: Equation, legs: PlainLegs, volatility: Array) -> tuple[Array, Array]:
    """Each leg's discount rate and its asset's growth, as means up to its maturity."""
    process, times = equation.process, legs.maturities
    if (accounts := equation.driver.accounts) is None:
        x = tf.constant(process.start[:, None, None], "float32")
        growth = tf.math.divide_no_nan(process.drift_at(tf.zeros((1, 1)), x), x).numpy()[
            legs.assets, 0, 0
        ]
        return 0 * times, growth
    distinct, place = np.unique(times, return_inverse=True)
    rate = accounts.lending.integral(times) / times
    growth, paid = rate, process.yields.integral(distinct)[legs.assets, place]
    if quanto := process.quanto:
        foreign = quanto.foreign_rates.integral(distinct)[legs.assets, place] / times
        foreign -= quanto.fx_loading[legs.assets] * volatility[legs.assets]
        growth = np.where(quanto.is_quanto[legs.assets], foreign, rate)
    return rate, growth - paid / times


class PlainHedge:
    def __init__(self, equation: Equation, legs: PlainLegs, volatility: Array) -> None:
        self._legs = legs
        self._contract = equation.contract
        self._volatility = volatility[legs.assets]
        self._rate, self._growth = _mean_rates(equation, legs, volatility)
        self._strikes = np.maximum(legs.strikes, _TINY)
        self._log_strikes, self._variances = np.log(self._strikes), equation.process.variances
        # A put is a call less a forward, and a digital put is cash less a digital call.
        self._forwards = legs.forwards - legs.options * (legs.ways < 0)
        self._digitals = legs.digitals * legs.ways

    def _deviations(self, t: Tensor, tau: Tensor, x: Tensor) -> Tensor:
        """w, which under a term structure is the root of the variance that is left."""
        if not (variances := self._variances):
            return per_asset(self._volatility, x) * tf.sqrt(tau)
        rates = tf.gather(as_tensor(variances.rates, x.dtype), self._legs.assets)[:, None, None]
        return tf.sqrt(tf.reduce_sum(rates * variances.years(t, tau), -1))

    def __call__(self, t: Tensor, x: Tensor, volatility_ratio: Tensor) -> LegSensitivities:
        legs, dividends = self._legs, self._contract.dividends

        def each(values: Array) -> Tensor:
            return per_asset(values, x)

        is_live = t < each(legs.maturities)
        live, tau = tf.cast(is_live, x.dtype), tf.where(is_live, each(legs.maturities) - t, 1)
        w, drift, discount, growth, root_share = map(
            materialised,
            (
                self._deviations(t, tau, x),
                each(self._growth) * tau - each(self._log_strikes),
                live * tf.exp(-each(self._rate) * tau),
                live * tf.exp(each(self._growth - self._rate) * tau),
                tf.sqrt(tau / (self._contract.maturity - t)),
            ),
        )
        x = tf.maximum(x, _TINY)
        y, inverse_x = (tf.gather(materialised(e), legs.assets) for e in (tf.math.log(x), 1 / x))
        if dividends:
            left = dividends.less_coming(t, tau, tf.gather(x, legs.assets), legs.assets)
            y = tf.math.log(tf.maximum(left, _TINY))
        if volatility_ratio is not None:
            w = w * tf.gather(volatility_ratio, legs.assets)
        inverse_w = materialised(1 / w)
        d = (y + drift) * inverse_w - w / 2
        in_the_money = 0.5 + 0.5 * tf.math.erf((d + w) * 0.5**0.5)
        d = tf.clip_by_value(d, -_LARGEST_D, _LARGEST_D)
        density = materialised(discount * inverse_w * tf.exp(-0.5 * d * d) / math.sqrt(2 * math.pi))
        delta = growth * (each(legs.options) * in_the_money + each(self._forwards))
        second = each(legs.options * self._strikes) * density
        third = second * (1 - d * inverse_w)
        if legs.has_digitals:
            slope = each(self._digitals) * density
            delta += slope * inverse_x
            second -= slope * (d * inverse_w + 1)
            third += slope * ((d * d - 1) * inverse_w**2 - 1)
        scale = w * inverse_x
        return LegSensitivities(
            delta, second, third, second * scale * root_share, third * scale * w
        )
