"""The value of a payment that is made some days after it is decided.

The amount A is known by then, so it needs no hedge, and is funded on its own until it is paid. Over
the lag its value solves the BSDE with delta = 0. With f linearised between 0 and A, that is

    A exp(lag (f(A) - f(0)) / A).

This is exact at one rate, and for a payment that ends the contract. Under a choice between rates it
does not net a coupon against the hedge's cash for those few days.
"""

from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.action import Event
from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.simulation.step import at_spot
from bsde_cli.support.tensors import Tensor, tf

_SHORTEST_LAG = 1e-4  # A curve's mean over the lag divides by it.


def _discounted(
    equation: Equation, point: Point, sign: Tensor, amount: Tensor, lag: Tensor, one_rate: Tensor
) -> Tensor:
    driver, (t, x, _), span = equation.driver, point, tf.maximum(lag, _SHORTEST_LAG)
    state = driver.condense(equation.state(t, span, x, tf.zeros_like(x), sign))
    amount = sign * amount
    change = driver.value(state, amount) - driver.value(state, tf.zeros_like(amount))
    f_y = tf.math.divide_no_nan(change, amount)
    if one_rate is not None and driver.choice and (own := driver.accounts):
        f_y = tf.where(one_rate, -own.lending.over_step(t, span), f_y)
    return amount * tf.exp(f_y * lag)


def present_value(
    equation: Equation, point: Point, sign: Tensor, amount: Tensor, one_rate: Tensor = None
) -> Tensor:
    """The value of sign * a `[time, path]` amount, at the point that decides it."""
    if not (lags := equation.contract.lags):
        return sign * amount
    return _discounted(equation, point, sign, amount, lags.at(point.t), one_rate)


def signed_event(
    equation: Equation, point: Point, event: Event, sign: Tensor, one_rate: Tensor = None
) -> Event:
    """What a date does to sign * the contract, with its payment at its present value."""
    if not equation.contract.lags:
        return event.signed(sign)
    return Event(present_value(equation, point, sign, event.paid, one_rate), event.survives)


class Pending(NamedTuple):
    """The value of what was decided by today and is not yet paid, with the side's own sign."""

    value: float = 0.0
    rho: float = 0.0
    theta: float = 0.0
    values: tuple[float, ...] = ()  # of each payment


def pending(
    equation: Equation, sign: float, dtype: str, time: float = 0.0, one_rate: bool = False
) -> Pending:
    """Those that are still to be paid at `time`, as valued then."""
    if not (coming := [each for each in equation.contract.pending if each[0] > time]):
        return Pending()
    times, amounts = np.array(coming).T
    point = at_spot(equation, 1, dtype)
    point = point._replace(t=point.t + time)

    def value(amount: float, lag: float) -> float:
        ones = tf.ones_like(point.t)
        found = _discounted(equation, point, sign, amount * ones, lag * ones, tf.constant(one_rate))
        return sign * float(found[0, 0])

    values = np.array([*map(value, amounts, times - time, strict=True)])
    mean_rates = np.log(amounts / values) / (times - time)
    rho, theta = float(-values @ (times - time)), float(values @ mean_rates)
    return Pending(float(values.sum()), rho, theta, tuple(values))
