"""The day on which a contract was struck, and the initial levels that its closes give."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from bsde_cli.inputs.fixings import Fixings
from bsde_cli.resolve.history import closes_on
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.spec.payoffs.pooled import ClosesOn, Pooled
from bsde_cli.support.errors import InputError

_KEY = "payoff.initial_levels"


def with_closes_as_levels(
    payoff: Payoff, today: date | None, fixings: Fixings | None, names: Sequence[str]
) -> Payoff:
    """The payoff, with the closes filled in if its initial levels are a date."""
    if not (isinstance(payoff, Pooled) and isinstance(levels := payoff.initial_levels, ClosesOn)):
        return payoff
    if fixings is None or today is None:
        raise InputError(f"{_KEY} is a date, so it needs fixings and valuation_date")
    if levels.day > today:
        raise InputError(f"{_KEY}: {levels.day} is after valuation_date ({today})")
    closes = ClosesOn(closes_on(fixings, levels.day, names, _KEY).tolist(), levels.day)
    return payoff if closes == levels else payoff.model_copy(update={"initial_levels": closes})


def refuse_striking_anew(payoff: Payoff) -> None:
    if isinstance(payoff, Pooled) and payoff.initial_levels == "spot":
        times = (each.times(payoff.maturity) for each in payoff.all_clauses())
        if any(np.any(each <= 0) for each in times):
            raise InputError(
                f"{_KEY}: some of the contract's dates have passed, so it was not struck at "
                "today's spots. Give the levels of its term sheet, or its strike date."
            )


def days_at_the_levels(payoff: Payoff, today: date | None, fixings: Fixings | None) -> list[date]:
    """The strike date if it is given, or else the past days whose closes are the initial levels."""
    if not (isinstance(payoff, Pooled) and fixings and today):
        return []
    if isinstance(levels := payoff.initial_levels, ClosesOn):
        return [levels.day]
    if (prices := payoff.initial_prices()) is None:
        return []
    wanted = tuple(np.resize(prices, len(next(iter(fixings.values())))).tolist())
    return [day for day, closes in fixings.items() if day <= today and closes == wanted]
