"""The value of a payment that is made some days after it is decided.

The amount A is known by then, so it needs no hedge, and is funded on its own until it is paid. Over
the lag its value solves the BSDE with delta = 0. With f linearised between 0 and A, that is

    A exp(lag (f(A) - f(0)) / A).

This is exact at one rate, and for a payment that ends the contract. Under a choice between rates it
does not net a coupon against the hedge's cash for those few days.
"""

from typing import NamedTuple

import numpy as np

from bsde_cli.problem.contracts.clause import Event
from bsde_cli.problem.contracts.terms import Point
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.simulation.step import at_spot
from bsde_cli.support.tensors import Tensor, tf

_SHORTEST_LAG = 1e-4  # A curve's mean over the lag divides by it.


def _discounted(
    problem: Problem, point: Point, sign: Tensor, amount: Tensor, lag: Tensor, one_rate: Tensor
) -> Tensor:
    generator, (t, x, _), span = problem.generator, point, tf.maximum(lag, _SHORTEST_LAG)
    state = generator.condense(problem.state(t, span, x, tf.zeros_like(x), sign))
    amount = sign * amount
    change = generator.value(state, amount) - generator.value(state, tf.zeros_like(amount))
    f_y = tf.math.divide_no_nan(change, amount)
    if one_rate is not None and generator.chooses_rates() and (own := generator.funding_accounts()):
        f_y = tf.where(one_rate, -own.lending.over_step(t, span), f_y)
    return amount * tf.exp(f_y * lag)


def present_value(
    problem: Problem, point: Point, sign: Tensor, amount: Tensor, one_rate: Tensor = None
) -> Tensor:
    """The value of sign * a `[time, path]` amount, at the point that decides it."""
    if not problem.terms.pays_late:
        return sign * amount
    return _discounted(problem, point, sign, amount, problem.terms.payment_lag(point.t), one_rate)


def signed_event(
    problem: Problem, point: Point, event: Event, sign: Tensor, one_rate: Tensor = None
) -> Event:
    """What a date does to sign * the contract, with its payment at its present value."""
    if not problem.terms.pays_late:
        return event.signed(sign)
    return Event(present_value(problem, point, sign, event.paid, one_rate), event.survives)


class Pending(NamedTuple):
    """The value of what was decided by today and is not yet paid, with the side's own sign."""

    value: float = 0.0
    rho: float = 0.0
    theta: float = 0.0


def pending(
    problem: Problem, sign: float, dtype: str, time: float = 0.0, one_rate: bool = False
) -> Pending:
    """Those that are still to be paid at `time`, as valued then."""
    if not (coming := [each for each in problem.history.pending if each[0] > time]):
        return Pending()
    times, amounts = np.array(coming).T
    point = at_spot(problem, 1, dtype)
    point = point._replace(t=point.t + time)

    def value(amount: float, lag: float) -> float:
        ones = tf.ones_like(point.t)
        found = _discounted(problem, point, sign, amount * ones, lag * ones, tf.constant(one_rate))
        return sign * float(found[0, 0])

    values = np.array([*map(value, amounts, times - time)])
    mean_rates = np.log(amounts / values) / (times - time)
    return Pending(float(values.sum()), float(-values @ (times - time)), float(values @ mean_rates))
