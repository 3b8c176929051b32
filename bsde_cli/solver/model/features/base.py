"""What all sets of features share: clocks, scales, factors and the contract's memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bsde_cli.problem.contracts.terms import Point
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.arrays import namespace
from bsde_cli.solver.model.paths import Paths
from bsde_cli.support.tensors import Array, StepLength, Tensor

Scales = dict[str, Array]

_LOWEST_RELATIVE_PRICE = 1e-4  # a path that reaches zero still needs a finite logarithm
_LEAST_VOLATILITY = 1e-3  # of the largest, since features divide by it
_SOON = 1 / 9  # of the time left: the nearer horizon of a right that has no dates


class View(NamedTuple):
    """The assets as they bear on one horizon."""

    own: list[Tensor]  # each [asset, time, path]
    pooled: list[Tensor]  # each [time, path]
    gate: Tensor  # the shape that delta is expected to have; a network's output multiplies it
    # A smoothed payoff, so that a value network need only learn the rest.
    sketch: Callable[[], Tensor] = lambda: 0.0
    shapes: Tensor = None  # more gates, as [gate, asset, time, path]


class Inputs(NamedTuple):
    """The views of maturity and, if the contract acts earlier, of its next date."""

    own: list[Tensor]
    pooled: list[Tensor]
    gates: list[Tensor]
    horizons: list[Tensor]  # the time left to each
    sketch: Callable[[], Tensor]
    shapes: list[Tensor]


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
    def _view(self, remaining: Tensor, x: Tensor) -> View:
        """`remaining` is the root of the time to the horizon."""

    @abstractmethod
    def _measure_payoff(self, moves: Moves, payoff_spread: float) -> Scales: ...

    def __call__(self, point: Point) -> Inputs:
        xp, x = namespace(point.x), self.problem.dynamics.traded_rows(point.x)
        horizons = self._horizons(point.t)
        own, pooled, views = [], [], []
        for left, longest in horizons:
            remaining = xp.sqrt(left)
            views.append(view := self._view(remaining, x))
            own += view.own
            pooled += [*view.pooled, xp.broadcast_to(_clock(remaining, longest), x.shape[1:])]
        for i, extra in enumerate(self._beyond_assets(point)):
            centre, spread = (float(self.scales[f"extra_{n}"][i]) for n in ("centre", "spread"))
            pooled.append((extra - centre) * (1 / spread))
        shapes = [view.shapes for view in views if view.shapes is not None]
        gates = [view.gate for view in views]
        return Inputs(own, pooled, gates, [left for left, _ in horizons], views[0].sketch, shapes)

    def _horizons(self, t: Tensor) -> list[tuple[Tensor, float]]:
        """The time left to each, and the most that it can be."""
        terms, maturity = self.problem.terms, self.problem.payoff.maturity
        horizons = [(maturity - t, maturity)]
        if terms.acts_early:
            xp = namespace(t)
            ahead = xp.asarray(terms.dates, t.dtype) - t[..., None]
            to_next = xp.min(xp.where(ahead > 0, ahead, maturity), -1)
            longest = float(np.diff(terms.dates, prepend=0).max())
            if terms.chooses_at_any_time and len(terms.dates) == 1:
                to_next, longest = to_next * _SOON, longest * _SOON
            horizons.append((to_next, longest))
        return horizons

    def _beyond_assets(self, point: Point) -> list[Tensor]:
        return [*(point.x[i] for i in range(self.dim, point.x.shape[0])), *point.memory]

    def measure(self, paths: Paths, payoff_spread: float) -> Scales:
        assets = Moves(*(p.x[: self.dim].numpy() for p in (paths.start, paths.end)), paths.dt)  # type: ignore[call-arg]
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
        floor = _LOWEST_RELATIVE_PRICE * float(self.problem.dynamics.each("spot").min())
        return xp.log(xp.maximum(x, floor) * (1 / self._unit))

    def _standardised(self, coordinate: Tensor) -> Tensor:
        return (coordinate - self._each("centre", coordinate)) / self._each("spread", coordinate)
