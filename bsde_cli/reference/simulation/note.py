"""The term sheet of a note."""

import numpy as np

from bsde_cli.fbsde.contracts.action import ContinuousBarrier
from bsde_cli.reference.simulation.cash_flows import CashFlows
from bsde_cli.reference.simulation.option import underlying_of
from bsde_cli.reference.simulation.own_clauses import OwnClauses
from bsde_cli.reference.simulation.path import Path
from bsde_cli.reference.simulation.underlying import BridgeCrossings, Underlying
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.payoffs.note import Note
from bsde_cli.spec.payoffs.pooled import AT_PAR
from bsde_cli.support.tensors import Array
from bsde_cli.units.times import SAME_TIME, times_of


def _basket(note: Note, assets: int) -> Underlying:
    """The weights of a mean or a sum are shares of the whole, unless they cancel."""
    weights = np.ones(assets) * (1.0 if note.weights is None else np.array(note.weights))
    whole = {"mean": weights.mean(), "sum": weights.sum()}.get(note.underlying, 1.0)
    whole = whole if whole > 1e-9 * np.abs(weights).sum() else 1.0
    return Underlying(note.underlying, underlying_of(note).multipliers / whole)


def _dates(note: Note, schedule: object) -> Array:
    return times_of(schedule, note.maturity, "payoff.dates")  # type: ignore[arg-type]


def _coupons_before_today(note: Note, coupons: Array, dates: Array) -> float:
    """The sum of `coupons_owed`, which are the last ones that passed."""
    owed, passed = note.coupons_owed or 0, coupons[(dates <= 0) & ~np.isnan(coupons)]
    return float(
        passed[len(passed) - owed :].sum() if owed <= len(passed) else owed * np.nanmax(coupons)
    )


def note_payments(problem: Problem, path: Path) -> CashFlows:
    note, flows, last = problem.payoff, CashFlows(path), path.days[-1]
    assert isinstance(note, Note)
    flows.chooser = -1
    basket, dates = _basket(note, problem.dynamics.assets), _dates(note, note.dates)
    coupons, coupon_levels, autocall_levels, premiums = (
        np.broadcast_to(np.array(each, float), len(dates))  # NaN means not on that date.
        for each in (note.coupon, note.coupon_level, note.autocall_level, note.call_premium)
    )
    coupon_levels, premiums = np.nan_to_num(coupon_levels), np.nan_to_num(premiums)
    call_dates = dates if note.issuer_call else np.zeros(0)
    if not isinstance(note.issuer_call, bool):
        call_dates = _dates(note, note.issuer_call)
    first_call = -np.inf if note.call_from is None else note.call_from - SAME_TIME * note.maturity
    crossings, knock_in_dates = None, np.zeros(0)
    if note.knock_in_level is not None and note.knock_in_dates == "continuous":
        barrier = ContinuousBarrier(AT_PAR * note.knock_in_level, -1)
        crossings = BridgeCrossings(barrier, basket, path, 0)
    elif note.knock_in_level is not None:
        knock_in_dates = _dates(note, note.knock_in_dates or [note.maturity])
    decided, paid = note.payment_times(problem.conventions) or np.zeros((2, 0))
    order = np.argsort(decided)
    decided, paid = decided[order], paid[order]
    own = OwnClauses(problem, basket, path)

    # The closes tell the note's past. Without them, the note's own keys do.
    has_closes = problem.fixings is not None and problem.history.has_begun
    owed = np.full(path.size, 0.0 if has_closes else _coupons_before_today(note, coupons, dates))
    is_knocked_in = np.full(path.size, bool(note.knocked_in))
    finds_unpaid = has_closes and not note.clauses
    for time, amount in [] if finds_unpaid else problem.history.pending:
        flows.pay(path.days[0], amount, time)

    for day in path.days:
        level = basket.of(day.prices)
        place, lagged = day.place_in(dates), day.place_in(decided)
        is_counted = lagged is not None and (day.time > 0 or finds_unpaid)
        paid_at = float(paid[lagged]) if is_counted else None

        if place is not None and not np.isnan(coupons[place]):
            is_earned = (level >= AT_PAR * coupon_levels[place]) | (coupon_levels[place] == 0)
            if day.time > 0 or has_closes or not (note.memory and coupon_levels.any()):
                flows.pay(day, is_earned * note.notional * (coupons[place] + owed), paid_at)
                owed = np.where(is_earned | (not note.memory), 0.0, owed + coupons[place])

        if crossings:
            is_knocked_in = is_knocked_in | crossings.reached(day)
        elif note.knock_in_level is not None and day.is_among(knock_in_dates):
            is_knocked_in = is_knocked_in | (level <= AT_PAR * note.knock_in_level)

        own.act(day, flows, paid_at)

        if day.time < first_call:
            continue
        repaid = note.notional * (1 + premiums[place or 0])
        if place is not None and not np.isnan(autocall_levels[place]):
            is_called = (level >= AT_PAR * autocall_levels[place]) | (autocall_levels[place] == 0)
            flows.pay(day, is_called * repaid, paid_at)
            flows.end(is_called)
        if day.time > 0 and day is not last and day.is_among(call_dates):
            others = [*basket.other_state(day), is_knocked_in, owed, *own.memory()]
            flows.may_exercise(day, repaid, level, others, paid_at=paid_at)

    shortfall = np.maximum(note.put_strike - own.final_level(last, level) / AT_PAR, 0)
    loss = np.minimum((note.put_gearing or 1 / note.put_strike) * shortfall, 1)
    flows.pay(last, own.final_payment(last, note.notional * (1 - is_knocked_in * loss)), paid_at)
    return flows
