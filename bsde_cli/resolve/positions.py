"""A book's trades in its market: the assets that each is on, and its dates in years."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.inputs.fixings import Fixings
from bsde_cli.inputs.labels import comparable
from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.spec.payoffs.book import Book
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.spec.payoffs.pooled import ClosesOn, Pooled
from bsde_cli.spec.payoffs.trade import KEY, Trade, naming_the_trade
from bsde_cli.support.checked import suggestion
from bsde_cli.support.errors import InputError
from bsde_cli.support.subclasses import is_built_in
from bsde_cli.units.calendar import Calendar

# Each trade that is not plain has networks of its own, which are compiled into the book's programs.
MOST_WITH_NETWORKS = 200


class Position(NamedTuple):
    trade: Trade
    assets: tuple[int, ...]  # their places in the book's dynamics
    alone: Any  # the `Problem` of one such contract at one rate, or None if the trade is plain


def _is_plain(contract: Payoff, assets: int, dynamics: Dynamics) -> bool:
    if not (assets == 1 and dynamics.positive and isinstance(contract, Pooled)):
        return False
    has_dates = contract.all_clauses() or contract.redemption_dates() is not None
    is_simple = is_built_in(contract) and not isinstance(contract.initial_levels, ClosesOn)
    return is_simple and not has_dates and bool(np.min(contract.weights or 1) > 0)


def _live_trades(book: Book, calendar: Calendar) -> Iterator[Trade]:
    """What is paid today counts as paid, so a trade that expires today is no part of the book."""
    for trade in book.all_trades():
        with naming_the_trade(trade.name, trade.line):
            has_expired = calendar.valuation_date and trade.contract.expires_today(calendar)
        if not has_expired:
            yield trade


def last_maturity(book: Book, calendar: Calendar) -> float:
    """In years, before the trades' own dates are settled."""
    found = []
    for trade in _live_trades(book, calendar):
        with naming_the_trade(trade.name, trade.line):
            found.append(float(calendar.years(trade.contract.maturity, "payoff.maturity")))
            if found[-1] <= 0 and not trade.contract.pays_after_maturity():
                raise InputError("maturity: is before valuation_date; take the trade out")
    if max(found, default=0) <= 0:
        raise InputError(f"{KEY}: none matures after valuation_date")
    return max(found)


def asset_references(dynamics: Dynamics) -> list[str]:
    """How a trade names each asset."""
    return list(dynamics.asset_names() or map(str, range(1, dynamics.assets + 1)))


def _asset_finder(dynamics: Dynamics) -> Callable[[Trade], tuple[int, ...]]:
    names, labels = dynamics.asset_names(), asset_references(dynamics)
    exact = {label.lower(): i for i, label in enumerate(labels)}
    alike = {comparable(label): i for i, label in enumerate(labels)}

    def place(name: str) -> int:
        if (found := exact.get(name.lower(), alike.get(comparable(name)))) is not None:
            return found
        hint = "set dynamics.names or dynamics.table, or number the assets from 1"
        raise InputError(
            f"asset: unknown '{name[:30]}'; {suggestion(name, labels[:40]) if names else hint}"
        )

    def places(trade: Trade) -> tuple[int, ...]:
        found = tuple(map(place, trade.assets) if trade.assets else range(dynamics.assets))
        if len(set(found)) < len(found):
            raise InputError("assets: one is there twice")
        return found

    return places


def closes_of(fixings: Fixings | None, assets: Sequence[int]) -> Fixings | None:
    if fixings is None:
        return None
    return Fixings({day: tuple(closes[i] for i in assets) for day, closes in fixings.items()})


def positions_of(
    book: Book,
    dynamics: Dynamics,
    calendar: Calendar,
    fixings: Fixings | None,
    alone: Callable[..., Any],
) -> Iterator[Position]:
    """`alone` makes a problem from a `payoff`, `dynamics` and `fixings`."""
    places, spots, with_networks = _asset_finder(dynamics), dynamics.each("spot"), 0
    for trade in _live_trades(book, calendar):
        with naming_the_trade(trade.name, trade.line):
            assets, problem = places(trade), None
            if _is_plain(trade.contract, len(assets), dynamics):
                contract = calendar.settled(trade.contract).struck_at(spots[list(assets)])
            else:
                market, closes = dynamics.of_some_assets(assets), closes_of(fixings, assets)
                problem = alone(payoff=trade.contract, dynamics=market, fixings=closes)
                contract = problem.payoff
        if (with_networks := with_networks + (problem is not None)) > MOST_WITH_NETWORKS:
            raise InputError(
                f"{KEY}: has more than {MOST_WITH_NETWORKS} trades that are not plain options on "
                "one asset, which is the limit"
            )
        is_same = contract is trade.contract
        settled = trade if is_same else trade.model_copy(update={"contract": contract})
        yield Position(settled, assets, problem)
