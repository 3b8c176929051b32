"""References for swaps, caps, floors and swaptions.

A swap at one rate follows from today's curve. A caplet is Black's formula in the market model, and
an option on a zero bond under Hull and White. A European swaption there is a sum of such options
(Jamshidian 1989). What is left under Hull and White goes to `hull_white_pde`.
"""

import numpy as np
import scipy

from bsde_cli.fbsde.curve import Curve
from bsde_cli.reference.black import black
from bsde_cli.reference.hull_white_pde import Bonds, bermudan_value, funded_swap_value
from bsde_cli.reference.standard import Known
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.dynamics.hull_white import HullWhite
from bsde_cli.spec.dynamics.libor_market import LiborMarket
from bsde_cli.spec.generators.short_rate import ShortRate
from bsde_cli.spec.payoffs.swaps import RateContract, Swaption
from bsde_cli.support.tensors import Array

_PDE_ACCURACY = 2e-5  # relative
_WIDEST_RATE = 5.0  # The rate at which a swap is worth nothing is sought within ± this.


def _discount_factors(model: HullWhite | LiborMarket, times: Array) -> Array:
    if isinstance(model, HullWhite):
        return np.exp(-model.today.integral(times))
    growth = np.append(0, np.log1p(model.lengths * model.each("spot")).cumsum())
    return np.asarray(np.exp(-np.interp(times, model.tenor_dates, growth)))


def _caplets(model: HullWhite | LiborMarket, contract: RateContract) -> Array | None:
    """For a notional of 1."""
    periods, way = contract.periods, contract.way
    dates, lengths, bonds = periods.dates, periods.lengths, _discount_factors(model, periods.dates)
    if isinstance(model, HullWhite):
        w = np.sqrt(Bonds(model).log_variance(dates[:-1], dates[1:]))
        return black(bonds[:-1], (1 + periods.strike * lengths) * bonds[1:], w, way)[0]
    places = np.abs(np.subtract.outer(dates, model.tenor_dates)).argmin(1)
    if np.any(np.diff(places) != 1):  # A rate over several forwards is not lognormal.
        return None
    variance = (model.lengths @ (model.loadings**2).sum(2))[places[:-1]]
    own = model.lengths[places[:-1]]  # Under 30/360 a period may accrue another length.
    forward = model.each("spot")[places[:-1]] + model.displacement
    strike = periods.strike * lengths / own + model.displacement
    return np.asarray(own * bonds[1:] * black(forward, strike, np.sqrt(variance), way)[0])


def _coupons(model: HullWhite | LiborMarket, contract: RateContract, spread: Curve) -> float | None:
    coupons, periods = contract.floating_coupons(), contract.periods
    assert coupons
    bonds = _discount_factors(model, periods.dates)
    swaplets = bonds[:-1] - (1 + periods.strike * periods.lengths) * bonds[1:]
    values = _caplets(model, contract) if coupons.is_floored else contract.way * swaplets
    if values is None:
        return None
    fixed = coupons.way * (coupons.fixing - periods.strike)
    fixed = coupons.amounts[0] * bonds[0] * (max(fixed, 0) if coupons.is_floored else fixed)
    return float(
        np.append(fixed, contract.notional * values) @ np.exp(-spread.integral(periods.dates))
    )


def _european_swaption(model: HullWhite, contract: Swaption) -> float | None:
    periods, bonds = contract.periods, Bonds(model)
    start, ends = periods.dates[0], periods.dates[1:]
    coupons = periods.strike * periods.lengths + (ends == ends[-1])

    def excess(x: float) -> float:
        return float(coupons @ bonds.prices(start, ends, np.array([x]))[:, 0] - 1)

    with np.errstate(over="ignore", invalid="ignore"):
        if not excess(-_WIDEST_RATE) > 0 > excess(_WIDEST_RATE):
            return None
    strikes = bonds.prices(
        start, ends, np.array([scipy.optimize.brentq(excess, -_WIDEST_RATE, _WIDEST_RATE)])
    )
    today = _discount_factors(model, periods.dates)
    w = np.sqrt(bonds.log_variance(start, ends))
    options, _ = black(today[1:], today[0] * strikes[:, 0], w, -contract.way)
    return float(contract.notional * coupons @ options)


def _by_pde(value: float) -> Known:
    return Known(value, accuracy=_PDE_ACCURACY, method="PDE")


def _book(problem: Problem, side: str) -> Known | None:
    """At one rate, it is the sum of its trades."""
    trades = problem.positions
    found = [each for trade in trades if (each := rate_reference(trade.alone, side))]
    if len(found) < len(trades):
        return None
    value = float(np.dot([each.trade.quantity for each in trades], [each.value for each in found]))
    methods = " and ".join(sorted({each.method for each in found}))
    return Known(value, accuracy=max(each.accuracy for each in found), method=methods)


def rate_reference(problem: Problem, side: str) -> Known | None:
    """A value that cannot be negative has one spread on each side, and so is linear."""
    model, contract, generator = problem.dynamics, problem.payoff, problem.generator
    if not (isinstance(model, HullWhite | LiborMarket) and isinstance(generator, ShortRate)):
        return None
    if problem.positions:
        return None if generator.as_driver.choice else _book(problem, side)
    if not isinstance(contract, RateContract):
        return None
    spread, coupons = generator.spreads()[side == "lower"], contract.floating_coupons()
    if coupons and (coupons.is_floored or not generator.as_driver.choice):
        value = _coupons(model, contract, spread)
        return None if value is None else Known(value)
    if not isinstance(model, HullWhite):
        return None
    if coupons:
        spreads = generator.spreads()[:: 1 if side == "upper" else -1]
        return _by_pde(funded_swap_value(model, contract, spreads))
    assert isinstance(contract, Swaption)
    if contract.exercise == "european" and (value := _european_swaption(model, contract)):
        return Known(value * float(np.exp(-spread.integral(contract.periods.dates[0]))))
    return _by_pde(bermudan_value(model, contract, problem.contract.dates, spread))
