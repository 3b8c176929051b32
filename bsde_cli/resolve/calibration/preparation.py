"""From one asset's quotes to the options that a model is fitted to, with all that was left out."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bsde_cli.inputs.labels import listed
from bsde_cli.resolve.calibration import chains
from bsde_cli.resolve.calibration.options import Forwards, Options
from bsde_cli.spec.dynamics.quotes import Quotes, Smile
from bsde_cli.spec.quoted_curve import QuotedCurve
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array
from bsde_cli.units.numbers import LIKELY_A_PERCENTAGE, shown

# Beyond this many deviations an option is worth under 1e-7 of the forward, which no model resolves.
_FARTHEST = 5.0
_OTHER_RATE, _OTHER_FORWARD = 0.01, 0.005  # Smaller differences from parity are not reported.
# One payment and a high yield explain a first forward's gap from the spot, but not 5 times that.
_ONE_DIVIDEND, _HIGH_YIELD, _NO_DIVIDEND_EXPLAINS = 0.01, 0.1, 5
_SHORTEST_FOR_A_RATE = 0.1  # years. Before that, a tick moves the implied rate by whole points.
# Vendors' volatilities differ from ours by their forwards and day counts, but not by this factor.
_CONTRADICTION, _LEAST_STATED = 1.5, 0.01
# A stale quote lies this much volatility from its neighbours' chord, which is this many times more
# than they lie from theirs without it.
_SPIKE, _SMOOTHER, _FEWEST_FOR_A_SPIKE = 0.02, 3, 5


class Prepared(NamedTuple):
    options: Options
    dividend: QuotedCurve | None  # if the quotes implied it
    cautions: list[str]
    remarks: list[str]


class _Expiry(NamedTuple):
    time: float
    strikes: Array
    volatilities: Array


def _figures(smile: Smile, name: str) -> Array:
    """By strike, with NaN for a gap."""
    figures = np.array(getattr(smile, name) or [None] * len(smile.strikes), float)
    return figures[np.argsort(smile.strikes)]


def _where(time: float, strikes: Array) -> list[str]:
    return [f"{strike:g} at {shown(time)}" for strike in strikes]


def _against_parity(
    times: Array, found: Sequence[chains.Parity], forwards: Forwards
) -> Iterator[str]:
    """Where the chain's own discount factors and forwards are not the model's."""
    rates = np.log(forwards.discount(times) / [each.discount for each in found]) / times
    rates *= times >= _SHORTEST_FOR_A_RATE
    if abs(rates[worst := int(np.abs(rates).argmax())]) > _OTHER_RATE:
        own = -np.log(found[worst].discount) / times[worst]
        yield (
            f"put-call parity gives a rate of {own:.2%} to the time {times[worst]:.3g}, where "
            f"yours is {own - rates[worst]:.2%}. The volatilities are read with the former."
        )
    implied = np.array([each.forward for each in found], float)
    gaps = np.nan_to_num(forwards.at(times) / implied - 1)
    if abs(gaps[worst := int(np.abs(gaps).argmax())]) > _OTHER_FORWARD:
        yield (
            f"put-call parity gives a forward of {implied[worst]:.6g} at the time "
            f"{times[worst]:.3g}, and your dividends give {forwards.at(times[worst]):.6g}."
        )


def _far_from_the_spot(time: float, forward: float, forwards: Forwards) -> list[str]:
    """Dividends that are implied would make up for a wrong spot without a trace."""
    gap = abs(np.log(forward / forwards.at(time))) / (_ONE_DIVIDEND + _HIGH_YIELD * time)
    found = (
        f"put-call parity gives a forward of {forward:.6g} at the time {time:.3g}, which is far "
        f"from the spot of {forwards.spot:g}. Check dynamics.spot"
    )
    if gap > _NO_DIVIDEND_EXPLAINS:
        raise InputError(f"{found}, or set dynamics.dividend")
    return [f"{found}."] * int(gap > 1)


def _from_prices(
    smiles: Sequence[Smile], forwards: Forwards, implies_dividends: bool
) -> tuple[list[_Expiry], Forwards, QuotedCurve | None, list[str]]:
    quoted = [
        chains.Chain(e.time, np.sort(e.strikes), _figures(e, "calls"), _figures(e, "puts"))
        for e in smiles
    ]
    times = np.array([each.time for each in quoted], float)
    found = [chains.parity(each, float(forwards.discount(each.time))) for each in quoted]
    implied = [(float(t), e.forward) for t, e in zip(times, found, strict=True) if e.forward]
    dividend, cautions = None, []
    if implies_dividends and implied:
        cautions += _far_from_the_spot(*implied[0], forwards)
        forwards, dividend = chains.with_implied_dividends(forwards, implied)
    elif implies_dividends:
        cautions.append(
            "no strike has both a call and a put, so no dividend is implied. Set dynamics.dividend."
        )
    cautions += _against_parity(times, found, forwards)
    expiries, broken = [], []
    for chain, (discount, _) in zip(quoted, found, strict=True):
        *kept, dropped = chains.volatilities_of(chain, float(forwards.at(chain.time)), discount)
        expiries.append(_Expiry(chain.time, *kept))
        broken += _where(chain.time, dropped)
    if broken:
        cautions.append(f"dropped what breaks an arbitrage bound: the {listed('strike', broken)}.")
    return expiries, forwards, dividend, cautions


def _refuse_contradiction(
    smiles: Sequence[Smile], expiries: Sequence[_Expiry], without_prices: str | None
) -> None:
    """Prices in coins, or per contract, imply volatilities far from those that the file states."""
    pairs = [
        np.array(
            [
                each.volatilities,
                _figures(smile, "stated")[np.isin(np.sort(smile.strikes), each.strikes)],
            ]
        )
        for smile, each in zip(smiles, expiries, strict=True)
    ]
    implied, stated = np.hstack(pairs)
    if not (has_both := stated > _LEAST_STATED).any():
        return
    implied, stated = np.median(implied[has_both]), np.median(stated[has_both])
    # Stated volatilities of several hundred percent, as near expiry, were taken for percentages.
    if np.abs(np.log(implied / stated / np.array([1, 100]))).min() > np.log(_CONTRADICTION):
        raise InputError(
            f"its prices imply a volatility of about {implied:.1%}, but it states {stated:.1%}.\n"
            f"To use its volatilities, write {without_prices}"
        )


def _stale(x: Array, sigma: Array) -> Array:
    """Whether each quote is a spike in its smile: far from its neighbours' chord, while the smile
    is smooth without it. A kink or a steep wing is no smoother without any one quote."""

    def off_the_chord(places: Array) -> Array:
        k, s = x[places], sigma[places]
        chord = s[:-2] + (s[2:] - s[:-2]) * (k[1:-1] - k[:-2]) / (k[2:] - k[:-2])
        return np.asarray(np.abs(s[1:-1] - chord))

    stale = np.zeros(len(x), bool)
    if len(x) >= _FEWEST_FOR_A_SPIKE:
        gaps = off_the_chord(np.arange(len(x)))
        for i in 1 + np.flatnonzero(gaps > _SPIKE):
            others = np.array([j for j in range(i - 2, i + 3) if 0 <= j < len(x) and j != i])
            stale[i] = _SMOOTHER * off_the_chord(others).max() < gaps[i - 1]
    return stale


def prepared(quotes: Quotes, forwards: Forwards, implies_dividends: bool) -> Prepared:
    smiles = quotes.smiles
    coming = sorted((each for each in smiles if each.time > 0), key=lambda each: each.time)
    passed = [shown(each.time) for each in smiles if each.time <= 0]
    cautions = [f"left out the {listed('time', passed)}, not after today."] if passed else []
    if not coming:
        raise InputError("no quote expires after today")
    if len({each.time for each in coming}) < len(coming):
        raise InputError("two of the expiries are the same time")
    if forwards.at(coming[-1].time) <= 0:
        raise InputError("dynamics.payouts leave no positive forward by the last expiry")
    dividend, remarks = None, []
    if coming[0].volatilities is None:
        expiries, forwards, dividend, more = _from_prices(coming, forwards, implies_dividends)
        _refuse_contradiction(coming, expiries, quotes.without_prices)
        cautions += more
    else:
        expiries = [
            _Expiry(e.time, np.sort(e.strikes), _figures(e, "volatilities")) for e in coming
        ]
    if dividend:
        time, factor = dividend.nodes[-1]
        mean = -np.log(factor) / time
        remarks.append(
            f"put-call parity implies a dividend yield of {mean:.2%} over {time:.3g} years"
        )
    rows, absurd, far, spikes = [], [], [], []
    for time, strikes, sigma in expiries:
        is_sane = (sigma > 0) & (sigma < LIKELY_A_PERCENTAGE)
        is_near = np.abs(np.log(strikes / forwards.at(time))) <= _FARTHEST * sigma * time**0.5
        absurd += _where(time, strikes[~is_sane & ~np.isnan(sigma)])
        far += _where(time, strikes[is_sane & ~is_near])
        strikes, sigma = strikes[is_sane & is_near], sigma[is_sane & is_near]
        is_stale = _stale(np.log(strikes), sigma)
        spikes += _where(time, strikes[is_stale])
        rows.append(np.array([np.full_like(sigma, time), strikes, sigma])[:, ~is_stale])
    if spikes:
        cautions.append(
            f"dropped as stale, far from its neighbours: the {listed('strike', spikes, 20)}."
        )
    if absurd:
        cautions.append(f"dropped volatilities outside 0 to 300%: the {listed('strike', absurd)}.")
    if far:
        remarks.append(
            f"left out what is over 5 deviations from the money: the {listed('strike', far)}"
        )
    times, strikes, sigma = np.hstack(rows)
    if not len(times):
        raise InputError(
            f"no quote is left to fit. Check dynamics.spot, which is {forwards.spot:g}"
        )
    return Prepared(Options(times, strikes, sigma, forwards), dividend, cautions, remarks)
