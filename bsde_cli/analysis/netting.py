"""A book under a band, against the sum of its trades priced alone.

Each trade alone has its own worst case. In a book the gammas offset, so its prices are closer.
"""

import logging
import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from bsde_cli.job.plan import JobPlan, JobSettings, make_plan
from bsde_cli.reference.choice import exact_references
from bsde_cli.reference.lookup import Reference
from bsde_cli.reference.simulation.price import Budget
from bsde_cli.resolve.positions import closes_of
from bsde_cli.resolve.problem import Problem
from bsde_cli.solver.answer import Answer
from bsde_cli.solver.engine import Engine, Observer
from bsde_cli.solver.model.model import SIGNS
from bsde_cli.spec.payoffs.book import Book
from bsde_cli.support.errors import DivergedError, InputError, StoppedError

# A trade with a PDE takes about a second, and any other a short run of these sizes.
_MOST_TRADES, _MOST_WITHOUT_A_PDE = 100, 10
_BATCHES, _PATHS = 500, 2**13
_OTHER = {"upper": "lower", "lower": "upper"}

log = logging.getLogger(__name__)


def _alone(book: Problem) -> Iterator[tuple[float, Problem]]:
    """With the quantities. Spreads for default tell the two parties apart, so under them a short
    trade is not minus a long one, and keeps its quantity as a book of its own."""
    accounts = book.equation.driver.accounts
    for trade, assets, _ in book.positions:
        quantity, payoff = trade.quantity, trade.contract
        if accounts and accounts.default_spreads:
            quantity, payoff = 1.0, Book(trades=[trade.model_copy(update={"assets": None})])
        own = {"dynamics": book.dynamics.of_some_assets(assets), "payoff": payoff}
        yield quantity, book.model_copy(update=own | {"fixings": closes_of(book.fixings, assets)})


def _by_the_pde(problem: Problem, stop: threading.Event) -> dict[str, tuple[float, float]]:
    if stop.is_set():
        raise StoppedError
    found = exact_references(problem, tuple(SIGNS), Budget(coarse_pde_first=True))
    return {side: (e.value, e.error) for side, e in found.items() if isinstance(e, Reference)}


def _by_the_solver(
    problem: Problem, name: str, seed: int, stop: threading.Event
) -> dict[str, tuple[float, float]]:
    log.info("pricing %s alone", name)
    sizes: dict[str, Any] = {"training": {"batches": _BATCHES}, "evaluation": {"paths": _PATHS}}
    plan = make_plan(problem, JobSettings(seed=seed, **sizes))
    answer = Engine(problem.equation, plan, stop).run(Observer(), price_alone=True)
    if answer.doubts:
        raise DivergedError(f"the price of {name} alone is unreliable")
    return {side: (e.value, e.error or 0) for side, e in answer.estimates.items()}


def _trades(plan: JobPlan, stop: threading.Event) -> dict[str, Any]:
    """The columns of `trades.csv`."""
    names = [each.trade.name for each in plan.problem.positions]
    if len(names) > _MOST_TRADES:
        raise InputError(f"the book has more than {_MOST_TRADES} trades")
    quantities, problems = zip(*_alone(plan.problem), strict=True)
    prices = [_by_the_pde(each, stop) for each in problems]
    if len(lacking := [i for i, each in enumerate(prices) if len(each) < 2]) > _MOST_WITHOUT_A_PDE:
        raise InputError(f"more than {_MOST_WITHOUT_A_PDE} of its trades have no PDE")
    for i in lacking:
        prices[i] = _by_the_solver(problems[i], names[i], plan.seed, stop)
    columns: dict[str, Any] = {"name": names}
    for side in plan.sides:
        pairs = zip(quantities, prices, strict=True)
        values, errors = np.transpose(
            [q * np.array(e[side if q > 0 else _OTHER[side]]) for q, e in pairs]
        )
        columns |= {side: values.tolist(), f"{side}_error": np.abs(errors).tolist()}
    return columns


def netting(answer: Answer[JobPlan], stop: threading.Event) -> dict[str, Any]:
    """`trades`, and `netting` by side. Neither is given where they would take too long."""
    try:
        trades = _trades(answer.plan, stop)
    except (InputError, DivergedError) as reason:
        log.warning("the sum of the trades alone is left out: %s", reason)
        return {}
    by_side = {}
    for side, book in answer.estimates.items():
        total, error = math.fsum(trades[side]), math.fsum(trades[f"{side}_error"])
        by_side[side] = {
            "sum_of_trades": total,
            "sum_of_trades_error": error,
            "saving": SIGNS[side] * (total - book.value),
            "saving_error": error + (book.error or 2 * book.stderr),
        }
    return {"netting": by_side, "trades": trades}
