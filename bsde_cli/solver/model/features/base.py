"""What all sets of features share: clocks, scales, factors and the contract's memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bsde_cli.problem.contracts.terms import Point
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.arrays import namespace, on_tensors
from bsde_cli.solver.model.features.edges import Edge, time_to_next
from bsde_cli.solver.model.paths import Paths
from bsde_cli.support.tensors import Array, StepLength, Tensor

Scales = dict[str, Array]

LOWEST_RELATIVE_PRICE = 1e-4  # a path that reaches zero still needs a finite logarithm
_LEAST_VOLATILITY = 1e-3  # of the largest, since features divide by it
_SOON = 1 / 9  # of the time left: the nearer horizon of a clause that acts all the time
_CALMEST = 0.02  # of the usual volatility


class Outlook(NamedTuple):
    """What is known of the time to one horizon."""

    remaining: Tensor  # its root
    x: Tensor  # the assets, less their payouts until then
    # Each one's volatility as a multiple of its usual one, where that is a factor.
    turbulence: Tensor = None
    final: Point | None = None  # the point itself, if the horizon is maturity


class View(NamedTuple):
    """The assets as they bear on one horizon."""

    own: list[Tensor]  # each [asset, time, path]
    pooled: list[Tensor]  # each [time, path]
    gate: Tensor  # the shape that delta is expected to have; a network's output multiplies it
    # A smoothed payoff, so that a value network need only learn the rest.
    sketch: Callable[[], Tensor] = lambda: 0.0
    shapes: Tensor = None  # more gates, as [gate, asset, time, path]


class Inputs(NamedTuple):
    """The views of maturity and, if the contract acts earlier, of nearer horizons."""

    own: list[Tensor]
    pooled: list[Tensor]
    gates: list[Tensor]
    horizons: list[Tensor]  # the time left to each
    sketch: Callable[[], Tensor]
    shapes: list[Tensor]
    edges: list[Edge]


class Moves(NamedTuple):
    """The pilot's assets at the beginning and the end of each step."""

    before: Array
    after: Array
    dt: StepLength


def spread_of(values: Array, axis: tuple[int, ...] | None = None) -> Array:
    deviation = values.std(axis, dtype=float)
    return np.where(deviation > 0, deviation, 1.0)


def _clock(remaining: Tensor, longest: float) -> Tensor:
    """From √(time left). Over evenly spread times this has mean 0, and runs from -2 to 1."""
    return remaining * (3 / longest**0.5) - 2


