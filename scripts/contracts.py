"""Contracts and markets that the defaults were not chosen on, each with a PDE reference."""

import numpy as np

_NOTIONAL = 100
_DIGITAL_PAYMENT = 10


def _job(
    legs: str, maturity: float, spot: float, volatility: float, rates: str, *more: str
) -> list[str]:
    """`legs` reads "kind strike quantity, ..." and `rates` "lending borrowing"."""
    written = ",".join(
        "{{kind:{},strike:{},quantity:{}}}".format(*leg.split()) for leg in legs.split(",")
    )
    lending, borrowing = rates.split()
    return [
        "payoff=portfolio",
        f"payoff.legs=[{written}]",
        f"payoff.maturity={maturity}",
        f"dynamics.spot={spot}",
        f"dynamics.volatility={volatility}",
        f"generator.lending_rate={lending}",
        f"generator.borrowing_rate={borrowing}",
        *more,
    ]


CONTRACTS = {
    "FX risk reversal, negative rate": _job(
        "call 1.15 1, put 1.05 -1", 0.75, 1.1, 0.09, "-0.005 0.02", "dynamics.dividend=0.015"
    ),
    "FX digital": _job("digital_call 1.12 1", 0.5, 1.1, 0.1, "0.01 0.04"),
    "call spread": _job("call 95 1, call 105 -2", 0.25, 100, 0.2, "0.01 0.06"),
    "butterfly": _job("call 85 1, call 100 -2, call 115 1", 1, 100, 0.25, "0.02 0.07"),
    "five-year strangle": _job("put 80 1, call 130 1", 5, 100, 0.45, "0.03 0.08"),
    "CEV put and forward": _job(
        "put 90 2, forward 100 0.5", 2, 100, 0.6, "0.02 0.05", "dynamics=cev"
    ),
    "index collar, rate curves": _job(
        "forward 0 1, put 4500 1, call 5600 -1",
        *(1.5, 5000, 0.18, "[[0,0.01],[0.4,0.03]] [[0,0.04],[0.777,0.07]]"),
        "dynamics.dividend=0.02",
    ),
    "index range digital": _job(
        "digital_put 5400 500, digital_put 4700 -500", 1, 5000, 0.2, "0.03 0.05"
    ),
    "one-week straddle, high drift": _job(
        "call 5000 1, put 5000 1", 0.02, 5000, 0.35, "0 0.1", "dynamics.drift=0.3"
    ),
    "geometric basket of 3": _job(
        "call 1.0 1, put 0.95 1",
        *(1, 1.0, 0.3, "0.02 0.06"),
        "dynamics.dim=3",
        "dynamics.correlation=0.3",
        "payoff.underlying=geometric_mean",
    ),
}


def random_contract(seed: int) -> tuple[str, list[str]]:
    """A description and overrides. Spots run from 1 to 5,000 but all have one notional, so that
    errors in money can be compared."""
    rng = np.random.default_rng(seed)
    spot, maturity = np.exp(rng.uniform(np.log([1, 0.05]), np.log([5000, 3])))
    volatility, lending, spread = rng.uniform([0.08, -0.01, 0.005], [0.5, 0.05, 0.06])
    kinds = rng.choice(
        ["call", "put", "digital_call", "digital_put"], rng.integers(2, 4), p=[0.4, 0.4, 0.1, 0.1]
    )
    legs = []
    for kind in kinds:
        strike = spot * np.exp(volatility * maturity**0.5 * rng.uniform(-1, 1))
        size = _DIGITAL_PAYMENT if kind.startswith("digital") else _NOTIONAL / spot
        legs.append(f"{kind} {strike:.4g} {size * rng.choice([-1, 1]) * rng.uniform(0.5, 2):.3g}")
    more = [f"dynamics.dividend={rng.uniform(0, 0.03):.3f}"]
    more += [f"dynamics.drift={rng.uniform(-0.05, 0.15):.3f}"]
    market = rng.choice(["Black-Scholes", "CEV", "basket"], p=[0.7, 0.15, 0.15])
    if market == "CEV":
        more += ["dynamics=cev", f"dynamics.elasticity={rng.uniform(0.3, 0.9):.2f}"]
    if market == "basket":
        more += [f"dynamics.dim={rng.integers(2, 6)}", "payoff.underlying=geometric_mean"]
        more += [f"dynamics.correlation={rng.uniform(0, 0.8):.2f}"]
    terms = (float(f"{term:.3g}") for term in (maturity, spot, volatility))
    rates = f"{lending:.3f} {lending + spread:.3f}"
    return f"{market} at {spot:.3g}: {', '.join(kinds)}", _job(",".join(legs), *terms, rates, *more)
