"""What a new run's market would be if one input moved: a spot, an expiry's quotes or a rate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.drivers.accounts import ACCOUNTS
from bsde_cli.fbsde.moves import Kind, Moves
from bsde_cli.resolve.curve_points import CurvePoint, curve_points
from bsde_cli.resolve.fitting import Task
from bsde_cli.resolve.quoted_models import free_fields, task_of
from bsde_cli.resolve.resolve import Resolved
from bsde_cli.spec.dynamics.heston import PARAMETERS, Heston
from bsde_cli.spec.dynamics.local_volatility import LocalVolatility
from bsde_cli.spec.dynamics.quoted import Quoted
from bsde_cli.support.tensors import Array

if TYPE_CHECKING:  # SciPy is slow to import, and only a fit needs it.
    from bsde_cli.resolve.calibration.options import Options
    from bsde_cli.resolve.calibration.responses import Response

_BUMP = 1e-5
# A quote whose volatility moves by more bumps than this was dropped, or changed from call to put.
_JUMP = 50
_PERIODS = 96  # A change of local volatility is held over each of these.


def _moved(options: Options, task: Task, ratio: float = 1.0) -> Options:
    """The same options as the task has them, whose strikes are `ratio` times as high."""
    new, strikes = task.prepared().options, ratio * options.strikes
    found = options.volatilities.copy()
    for time in options.by_expiry.keys() & new.by_expiry.keys():
        found[options.by_expiry[time]] = new.smile_at(time, strikes[options.by_expiry[time]])
    found = np.where(abs(found - options.volatilities) < _JUMP * _BUMP, found, options.volatilities)
    return replace(options, strikes=strikes, volatilities=found, forwards=new.forwards)


class _Asset:
    """Its derivatives are central differences, as `[coefficient, time]`."""

    def __init__(self, task: Task, options: Options, response: Response, times: Array) -> None:
        self._task, self._options, self.response, self._times = task, options, response, times

    def _slope(self, up: Options, down: Options) -> Array:
        of_yield = up.forwards.dividend.at(self._times) - down.forwards.dividend.at(self._times)
        return np.asarray(np.vstack([self.response.change(up, down), of_yield]) / (2 * _BUMP))

    def in_spot(self) -> list[Array]:
        quotes = self._task.quotes

        def moved(ratio: float) -> Options:
            task = self._task._replace(quotes=quotes.at_the_spot(ratio * quotes.spot))
            return _moved(self._options, task, ratio if quotes.follows == "strikes" else 1)

        return [self._slope(moved(1 + _BUMP), moved(1 - _BUMP)) / quotes.spot]

    def in_expiries(self) -> Iterator[Array]:
        options = self._options
        for time in options.by_expiry:
            shifts = (each * (options.times == time) for each in (_BUMP, -_BUMP))
            yield self._slope(
                *(replace(options, volatilities=options.volatilities + e) for e in shifts)
            )

    def in_rate(self, change: Curve, bump: float) -> Array:
        rate = self._task.rate
        times = np.union1d(rate.times, change.times)
        curves = (Curve(np.c_[times, rate.at(times) + e * change.at(times)]) for e in (bump, -bump))
        return self._slope(*(_moved(self._options, self._task._replace(rate=e)) for e in curves))

    def other_fits(self) -> Iterator[Array]:
        return (np.vstack([each, 0 * self._times]) for each in self.response.other_fits())


class RiskFactors:
    """The inputs of a resolved problem that its Greeks are taken in, beside the model's own."""

    def __init__(self, resolved: Resolved) -> None:
        self._resolved, self._model = resolved, resolved.parts["dynamics"]
        is_quoted = isinstance(self._model, Quoted) and self._model.quotes_fit is not None
        self._free = free_fields(self._model) if is_quoted else []
        self._fit = self._model.quotes_fit.assets if is_quoted else ()
        self._is_fitted = bool({*self._free} - {"dividend"})
        self._is_tradable = resolved.equation.driver.is_tradable
        contract = resolved.equation.contract
        paid = [*(time for time, _ in contract.pending), *np.add(*contract.lags or ([], []))]
        self._horizon = max(contract.maturity, *paid, *(each.times[-1] for each in self._fit), 0)

    @cached_property
    def _tasks(self) -> list[Task]:
        accounts, maturity = self._resolved.equation.driver.accounts, self._resolved.maturity
        if not (accounts and self._free):
            return []
        tasks = [
            task_of(self._model, i, self._free, accounts.lending, maturity)
            for i in range(len(self._fit))
        ]
        implies_dividends = (
            e.dividend is None and not e.quotes.smiles[0].volatilities for e in tasks
        )
        return tasks if self._is_fitted or any(implies_dividends) else []

    @property
    def why_the_fit_is_held(self) -> str | None:
        """If the Greeks cannot follow it."""
        if self._tasks and not self._is_tradable:
            return "the generator has a formula of its own"
        if any(each.quotes.follows == "unknown" for each in self._tasks):
            return "a run of 0.3.0 does not say how its quotes move with the spot"
        return None

    @property
    def follows_the_fit(self) -> bool:
        return bool(self._tasks) and not self.why_the_fit_is_held

    def labels(self) -> dict[str, Any]:
        """Those of the buckets: each asset's expiries, and each point's time and curve."""
        return {
            "expiries": [sorted({*each.times}) for each in self._fit],
            "points": [each.time for each in self.points],
            "curves": [" and ".join(each.keys) for each in self.points],
        }

    @cached_property
    def points(self) -> list[CurvePoint]:
        generator = self._resolved.parts["generator"]
        return list(curve_points(generator, self._horizon)) if self._is_tradable else []

    @property
    def has_curves(self) -> bool:
        return any(each.time > 0 for each in self.points)

    def _response(self, asset: int, options: Options, times: Array) -> Response:
        from bsde_cli.resolve.calibration import responses

        model, maturity = self._model, self._resolved.maturity
        if isinstance(model, Heston):
            fitted = np.array([model.each(name)[asset] for name in PARAMETERS])
            return responses.OfHeston(options, fitted, self._free, times)
        if not self._is_fitted:
            return responses.Response(1, times)
        if isinstance(model, LocalVolatility):
            return responses.OfASurface(options, model.surfaces[asset], maturity, times)
        return responses.AtTheMoney(options, maturity, model.term_structure is not None, times)

    def _times(self, points: Sequence[CurvePoint]) -> Array:
        process, maturity = self._resolved.equation.process, self._resolved.maturity
        times = np.unique([0, *(t for each in points for t in each.change.times)])
        if not self.follows_the_fit:
            return times
        even = maturity * np.linspace(0, 1, _PERIODS + 1) ** 2
        named = np.concatenate([process.yields.times, *(each.times for each in self._fit)])
        return np.union1d(times, np.append(even, named[named < maturity]))

    def moves(self, of_all_greeks: bool) -> Moves:
        """Delta's and those of other fits, and if asked, those of vega and rho."""
        points = self.points if of_all_greeks else []
        times, count = self._times(points), self._model.assets
        middles = times + np.diff(times, append=times[-1]) / 2
        levels = np.ones((count, 1))
        changes: dict[Kind, Array] = {"rho": np.zeros((count, len(points), 2, len(times)))}
        if self.follows_the_fit:
            levels, changes = self._of_the_fit(points, middles, of_all_greeks)
        kinds = tuple(kind for kind, each in changes.items() for _ in range(each.shape[1]))
        rates = np.zeros((len(kinds), len(ACCOUNTS), len(times)))
        for place, each in enumerate(points):  # Their moves come first.
            rates[place] = np.outer(each.accounts, each.change.at(middles))
        return Moves(kinds, times, levels, np.concatenate([*changes.values()], 1), rates)

    def _of_the_fit(
        self, points: Sequence[CurvePoint], times: Array, has_vega: bool
    ) -> tuple[Array, dict[Kind, Array]]:
        """The levels, and the changes as `[asset, move, coefficient, time]`."""
        quanto, levels = self._resolved.equation.process.quanto, []
        found: list[dict[Kind, list[Array]]] = []
        for i, task in enumerate(self._tasks):
            options = task.prepared().options
            asset = _Asset(task, options, self._response(i, options, times), times)
            bump = 0 if quanto and quanto.is_quanto[i] else _BUMP  # It is read at a foreign rate.
            levels.append(asset.response.levels)
            found.append(
                {
                    "rho": [asset.in_rate(e.change, bump * e.accounts[0]) for e in points],
                    "delta": asset.in_spot(),
                    "vega": list(asset.in_expiries()) if has_vega and self._is_fitted else [],
                    "fit": list(asset.other_fits()),
                }
            )
        changes = {}
        for kind in found[0]:
            most = max(len(each[kind]) for each in found)
            changes[kind] = np.zeros((len(found), most, *found[0]["delta"][0].shape))
            for table, each in zip(changes[kind], found, strict=True):
                table[: len(each[kind])] = np.reshape(each[kind], (-1, *table.shape[1:]))
        return np.array(levels), changes
