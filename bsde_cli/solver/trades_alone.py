"""Train the hedge, and any rule of exercise, that each of a book's trades has alone."""

import logging
from collections.abc import Callable

from bsde_cli.problem.books.held_trade import HeldTrade
from bsde_cli.problem.books.trade import naming_the_trade
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.model.pilot import run_pilot
from bsde_cli.solver.networks.inputs import Scales
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.networks.trade_hedges import as_book_scales
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.pricer import Pricer
from bsde_cli.solver.pricing.sampling import Effort
from bsde_cli.solver.training.progress import Progress
from bsde_cli.solver.training.trainer import Trainer
from bsde_cli.support.tensors import available_cores
from bsde_cli.support.workers import in_parallel

log = logging.getLogger(__name__)


def trained(model: Model, plan: Plan, should_stop: Callable[[], bool]) -> Progress:
    """The upper side, which at one rate is the only one."""
    trainer = Trainer(model, plan)
    progress = trainer.fresh()
    trainer.train(progress, "upper", lambda _: None, should_stop)
    return progress


def frozen_networks(
    place: int, model: Model, plan: Plan, weights: Weights, price: float, effort: Effort
) -> Scales:
    """A trade's, with what its rule may lose. `price` need only be roughly right."""
    shortfall = (
        Pricer(model, plan).shortfall(weights, price, effort) if model.exercise_policy else 0
    )
    return as_book_scales(place, model.scales, weights, shortfall)


def train_trades(
    problem: Problem, plan: Plan, should_stop: Callable[[], bool], stop: Callable[[], None]
) -> Scales:
    """Their networks, as scales of the book. A problem that is no book has none."""
    if not (book := problem.book):
        return {}

    def train(work: tuple[HeldTrade, Plan]) -> Scales:
        trade, own = work
        log.info("learning the hedge of %s", book.names[trade.place])
        with naming_the_trade(book.names[trade.place], None):
            scales = run_pilot(trade.alone, own.design(), may_be_worthless=True)
        model = Model(trade.alone, own.design(), scales)
        progress = trained(model, own, should_stop)
        price, effort = float(progress.records[-1, 1]), Effort(1, should_stop)
        return frozen_networks(trade.place, model, own, progress.weights, price, effort)

    live = [each for each in zip(book.held, plan.trades, strict=True) if not each[0].has_ended]
    found = in_parallel(train, live, available_cores(), on_interrupt=stop)
    return {name: values for each in found for name, values in each.items()}
