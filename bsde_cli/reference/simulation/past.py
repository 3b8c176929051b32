"""The days of a contract's life up to today."""

import numpy as np

from bsde_cli.reference.simulation.path import Day
from bsde_cli.resolve.problem import Problem
from bsde_cli.units.business_days import is_business_day


def past_days(problem: Problem) -> list[Day]:
    """Those of its dates that have passed, and any other closes since it began."""
    payoff, calendar, fixings = problem.payoff, problem.conventions, problem.fixings or {}
    if problem.positions or problem.equation.process.short_rate:
        return []
    dates = [t for each in payoff.all_clauses() for t in each.times(payoff.maturity) if t <= 0]
    closes = {float(time): fixings.get(calendar.date_of(time)) for time in dates}
    starts = [getattr(each, "start", None) for each in payoff.all_clauses()]
    first = min((start for start in starts if start is not None), default=0.0)
    for day, row in fixings.items():
        time = float(calendar.years(day, "fixings"))
        has_begun = time >= first or (calendar.strike_date and day > calendar.strike_date)
        is_open = is_business_day(calendar.markets, day)
        is_new = not dates or np.abs(np.subtract(dates, time)).min() > 1e-6
        if time < 0 and has_begun and is_open and is_new:
            closes[time] = row
    unknown = [None] * problem.dynamics.assets
    return [Day(t, np.array(closes[t] or unknown, float)[:, None]) for t in sorted(closes)]
