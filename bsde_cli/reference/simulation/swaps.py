"""The term sheets of swaps, caps, floors and swaptions, on paths of forward rates."""

import numpy as np

from bsde_cli.reference.simulation.cash_flows import CashFlows
from bsde_cli.reference.simulation.path import Day, Path
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.dynamics.libor_market import LiborMarket
from bsde_cli.spec.payoffs.swaps import Cap, Floor, RateContract, Swaption
from bsde_cli.support.tensors import Array


def _bonds(model: LiborMarket, day: Day, maturities: Array) -> Array:
    """As `[maturity, path]`. The day and the maturities are on the tenor grid."""
    tenor = np.array(model.tenor_dates)
    now, *places = np.abs(np.subtract.outer([day.time, *maturities], tenor)).argmin(1)
    growth = np.cumprod(1 + np.diff(tenor)[now:, None] * day.prices[now:], 0)
    return np.asarray(1 / np.vstack([np.ones_like(growth[:1]), growth])[np.array(places) - now])


def rate_payments(problem: Problem, path: Path) -> CashFlows:
    contract, model, flows = problem.payoff, problem.dynamics, CashFlows(path)
    assert isinstance(contract, RateContract)
    assert isinstance(model, LiborMarket)
    dates, strike, notional = contract.all_dates, contract.strike, contract.notional
    lengths = contract.all_accruals
    way = -1 if isinstance(contract, Floor) or getattr(contract, "pays", "") == "floating" else 1

    def coupon(day: Day, period: int, rate: Array | float) -> None:
        amount = way * notional * lengths[period] * (rate - strike)
        amount = np.maximum(amount, 0) if isinstance(contract, Cap | Floor) else amount
        end = dates[period + 1 : period + 2]
        flows.pay(day, amount * _bonds(model, day, end)[0], paid_at=float(end[0]))

    for day in path.days:
        period = day.place_in(dates[:-1])
        if day.kind == "spot" and dates[0] <= 0 and not isinstance(contract, Swaption):
            period = int(np.flatnonzero(dates <= 0)[-1])
            if dates[period] < 0:
                coupon(day, period, contract.last_fixing)  # type: ignore[attr-defined]
                continue
        if period is None:
            continue
        bonds = _bonds(model, day, dates[period + 1 :])
        if not isinstance(contract, Swaption):
            coupon(day, period, (1 / bonds[0] - 1) / lengths[period])
            continue
        annuity = lengths[period:] @ bonds
        swap_rate = (1 - bonds[-1]) / annuity
        value = np.maximum(way * notional * annuity * (swap_rate - strike), 0)
        if day is path.days[-1]:
            flows.pay(day, value)
        elif contract.exercise == "bermudan":
            flows.may_exercise(day, value, swap_rate, [bonds[0], bonds[len(bonds) // 2]])
    return flows
