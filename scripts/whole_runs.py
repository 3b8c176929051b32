"""The time and memory of the manual's commands, and what the reference adds to that time."""

from collections.abc import Iterator

from measuring import EXAMPLES, NOTE, run

HEADER = ["job", "price", "error", "s", "peak GB", "stolen", "warnings"]
REFERENCE_HEADER = ["job", "reference", "s", "with `reference=none`", "slowdown", "stolen"]

_STRADDLE = "method=backward_exact", "payoff=straddle"
_CURVE, _BOOK = EXAMPLES / "market" / "zero_rates.csv", EXAMPLES / "book"
JOBS = {
    "straddle": _STRADDLE,
    "straddle, all Greeks": (*_STRADDLE, "greeks=all"),
    "straddle, high precision": (*_STRADDLE, "precision=high"),
    "American straddle": ("payoff.exercise=american",),
    "barrier": ("payoff=call", "payoff.barrier={kind:up_and_out,level:130,rebate:1}"),
    "Heston call": ("payoff=call", "dynamics=heston", "dynamics.vol_of_vol=0.9"),
    "note": NOTE,
    "note on quotes": (
        *NOTE,
        "dynamics=local_volatility",
        f"dynamics.quotes={_CURVE.with_name('quotes.csv')}",
        f"generator.lending_rate={_CURVE}",
        f"generator.borrowing_rate={{zero_rates:{_CURVE},spread:1.5%}}",
    ),
    "book": (
        *("payoff=book", f"payoff.trades={_BOOK / 'trades.csv'}"),
        *(f"dynamics.table={_BOOK / 'market.csv'}", "dynamics.correlation=0.4"),
        *("generator.lending_rate=4%", "generator.borrowing_rate=6%"),
        *("exposure.dates=16", "credit.counterparty_intensity=3%", "credit.own_intensity=1%"),
    ),
    "Hull-White Bermudan": ("dynamics=hull_white", "payoff=swaption", "payoff.exercise=bermudan"),
    "market model Bermudan": ("experiment=bermudan_swaption",),
}
# The last two have much work for the PDE: a layer for each number of coupons owed, and many dates.
_WITH_REFERENCES = {
    **{name: JOBS[name] for name in ("straddle", "American straddle", "note")},
    "note on one asset": (
        *("payoff=note", "payoff.dates=12", "payoff.coupon_level=0.7", "payoff.memory=true"),
        *("payoff.knock_in_level=0.6", "payoff.knock_in_dates=continuous"),
    ),
    "daily barrier": ("payoff=call", "payoff.barrier={kind:up_and_out,level:130,dates:126}"),
}


def rows() -> Iterator[list[str]]:
    """The price is the upper one, and the error is the larger of the sides'."""
    for name, overrides in JOBS.items():
        ours = run(*overrides, "seed=1")
        error = max(side["error"] for side in ours["y0"].values())
        yield [
            *(name, f"{ours['y0']['upper']['value']:.4f}", f"{error:.2g}"),
            *(f"{ours['seconds']:.0f}", f"{ours['peak_mb'] / 1024:.1f}", f"{ours['stolen']:.0%}"),
            " ".join(ours["warnings"]),
        ]


def reference_rows() -> Iterator[list[str]]:
    """Without plots, so that the reference is a larger share of the time."""
    for name, overrides in _WITH_REFERENCES.items():
        both = [run(*overrides, "plots=false", f"reference={each}") for each in ("auto", "none")]
        slowdown = both[0]["seconds"] / both[1]["seconds"] - 1
        yield [
            *(name, both[0]["y0"]["upper"]["reference_method"]),
            *(f"{each['seconds']:.1f}" for each in both),
            *(f"{slowdown:.0%}", f"{max(each['stolen'] for each in both):.0%}"),
        ]
