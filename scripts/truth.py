"""Independent values of the price and its Greeks, for the problems of the coverage study.

Gamma and vega are those of the first asset. A model of interest rates has one vega and no gamma.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from heston_pde import heston_answer
from scipy.integrate import quad
from scipy.special import ndtr

from bsde_cli import Heston, HullWhite, LocalVolatility
from bsde_cli.reference.lookup import find_reference, one_asset_equivalent
from bsde_cli.reference.pde import NODES, STEPS
from bsde_cli.reference.refinement import LeftOutError, settled_surface, solved_on

FIGURES = ("price", "first delta", "summed delta", "gamma", "vega")

_BUMP = 0.01  # of the volatility, or of the asset's deviation up to maturity


class Truth(NamedTuple):
    value: float
    uncertainty: float = 0.0  # where it may matter beside the solver's error


def _bumped(problem, **changes):
    return problem.model_copy(update={"dynamics": problem.dynamics.model_copy(update=changes)})


def _with_spot(problem, shifts):
    return _bumped(problem, spot=(problem.dynamics.each("spot") + shifts).tolist())


def _with_volatility(problem, shift):
    dynamics = problem.dynamics
    if isinstance(dynamics, Heston):
        return _bumped(problem, variance=(dynamics.variance**0.5 + shift) ** 2)
    if isinstance(dynamics, LocalVolatility):
        surface = dynamics.surface[0] if isinstance(dynamics.surface, tuple) else dynamics.surface
        shifted = np.add(surface.volatilities, shift).tolist()
        return _bumped(problem, surface=surface.model_copy(update={"volatilities": shifted}))
    shifts = shift * np.eye(dynamics.assets)[0]
    keys = ("volatility_low", "volatility_high") if dynamics.as_process.band else ("volatility",)
    return _bumped(problem, **{key: (dynamics.each(key) + shifts).tolist() for key in keys})


def _vega(problem, price_of):
    shift = _BUMP * problem.dynamics.volatility_of_each()[0]
    up, down = (price_of(_with_volatility(problem, each)) for each in (shift, -shift))
    return None if None in (up, down) else (up - down) / (2 * shift)


def _by_bumps(problem, price_of):
    dynamics, value = problem.dynamics, price_of(problem)
    if value is None:
        return None
    sizes = _BUMP * dynamics.volatility_of_each() * problem.payoff.maturity**0.5
    sizes *= dynamics.each("spot") if dynamics.positive else 1
    up, down = (
        np.array([price_of(_with_spot(problem, way * each)) for each in np.diag(sizes)])
        for way in (1, -1)
    )
    gamma = (up[0] + down[0] - 2 * value) / sizes[0] ** 2
    return value, (up - down) / (2 * sizes), gamma, _vega(problem, price_of)


def _from_the_pde(problem, side):
    """The PDE is in the geometric mean G of the spots, and the chain rule gives the Greeks."""
    market, spots = one_asset_equivalent(problem), problem.dynamics.each("spot")
    try:
        surface = settled_surface(market, side)
    except LeftOutError:
        return None
    step = _BUMP * market.spot * problem.dynamics.volatility_of_each()[0] * market.maturity**0.5
    down, slope, up = surface.delta(market.spot + step * np.array([-1, 0, 1]))
    moves = market.spot / (len(spots) * spots)  # ∂G/∂S
    gamma = (up - down) / (2 * step) * moves[0] ** 2
    gamma += slope * moves[0] / spots[0] * (1 / len(spots) - 1)
    vega = _vega(
        problem,
        lambda p: float(solved_on(one_asset_equivalent(p), side, NODES, STEPS).value(market.spot)),
    )
    return float(surface.value(market.spot)), slope * moves, gamma, vega


def _of_rates(problem, side):
    dynamics = problem.dynamics

    def slope(changes):
        up, down = (find_reference(_bumped(problem, **changes(e)), side) for e in (1e-4, -1e-4))
        return (up.value - down.value) / 2e-4

    def curve(point, shift):
        return {"curve": [[t, r + shift * (i == point)] for i, (t, r) in enumerate(dynamics.curve)]}

    def volatility(shift):
        if isinstance(dynamics, HullWhite):
            return {"volatility": dynamics.volatility + shift}
        return None

    deltas = np.array([slope(partial(curve, i)) for i in range(len(dynamics.curve))])
    vega = slope(volatility) if volatility(0) else None
    return find_reference(problem, side).value, deltas, None, vega


def worst_of_knock_out(problem):
    """A down-and-out call on the minimum of independent lognormal assets, at one rate.

    Its mean payoff is the integral, from the strike up, of the probability that every asset ends
    above s without a touch. The reflection principle gives that for each asset.
    """
    dynamics, payoff, rate = problem.dynamics, problem.payoff, problem.generator.rate
    spots, level, maturity = dynamics.each("spot"), payoff.barrier.level, payoff.maturity
    width = dynamics.each("volatility") * maturity**0.5
    drift = (rate - dynamics.dividend_curves.typical[: dynamics.assets]) * maturity - width**2 / 2

    def all_above(s):
        def ends_above(start):
            return ndtr((np.log(start / max(s, level)) + drift) / width)

        reflected = (level / spots) ** (2 * drift / width**2) * ends_above(level**2 / spots)
        return np.prod(ends_above(spots) - reflected)

    start, end = max(payoff.strike, level), np.min(spots * np.exp(drift + 8 * width))
    mean = (start - payoff.strike) * all_above(level) + quad(all_above, start, end, epsrel=1e-11)[0]
    return float(np.exp(-rate * maturity) * mean)


def truth_of(problem, side):
    """A `Truth` for each of `FIGURES` that has one. The Greeks hold a fitted model fixed."""
    if problem.fit:
        problem = problem.model_copy(update={"dynamics": problem.dynamics.of_some_assets([0])})
    if isinstance(problem.dynamics, Heston) and problem.contract.has_clauses:
        found = list(map(Truth, *heston_answer(problem), strict=True))
        return dict(zip(FIGURES, [*found[:2], *found[1:]], strict=True))
    if problem.equation.process.short_rate:
        found = _of_rates(problem, side)
    elif one_asset_equivalent(problem):
        found = _from_the_pde(problem, side)
    elif problem.equation.process.coupling:
        known = find_reference(problem, side)
        found = known and (known.value, np.array(known.delta), None, None)
    elif problem.contract.continuous_barriers:
        found = _by_bumps(problem, worst_of_knock_out)
    elif known := find_reference(problem, side):
        found = _by_bumps(problem, lambda p: getattr(find_reference(p, side), "value", None))
        found = known.value, np.array(known.delta), *found[2:]
    else:
        found = None
    if found is None:
        return {}
    value, deltas, gamma, vega = found
    values = zip(FIGURES, (value, deltas[0], deltas.sum(), gamma, vega), strict=True)
    return {name: Truth(float(each)) for name, each in values if each is not None}
