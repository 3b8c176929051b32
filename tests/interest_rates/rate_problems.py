from bsde_cli import HullWhite, LiborMarket, Problem, ShortRate, Swaption
from bsde_cli.reference.lookup import find_reference

TWO_FACTORS = {"times": [0.25, 3], "loadings": [[0.15, 0.1], [0.15, -0.05]]}
TEN_YEARS = {"strike": 0.04, "start": 1, "maturity": 10, "period": "1Y"}


def hull_white(payoff=None, borrowing_spread=0.0, **changes):
    return Problem(
        dynamics=HullWhite(**{"curve": 0.04, "reversion": 0.05, "volatility": 0.01} | changes),
        payoff=payoff or Swaption(**TEN_YEARS, exercise="bermudan"),
        generator=ShortRate(borrowing_spread=borrowing_spread),
    )


def libor_market(payoff, **changes):
    model = LiborMarket(**{"forwards": 0.1, "period": "3M", "volatility": TWO_FACTORS} | changes)
    return Problem(dynamics=model, payoff=payoff, generator=ShortRate())


def reference(problem, side="upper"):
    return find_reference(problem, side).value