class Features(ABC):
    def __init__(self, problem: Problem, scales: Scales, tuned: bool) -> None:
        self.problem, self.scales, self._tuned = problem, scales, tuned
        self.dim = problem.dynamics.assets
        self._unit = float(problem.dynamics.each("spot").mean())

    @abstractmethod
    def _view(self, outlook: Outlook) -> View: ...

    def _edges(self, point: Point) -> list[Edge]:
        return []

    def _outlook(self, point: Point, left: Tensor) -> Outlook:
        xp, dynamics, drops = namespace(point.x), self.problem.dynamics, self.problem.terms.drops
        x = dynamics.traded_rows(point.x)
        outlook = Outlook(xp.sqrt(left), on_tensors(drops.ahead, point.t, left, x) if drops else x)
        if not dynamics.factors_are_variances():
            return outlook
        ahead = on_tensors(dynamics.volatility_ahead, point.x, left)
        return outlook._replace(
            turbulence=xp.maximum(ahead / self._each("volatility", x), _CALMEST)
        )

    @abstractmethod
    def _measure_payoff(self, moves: Moves, payoff_spread: float) -> Scales: ...

    def __call__(self, point: Point) -> Inputs:
        xp, x = namespace(point.x), self.problem.dynamics.traded_rows(point.x)
        horizons = self._horizons(point.t)
        own, pooled, views = [], [], list[View]()
        for left, longest in horizons:
            outlook = self._outlook(point, left)._replace(final=None if views else point)
            views.append(view := self._view(outlook))
            own += view.own
            clock = xp.broadcast_to(_clock(outlook.remaining, longest), x.shape[1:])
            pooled += [*view.pooled, clock]
            if outlook.turbulence is not None:
                unrest, weight = 2 * outlook.turbulence - 2, xp.abs(view.gate + xp.zeros_like(x))
                own += [unrest] * (self.dim > 1)
                pooled.append(xp.sum(unrest * weight, 0) / (xp.sum(weight, 0) + 1e-20))
        edges = self._edges(point)
        pooled += [2 * edge.above - 1 for edge in edges]
        for i, extra in enumerate(self._beyond_assets(point)):
            centre, spread = (float(self.scales[f"extra_{n}"][i]) for n in ("centre", "spread"))
            pooled.append((extra - centre) * (1 / spread))
        shapes = [view.shapes for view in views if view.shapes is not None]
        gates = [view.gate for view in views]
        lefts = [left for left, _ in horizons]
        return Inputs(own, pooled, gates, lefts, views[0].sketch, shapes, edges)

    def _horizons(self, t: Tensor) -> list[tuple[Tensor, float]]:
        """The time left to each, and the most that it can be."""
        terms, maturity = self.problem.terms, float(self.problem.payoff.maturity)
        horizons = [(maturity - t, maturity)]
        dates = terms.sparse_dates
        if len(dates) > 1:
            longest = float(np.diff(dates, prepend=0).max())
            horizons.append((time_to_next(dates, t, maturity), longest))
        elif terms.chooses_at_any_time or terms.watches or len(terms.dates) > 1:
            horizons.append(((maturity - t) * _SOON, maturity * _SOON))
        return horizons

    def _beyond_assets(self, point: Point) -> list[Tensor]:
        """Variances are seen with their assets instead."""
        rows = self.dim if self.problem.dynamics.factors_are_variances() else point.x.shape[0]
        return [*(point.x[i] for i in range(self.dim, rows)), *point.memory]

    def measure(self, paths: Paths, payoff_spread: float) -> Scales:
        assets = Moves(*(x[: self.dim].numpy() for x in (paths.start.x, paths.cum)), paths.dt)  # type: ignore[call-arg]
        before, after = self._coordinate(assets.before), self._coordinate(assets.after)
        moves = (after - before) / np.sqrt(assets.dt)
        volatility, common = spread_of(moves, (1, 2)), moves.mean(0)
        with_market = (moves * common).mean((1, 2)) / (volatility * spread_of(common))
        scales = {
            "centre": after.mean((1, 2), dtype=float),
            "spread": spread_of(after, (1, 2)),
            "volatility": volatility,
            "relative_volatility": spread_of(moves - common),
            # What tells the assets apart, for a network that shares its weights among them.
            "traits": np.stack(
                [np.log(volatility / volatility.mean()), with_market - with_market.mean()]
            ),
        }
        if self._tuned:
            scales["volatility"] = self._local_volatility(paths.start)
        if extras := self._beyond_assets(paths.end):
            scales["extra_centre"] = np.mean(extras, (1, 2), dtype=float)
            scales["extra_spread"] = spread_of(np.array(extras), (1, 2))
        return scales | self._measure_payoff(assets, payoff_spread)

    def _local_volatility(self, points: Point) -> Array:
        """Of the coordinate. That of the moves has noise, which would tell like assets apart."""
        dynamics = self.problem.dynamics
        deviation = dynamics.local_deviation(points.t, points.x).numpy()[: self.dim]
        unit = points.x.numpy()[: self.dim] if dynamics.positive else np.ones_like(deviation)
        found = deviation.mean((1, 2), dtype=float) / unit.mean((1, 2), dtype=float)
        return np.asarray(np.maximum(found, _LEAST_VOLATILITY * found.max()))

    def _each(self, name: str, like: Tensor) -> Tensor:
        return namespace(like).asarray(self.scales[name].reshape(-1, 1, 1), like.dtype)

    def _coordinate(self, x: Tensor) -> Tensor:
        if not self.problem.dynamics.positive:
            return x
        xp = namespace(x)
        floor = LOWEST_RELATIVE_PRICE * float(self.problem.dynamics.each("spot").min())
        return xp.log(xp.maximum(x, floor) * (1 / self._unit))

    def _standardised(self, coordinate: Tensor) -> Tensor:
        return (coordinate - self._each("centre", coordinate)) / self._each("spread", coordinate)
