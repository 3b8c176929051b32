"""What a book's American trades are worth beyond exercise on the book's dates.

Along the book's paths, such a trade is exercised on a few dozen dates. Its premium is its price
alone, from the primal and dual bounds, less its price as the only trade of a book. The book adds
that difference to its price and to each Greek, with both errors. A trade that is exercised today is
on no path, and so its premium is its whole value.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.networks.inputs import Scales
from bsde_cli.solver.pricing.estimate import BY_MOVE, GREEKS, Estimate
from bsde_cli.support.tensors import Array

_BY_ASSET = ("delta", "model_delta", "gamma", "vega", "vega_by_expiry", "fit_changes")
_ERROR_OF = {"value": "error", **{n: f"{n}_error" for n in (*_BY_ASSET, *GREEKS, *BY_MOVE)}}


def premium_of(alone: Estimate, on_dates: Estimate | None, spots: Array) -> Scales:
    """By the names of an estimate's fields. `cash` is the most that the hedge holds in cash."""
    found = {"cash": np.asarray(abs(alone.value) + np.abs(spots * alone.delta).sum())}
    for name, error in _ERROR_OF.items():
        if getattr(alone, name) is not None:
            less, its_error = (getattr(on_dates, each, None) or 0.0 for each in (name, error))
            found[name] = np.subtract(getattr(alone, name), less)
            found[error] = np.hypot(getattr(alone, error) or 0.0, its_error)
    return found


def _widest_spread(equation: Equation) -> float:
    """Between the lending rate and any rate at which the hedge may be funded."""
    if not (accounts := equation.driver.accounts):
        return 0.0
    return max(
        float(np.abs(np.subtract(accounts.policies(t), accounts.lending.at(t))).max())
        + max((float(each.at(t)) for each in accounts.default_spreads), default=0.0)
        for t in accounts.rate_change_times()
    )


def with_premiums(estimate: Estimate, model: Model) -> Estimate:
    """The premiums are at the lending rate. The error allows for the funding of each hedge over
    half the time between two dates, by which its exercise may be early or late."""
    equation, more = model.equation, dict[str, Any]()

    def add(name: str, amount: Any) -> None:
        if (known := more.get(name, getattr(estimate, name))) is not None:
            more[name] = (np.asarray(known) + amount).tolist()

    for own in (each for each in model.own_networks if each.premium):
        trade, spots = own.trade, equation.process.spots
        is_own = np.equal.outer(range(len(spots)), trade.assets)
        for name, error in _ERROR_OF.items():
            for key, size in ((name, trade.quantity), (error, abs(trade.quantity))):
                if (each := own.premium.get(key)) is not None:
                    add(key, size * (is_own @ np.atleast_1d(each) if name in _BY_ASSET else each))
        add("bound", trade.quantity * own.premium["value"])
        of_deltas = abs(trade.quantity) * (is_own * own.premium["delta_error"]).sum(1)
        add("delta_sum_error", of_deltas.sum())
        add("cash_delta_sum_error", np.abs(spots) @ of_deltas)
        if not own.is_exercised_today:
            wait = np.diff(trade.exercise_dates, prepend=0).max() / 2
            of_funding = abs(trade.quantity) * own.premium["cash"] * _widest_spread(equation) * wait
            add("error", of_funding)
            add("funding_cost_error", of_funding)
    return replace(estimate, **more)
