"""Train the hedge, and any rule of exercise, that each of a book's trades has alone."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bsde_cli.fbsde.contracts.held_trade import HeldTrade
from bsde_cli.fbsde.contracts.netting_set import as_a_clean_book
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.model.pilot import run_pilot
from bsde_cli.solver.networks.inputs import Scales
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.networks.trade_hedges import as_book_scales, has_networks
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.planning.planner import plan_alone
from bsde_cli.solver.pricing.american_premium import premium_of
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.pricing.pricer import Pricer
from bsde_cli.solver.pricing.sampling import Effort
from bsde_cli.solver.training.progress import Progress
from bsde_cli.solver.training.trainer import Trainer
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, available_cores
from bsde_cli.support.workers import in_parallel

log = logging.getLogger(__name__)


def trained(model: Model, plan: Plan, should_stop: Callable[[], bool]) -> Progress:
    """The upper side, which at one rate is the only one."""
    trainer = Trainer(model, plan)
    progress = trainer.fresh()
    trainer.train(progress, "upper", lambda _: None, should_stop)
    return progress


def frozen_networks(
    place: int, model: Model, plan: Plan, weights: Weights, records: Array, effort: Effort
) -> Scales:
    """A trade's, with what its rule of exercise misses. `records` has the training's losses and
    prices, which need only be roughly right."""
    networks = partial(as_book_scales, scales=model.scales, weights=weights)
    if not model.exercise_policy:
        return networks(place)
    pricer, equation = Pricer(model, plan), model.equation
    if not equation.contract.is_american:
        shortfall = pricer.shortfall(weights, float(records[-1, 1]), effort)
        return networks(place, rule={"shortfall": np.array(shortfall)})
    alone, on_dates = pricer(weights, "upper", records, effort), None
    if not alone.exercise_now:
        on_dates = _as_the_only_trade(equation, plan, networks(0), records, effort)
    return networks(
        place,
        rule={"is_exercised_today": np.array(alone.exercise_now)},
        premium=premium_of(alone, on_dates, equation.process.spots),
    )


def _as_the_only_trade(
    equation: Equation, plan: Plan, networks: Scales, records: Array, effort: Effort
) -> Estimate:
    """The trade's own hedge needs no correction there, so the book's network is left at zero."""
    book = as_a_clean_book(equation)
    own = plan_alone(book, plan.seed, plan.precision, plan.dtype, plan.greeks)
    own = replace(own, trades=(plan,), moves=plan.moves)
    scales = run_pilot(book, own.design(), own.seed, networks, may_be_worthless=True)
    model = Model(book, own.design(), scales)
    weights = {name: w * (name == "sign") for name, w in model.initial_weights(own.seed).items()}
    return Pricer(model, own)(weights, "upper", records, effort)


def train_trades(
    equation: Equation,
    plan: Plan,
    should_stop: Callable[[], bool],
    stop: Callable[[], None],
    known: Scales,
    keep: Callable[[Scales], None] = lambda _: None,
) -> Scales:
    """Their networks, as scales of the book. A problem that is no book has none.

    Those that are `known` are not trained again. `keep` is given each new trade's.
    """

    def train(work: tuple[HeldTrade, Plan]) -> Scales:
        trade, own = work
        log.info("learning the hedge of %s", own.label or "the contract at one rate")
        try:
            scales = run_pilot(trade.alone, own.design(), own.seed, may_be_worthless=True)
        except InputError as error:
            raise InputError(f"payoff.trades: {own.label}: {error}") from None
        model = Model(trade.alone, own.design(), scales)
        progress = trained(model, own, should_stop)
        effort = Effort(max(available_cores() // len(left), 1), should_stop)
        found = frozen_networks(trade.place, model, own, progress.weights, progress.records, effort)
        keep(found)
        return found

    left = [
        (trade, own)
        for trade, own in zip(equation.contract.held, plan.trades, strict=True)
        if not (trade.has_ended or has_networks(trade.place, known))
    ]
    found = in_parallel(train, left, available_cores(), on_interrupt=stop)
    return known | {name: values for each in found for name, values in each.items()}
