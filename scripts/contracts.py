"""Contracts and markets that the defaults were not chosen on, each with a PDE reference."""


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
