"""From a solved problem to its clean value, exposure, CVA and DVA.

They are those of a book at one rate, so one contract first becomes a book of one trade. The run's
own networks serve wherever they were learned at one rate, and any others are trained here.
"""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from bsde_cli.fbsde.contracts.netting_set import NettingSet, as_a_clean_book
from bsde_cli.solver.answer import Answer
from bsde_cli.solver.exposure.figures import (
    Batches,
    Figures,
    control_coefficients,
)
from bsde_cli.solver.exposure.nodes import ExposurePlan, nodes_of
from bsde_cli.solver.exposure.sampler import BatchSampler
from bsde_cli.solver.exposure.trade_greeks import trade_greeks
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.model.pilot import run_pilot
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.planning.planner import plan_alone
from bsde_cli.solver.pricing.sampling import FIRST_CHUNKS, Effort
from bsde_cli.solver.trades_alone import frozen_networks, train_trades, trained
from bsde_cli.support.tensors import available_cores


def _clean_model(answer: Answer[Any], stop: threading.Event) -> tuple[Model, Weights | None]:
    """With the weights of the book's own network, unless its trades' hedges need no correction."""
    model, plan = answer.model, answer.plan
    equation, has_upper = as_a_clean_book(model.equation), "upper" in plan.sides
    book, is_a_book = equation.contract, isinstance(model.equation.contract, NettingSet)
    assert isinstance(book, NettingSet)
    is_clean = model.equation.driver.is_linear and has_upper and not model.equation.start
    needs_a_correction = len(book.plain) and not equation.process.grows_exactly
    if is_a_book and is_clean:
        return model, answer.weights["upper"] if needs_a_correction else None
    own = plan_alone(equation, plan.seed, plan.precision, plan.dtype)
    if is_a_book:
        of_trades = model.scales
    elif is_clean and book.held and plan.network != "per_step" and plan.stages == 1:
        own, effort = replace(own, trades=(plan,)), Effort(available_cores(), stop.is_set)
        upper, plan = answer.estimates["upper"], replace(plan, greeks="delta", moves=None)
        records = np.array([[upper.residual_variance, upper.value]])
        of_trades = frozen_networks(0, model, plan, answer.weights["upper"], records, effort)
    else:
        of_trades = train_trades(equation, own, stop.is_set, stop.set, {})
    scales = run_pilot(equation, own.design(), own.seed, of_trades, may_be_worthless=True)
    clean = Model(equation, own.design(), scales)
    return clean, trained(clean, own, stop.is_set).weights if needs_a_correction else None


def counterparty_risk(
    answer: Answer[Any], asked: ExposurePlan, stop: threading.Event
) -> dict[str, Any]:
    """`xva` and `trades`, with `exposure` and `trade_greeks` if they are asked for."""
    plan, (model, weights) = answer.plan, _clean_model(answer, stop)
    book, nodes = model.equation.contract, nodes_of(model.equation, asked)
    assert isinstance(book, NettingSet)
    sampler = BatchSampler(model, model.equation, weights, plan, asked, nodes)
    price = answer.estimates[plan.sides[0]].value
    if len(nodes.times):  # The first batch gives F its start, and the second the control variate.
        price = float(sampler.batch(FIRST_CHUNKS, price, stop)["clean"][-1])
    means, steps = sampler.batches([FIRST_CHUNKS + 1, *range(FIRST_CHUNKS)], price, stop)
    pilot, means = (
        {name: each[part] for name, each in means.items()} for part in (0, slice(1, None))
    )
    rounding = np.finfo(plan.dtype).eps * (abs(price) + model.value_spread) * steps[-1] ** 0.5
    figures = Figures(Batches(means, steps), book, nodes, model.own_networks, float(rounding))
    found: dict[str, Any] = {"xva": figures.clean() | {"paths": sampler.paths}}
    if asked.adjustments:
        found["xva"] |= figures.adjustments(control_coefficients(pilot), asked.adjustments)
    if nodes.on_profile:
        found["exposure"] = figures.profile(control_coefficients(pilot))
    if plan.greeks == "all" and isinstance(answer.model.equation.contract, NettingSet):
        found |= trade_greeks(answer, model, asked, stop)
    return found | {"trades": figures.trades(found["xva"])}
