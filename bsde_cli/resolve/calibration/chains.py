"""From the prices of calls and puts to forwards and implied volatilities.

Put-call parity says that call - put = D (F - strike), with D the discount factor. The line is
fitted by the median of slopes (Sen 1968), which a few stale prices do not move.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bsde_cli.resolve.calibration.black import black_vega, implied_deviation
from bsde_cli.resolve.calibration.options import Forwards
from bsde_cli.spec.quoted_curve import QuotedCurve
from bsde_cli.spec.rates import curve_of
from bsde_cli.support.tensors import Array

# The strikes nearest the money give D, and fewer of them F. A slope needs a few to have an error.
_PAIRS_FOR_D, _PAIRS_FOR_F, _FEWEST_PAIRS = 60, 9, 4
# A price may lie this much volatility above its neighbours' chord. Rounding to ticks does that.
_CONVEXITY_SLACK = 0.01


class Chain(NamedTuple):
    """One expiry. A price that is not quoted is NaN."""

    time: float
    strikes: Array
    calls: Array
    puts: Array


class Parity(NamedTuple):
    discount: float
    forward: float | None  # None if no strike has both a call and a put


def parity(chain: Chain, discount: float) -> Parity:
    """The curve's `discount` stays, unless it is outside the slope's 95% interval."""
    from scipy.stats import theilslopes  # It is slow to import.

    differences = chain.calls - chain.puts
    paired = np.flatnonzero((chain.calls > 0) & (chain.puts > 0))
    paired = paired[np.argsort(np.abs(differences[paired]))][:_PAIRS_FOR_D]
    if len(paired) >= _FEWEST_PAIRS:
        slope, _, low, high = theilslopes(-differences[paired], chain.strikes[paired])
        discount = float(slope) if slope > 0 and not low <= discount <= high else discount
    each = (chain.strikes + differences / discount)[paired[:_PAIRS_FOR_F]]
    forward = float(np.median(each)) if len(each) else 0.0
    return Parity(discount, forward if forward > 0 else None)


def with_implied_dividends(
    forwards: Forwards, implied: Sequence[tuple[float, float]]
) -> tuple[Forwards, QuotedCurve]:
    """The dividend yields under which the forwards are those `implied`, by time."""
    factors = tuple((t, float(f * forwards.discount(t) / forwards.spot)) for t, f in implied)
    curve = QuotedCurve(discount_factors=factors)
    return replace(forwards, dividend=curve_of(curve)), curve


def volatilities_of(chain: Chain, forward: float, discount: float) -> tuple[Array, Array, Array]:
    """The strikes that are kept with their volatilities, and those that break a bound.

    The option out of the money is used, or the other one where the chain has one kind only.
    """
    k = chain.strikes / forward
    calls, puts = (each / (discount * forward) for each in (chain.calls, chain.puts))
    if np.isnan(puts).all():
        puts = calls - (1 - k)
    elif np.isnan(calls).all():
        calls = puts + (1 - k)
    prices = np.where(k < 1, puts, calls)
    kept = np.flatnonzero((prices > 0) & (prices < np.minimum(k, 1)))
    w = implied_deviation(k[kept], prices[kept])
    slack = _CONVEXITY_SLACK * np.sqrt(chain.time) * black_vega(k[kept], w)
    convex = _convex(k[kept], prices[kept] + np.maximum(1 - k[kept], 0), slack)
    broken = np.setdiff1d(np.flatnonzero(~np.isnan(prices)), kept[convex])
    return chain.strikes[kept[convex]], w[convex] / np.sqrt(chain.time), chain.strikes[broken]


def _excess(k: Array, calls: Array, slack: Array) -> Array:
    """How far each call lies above the chord of its neighbours, in units of its slack.

    A call is worth 1 at the strike 0, and no more than the last beyond it. So the two ends also
    hold the calls to fall, and no faster than the strike rises.
    """
    k, calls = np.array([0, *k, np.inf]), np.array([1, *calls, 0])
    share = (k[1:-1] - k[:-2]) / (k[2:] - k[:-2])
    chord = calls[:-2] + share * (calls[2:] - calls[:-2])
    return np.asarray(np.maximum((calls[1:-1] - chord) / slack - 1, 0))


def _convex(k: Array, calls: Array, slack: Array) -> Array:
    """The places of the calls that are left once no butterfly or spread has a negative price.

    Of the three strikes in the worst butterfly, that one goes without which the least is wrong.
    """

    def excess(places: Array) -> Array:
        return _excess(k[places], calls[places], slack[places])

    kept = np.arange(len(k))
    while (found := excess(kept)).any():
        worst = int(found.argmax())
        trials = [np.delete(kept, i) for i in (worst, worst - 1, worst + 1) if 0 <= i < len(kept)]
        kept = min(trials, key=lambda places: float(excess(places).sum()))
    return kept
