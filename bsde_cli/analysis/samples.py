"""The arrays that plots are drawn from."""

import numpy as np

from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.reference.surface import Surface
from bsde_cli.solver.model.model import SIGNS, Model
from bsde_cli.solver.model.quotes import quote
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.pricing.trajectories import Trajectories, path_count
from bsde_cli.support.tensors import Array, tf

_PLOTTED_PATHS = 400
_PLOTTED_DATES = 100
_CURVE_POINTS = 201


def plotted_count(model: Model) -> int:
    return min(_PLOTTED_PATHS, path_count(model) // 8)


def plotted_levels(model: Model, times: Array, x: Array) -> Array:
    """From the assets at those times. The factors are taken at their values of today."""
    factors = model.equation.process.start[len(x) :]
    state = np.concatenate([x, *(np.full_like(x[:1], each) for each in factors)])
    point = Point(tf.constant(times[:, None], x.dtype), tf.constant(state))
    return np.asarray(model.equation.contract.plotted_level(point))


def sample_paths(model: Model, side: str, paths: Trajectories) -> dict[str, Array]:
    """Several assets are shown by their underlying and their summed hedge. Once the contract has
    ended, a path's figures are NaN."""
    steps, sign, x, y = model.grid.steps, SIGNS[side], paths.x, paths.y
    dates = np.arange(0, steps, -(-steps // _PLOTTED_DATES))
    ends = np.append(dates, steps)
    level = plotted_levels(model, model.grid.times, x)
    shown = np.where(paths.alive > 0, 1, np.nan).astype(x.dtype)
    delta, invested = (shown * each.sum(0) for each in (paths.delta, paths.delta * x[:, :-1]))
    y = y * np.vstack([shown, shown[-1:]])
    at_home = paths.delta * x[:, :-1]
    if quanto := model.equation.process.quanto:
        at_home = at_home[quanto.is_quanto[: len(x)] == 0]
    cash = y[:-1] - shown * at_home.sum(0)
    if accounts := model.equation.driver.accounts:
        financed = accounts.financed(sign * at_home)
        cash = sign * accounts.unsecured(sign * y[:-1], financed)
    found = {}
    if band := model.equation.process.band:
        control = (shown * paths.control)[:, dates]
        found["volatility"] = control[: band.assets].mean(0)
        found |= {"correlation": control[-1]} if len(band.correlations) > 1 else {}
    return found | {
        "level": level[ends],
        "y": y[ends],
        "delta": delta[dates],
        "invested": invested[dates],
        "cash": cash[dates],
        "times": model.grid.times[ends],
    }


def value_curves(
    model: Model, weights: Weights, side: str, pde: Surface | None
) -> dict[str, Array]:
    """Value and delta over a random start's range, at time 0 and about half-way."""
    if not model.equation.start or model.equation.process.assets > 1:
        return {}
    low, high = model.equation.start_range()
    spots = np.linspace(low[0], high[0], _CURVE_POINTS)
    later = model.value_steps[np.abs(model.value_steps - model.grid.steps / 2).argmin()]
    arrays = {"curve_spots": spots}
    for name, step in {"initial": 0, **({"later": later} if later else {})}.items():
        value, delta, _ = quote(model, weights, side, step, spots[None])
        time = model.grid.times[step]
        curves = {"time": np.array(time), "value": np.asarray(value), "delta": delta[0]}
        if pde:  # On an exercise date, both show the value before the holder's choice.
            if step and (right := model.equation.contract.right) and time in right.dates:
                time = np.nextafter(time, 0)
            curves |= {"pde_value": pde.value(spots, time), "pde_delta": pde.delta(spots, time)}
        arrays |= {f"{name}/{key}": curve for key, curve in curves.items()}
    return arrays
