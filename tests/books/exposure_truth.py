"""Exposures from the trades' own values along paths, with none of the solver's code."""

import numpy as np
from helpers import black_scholes

from bsde_cli import BlackScholes, Call, Linear, Note, Problem, Put
from bsde_cli.reference.lookup import find_reference

RATE, VOLATILITY = 0.03, 0.3
MIXED = {
    "barrier": (2, Call(strike=100, maturity=1, barrier={"kind": "up_and_out", "level": 140})),
    "note": (
        -1,
        Note(
            maturity=1,
            dates=4,
            coupon=0.025,
            coupon_level=0.8,
            autocall_level=1,
            knock_in_level=0.7,
            notional=20,
        ),
    ),
    "put": (1, Put(strike=105, maturity=1, exercise=4)),
}


def figures(values, discount, quantile=0.95):
    """EPE, ENE and PFE, each with its standard error from 16 batches."""
    batches = values.reshape(16, -1)
    found = {
        "epe": discount * batches.clip(0).mean(1),
        "ene": discount * (-batches).clip(0).mean(1),
        "pfe": np.quantile(batches, quantile, axis=1).clip(0),
    }
    return {name: (each.mean(), each.std(ddof=1) / 4) for name, each in found.items()}


def plain_value(trades, spots, time):
    return sum(
        quantity * black_scholes(kind, spots, strike, maturity - time, VOLATILITY, RATE)
        for kind, strike, maturity, quantity in trades
        if maturity > time
    ) + np.zeros_like(spots)


def moved(spots, span, rng):
    noise = VOLATILITY * span**0.5 * rng.standard_normal(len(spots))
    return spots * np.exp((RATE - VOLATILITY**2 / 2) * span + noise)


def mixed_values(times, paths=2**21):
    """The clean value of `MIXED` on each path, just after each of the times before maturity."""
    market = {"dynamics": BlackScholes(spot=100, volatility=VOLATILITY)}
    surfaces = {
        name: find_reference(
            Problem(payoff=contract, generator=Linear(rate=RATE), **market), "upper"
        ).surface
        for name, (_, contract) in MIXED.items()
    }
    rng, spots, now = np.random.default_rng(0), np.full(paths, 100.0), 0.0
    alive = {name: np.ones(paths, bool) for name in MIXED}
    for time in np.union1d(times, [0.25, 0.5, 0.75]):
        later = moved(spots, time - now, rng)
        distances = np.log(140 / spots).clip(0) * np.log(140 / later).clip(0)
        alive["barrier"] &= rng.random(paths) > np.exp(
            -2 * distances / VOLATILITY**2 / (time - now)
        )
        spots, now = later, time
        worth = {name: each.by_layer(spots, time)[0] for name, each in surfaces.items()}
        if time in (0.25, 0.5, 0.75):
            alive["note"] &= spots < 100
            alive["put"] &= 105 - spots < worth["put"]
        if time in times:
            yield time, sum(MIXED[name][0] * alive[name] * worth[name] for name in MIXED)
