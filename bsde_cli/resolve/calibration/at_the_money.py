"""The volatilities that Black and Scholes's model takes from the quotes."""

import numpy as np

from bsde_cli.fbsde.curve import Curve
from bsde_cli.resolve.calibration.black import black_price, implied_deviation
from bsde_cli.resolve.calibration.options import Options
from bsde_cli.support.tensors import Array

# Where the quoted total variance falls with time, which is an arbitrage, the forward volatility is
# this share of the contract's.
_LEAST_MULTIPLE = 0.05


def volatility_at_the_money(options: Options, maturity: float) -> float:
    """That which prices the option struck at the spot as quoted, also with cash dividends.

    Between expiries the total variance is linear in time. Beyond them the volatility is flat.
    """
    spot, expiries = options.forwards.spot, np.array(list(options.by_expiry))
    variances = [options.smile_at(each, spot) ** 2 * each for each in expiries]
    within = np.clip(maturity, expiries[0], expiries[-1])
    quoted = np.sqrt(np.interp(within, expiries, variances) / within)
    one = Options(np.array([maturity]), np.array([spot]), np.array([quoted]), options.forwards)
    k, scale = one.without_cash
    w = implied_deviation(k, black_price(one.k, one.deviations) / scale, one.deviations)
    return round(float(w[0] / np.sqrt(maturity)), 10)


def with_term_structure(
    options: Options, volatility: float, maturity: float, follows_the_quotes: bool
) -> tuple[list[tuple[float, float]], Array]:
    """Forward volatilities that give each expiry its quoted total variance w, as pairs of a time
    and a multiple of `volatility`, and the implied volatilities that they give the options.

    From t_i to t_i+1, the multiple is √((w_i+1 - w_i) / (t_i+1 - t_i)) / volatility.
    """
    expiries = [each for each in options.by_expiry if each < maturity and follows_the_quotes]
    times = np.array([0, *expiries, maturity])
    quoted = [0, *(volatility_at_the_money(options, each) for each in expiries), volatility]
    least = (_LEAST_MULTIPLE * volatility) ** 2 * times
    w = least + np.minimum.accumulate((np.square(quoted) * times - least)[::-1])[::-1].clip(0)
    rates = np.diff(w) / np.diff(times)
    implied = np.sqrt(
        Curve(np.column_stack([times[:-1], rates])).integral(options.times) / options.times
    )
    shape = zip(times[:-1].tolist(), (np.sqrt(rates) / volatility).round(10).tolist(), strict=True)
    return list(shape), lognormal_volatilities(options, implied)


def lognormal_volatilities(options: Options, volatility: Array | float) -> Array:
    """The implied volatilities that the model gives. Only cash dividends make them differ."""
    k, scale = options.without_cash
    prices = black_price(k, volatility * np.sqrt(options.times)) * scale
    return np.asarray(np.where(scale == 1, volatility, options.implied(prices)))
