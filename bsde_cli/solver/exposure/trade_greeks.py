"""Each trade's delta and vega in each of its assets, at the lending rate.

They are central differences of the trades' clean values, on common random numbers. The hedges and
the rules of exercise stay as they are: the first are control variates, and the second are optimal.
Assets that share no trade are moved together, so the work does not grow with the book.
"""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from bsde_cli.fbsde.contracts.netting_set import NettingSet
from bsde_cli.fbsde.equation import Equation
from bsde_cli.fbsde.moves import Change, Kind, Moves
from bsde_cli.solver.answer import Answer
from bsde_cli.solver.exposure.figures import Batches, shared_out
from bsde_cli.solver.exposure.nodes import ExposurePlan, nodes_of
from bsde_cli.solver.exposure.sampler import BatchSampler
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.pricing.greeks import first_step_share
from bsde_cli.solver.pricing.sampling import FIRST_CHUNKS
from bsde_cli.support.tensors import Array

# As shares of the spot's deviation up to the first payment, and of the volatility.
_SPOT_BUMP, _VOLATILITY_BUMP = 0.1, 0.025
_OF_THE_BUMP = 0.003  # Such a difference misses an option's derivative by less than this share.
_PATHS, _FEWEST_PATHS = 2**15, 2**12  # The groups of assets share the first.


def _assets_of_trades(book: NettingSet, assets: int) -> Array:
    """Whether each trade depends on each asset."""
    uses = np.zeros((book.trade_count, assets), bool)
    uses[book.plain.owners, book.plain.assets] = True
    for each in book.held:
        uses[each.place, each.assets] = True
    return uses


def _groups(uses: Array) -> Array:
    """Sets of assets that share no trade, as `[group, asset]`, by greedy colouring."""
    colours = np.full(uses.shape[1], -1)
    for asset, is_linked in enumerate(uses.T @ uses):
        colours[asset] = next(each for each in count() if each not in colours[is_linked])
    return np.asarray(np.equal.outer(np.unique(colours), colours))


def _spot_bumps(model: Model, uses: Array) -> Array:
    """None reaches more than half way to a continuous barrier."""
    book, process, step = model.equation.contract, model.equation.process, model.grid.times[1]
    assert isinstance(book, NettingSet)
    first = np.full(book.trade_count, book.maturity)
    np.minimum.at(first, book.plain.owners, book.plain.maturities)
    for each in (each for each in book.held if not each.has_ended):
        clear = first_step_share(each.alone, model.grid) * step
        first[each.place] = min(each.contract.sparse_dates[0], (2 / _SPOT_BUMP) ** 2 * clear)
    years = np.where(uses, first[:, None], book.maturity).min(0)
    scale = model.scales["volatility"][: process.assets] * (
        process.spots if process.positive else 1
    )
    return np.asarray(_SPOT_BUMP * scale * np.sqrt(years))


def _unit(equation: Equation, moves: Moves | None, kind: Kind) -> Change | None:
    """What one unit of the input changes in the model."""
    if moves and (own := moves.of_kind(kind)).size:
        return Change(moves.times, moves.levels, moves.coefficients[:, own].sum(1))
    return equation.process.unit_of_vega() if kind == "vega" else None


def _moved(equation: Equation, kind: Kind, unit: Change | None, bumps: Array) -> Equation:
    if unit:
        change = unit._replace(coefficients=unit.coefficients * bumps[:, None, None])
        equation = replace(equation, process=equation.process.changed(change))
    spots = equation.process.spots + bumps * (kind == "delta")
    return replace(equation, start=(spots, spots))


def _with_premiums(model: Model, kind: Kind, values: Array, errors: Array, scale: Array) -> None:
    """Add what an American trade's paths lack. A learned rule's shortfall is inherited as in
    `greek_errors`, where `scale` is the deviation of each asset's score."""
    for own in model.own_networks:
        trade = own.trade
        place = trade.place, trade.assets
        values[place] += trade.quantity * own.premium.get(kind, 0)
        errors[place] += abs(trade.quantity) * own.premium.get(f"{kind}_error", 0)
        errors[place] += own.shortfall * scale[place[1]]


def trade_greeks(
    answer: Answer[Any], model: Model, asked: ExposurePlan, stop: threading.Event
) -> dict[str, Any]:
    """`model` is that of the book at one rate. The columns have a row for each trade and asset."""
    equation, plan, book = model.equation, answer.plan, model.equation.contract
    assert isinstance(book, NettingSet)
    if (process := equation.process).short_rate:
        return {}
    uses = _assets_of_trades(book, process.assets)
    groups, moves = _groups(uses), plan.moves and plan.moves()
    paths = max((asked.paths or _PATHS) // len(groups), _FEWEST_PATHS)
    asked = asked._replace(times=(), adjustments=(), threshold=None, paths=paths)

    def slopes(kind: Kind, unit: Change | None, bumps: Array) -> Iterator[tuple[Array, Array]]:
        """For each group, the trades' derivatives and errors in their asset of that group."""
        for group in groups:
            (up, steps), (down, _) = (
                clean(_moved(equation, kind, unit, e * group)) for e in (bumps, -bumps)
            )
            found = Batches({}, steps).limit(up - down)
            per_unit = (uses & group) / (2 * bumps)
            error = found.error(_OF_THE_BUMP * np.abs(found.mean))
            yield per_unit * found.mean[:, None], per_unit * error[:, None]

    def clean(moved: Equation) -> tuple[Array, Sequence[int]]:
        sampler = BatchSampler(model, moved, None, plan, asked, nodes_of(moved, asked))
        batches = sampler.batches(range(FIRST_CHUNKS), 0.0, stop)
        return batches.by_trade(book, "clean_of_trades"), batches.steps

    sizes: dict[Kind, Array] = {"delta": _spot_bumps(model, uses)}
    if process.unit_of_vega() and process.volatility is not None:
        sizes["vega"] = _VOLATILITY_BUMP * np.where(process.volatility > 0, process.volatility, 1)
    columns: dict[str, Any] = dict(zip(("trade", "asset"), np.nonzero(uses), strict=True))
    for kind, bumps in sizes.items():
        values, errors = np.sum([*slopes(kind, _unit(equation, moves, kind), bumps)], 0)
        share = _SPOT_BUMP if kind == "delta" else 2 * _VOLATILITY_BUMP
        _with_premiums(model, kind, values, errors, share / bumps)
        total = getattr(answer.estimates[plan.sides[0]], kind)
        if answer.model.equation.driver.is_linear and total:
            gaps = total - values.sum(0)
            shifts = np.transpose([*map(shared_out, gaps, errors.T**2, strict=True)])
            values, errors = values + shifts, np.maximum(errors, np.abs(shifts))
        columns |= {kind: values[uses], f"{kind}_error": errors[uses]}
    return {"trade_greeks": {name: each.tolist() for name, each in columns.items()}}
