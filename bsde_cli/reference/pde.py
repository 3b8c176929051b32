"""Finite differences for the one-asset pricing equation, a Hamilton-Jacobi-Bellman PDE:

    u_t + ½ σ(t, S)² u_SS + max over the policies of ((growth - q) S u_S - discount u) = 0.

The lower price takes the minimum. Crank-Nicolson with policy iteration is second order in space
and time; the other three schemes are first order in time. Under a band, σ is part of the policy.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import pairwise
from typing import Literal

import numpy as np

from bsde_cli.fbsde.contracts.contract import Contract
from bsde_cli.fbsde.contracts.leg import Leg
from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.drivers.accounts import Accounts, Policy
from bsde_cli.fbsde.processes.surface_table import SurfaceNodes
from bsde_cli.reference.dates import Actions, cell_edges, memories
from bsde_cli.reference.stepping import (
    Bounds,
    operator_of,
    piecewise_constant,
    policy_iteration,
    with_sign_dependent_discount,
)
from bsde_cli.reference.surface import Surface
from bsde_cli.support.tensors import Array

Stepping = Literal["implicit", "crank_nicolson"]
Control = Literal["policy_iteration", "piecewise_constant"]

NODES, STEPS = 4001, 400

_DEVIATIONS = 6.0  # how far the grid reaches beyond the spots of interest
_DAMPING_STEPS = 4  # fully implicit, because Crank-Nicolson rings at a kink (Rannacher)
_KEPT_DATES = 400
_BEYOND = 1e-13  # puts a node on a barrier, whatever the rounding
# As measured, one of the contract's dates takes as long as 6 time steps of every layer, plus the
# time of 25,000 steps of one node for its calls to TensorFlow.
_STEPS_A_DATE, _WORK_A_DATE = 6, 25_000


@dataclass(frozen=True)
class OneAsset:
    spot: float
    volatility: float
    maturity: float
    legs: Sequence[Leg]
    accounts: Accounts
    dividend: Curve
    elasticity: float = 1.0
    spot_range: tuple[float, float] | None = None
    contract: Contract | None = None  # only if it has dates
    multiplier: float = 1.0  # from the spot to the underlying that `contract` watches
    local: SurfaceNodes | None = None  # in place of `volatility`, which then sizes the grid
    # For a quanto asset, its foreign rate, and fx_correlation * fx_volatility.
    quanto: tuple[Curve, float] | None = None
    # The choices of σ, each with a further dividend yield. `volatility` is the highest.
    band: Sequence[tuple[float, float]] = ()

    def rate_change_times(self) -> Array:
        """Those before maturity, of any interest rate or of the dividend yield."""
        foreign = self.quanto[0].times if self.quanto else []
        times = np.unique([*self.accounts.rate_change_times(), *self.dividend.times, *foreign])
        return times[times < self.maturity]

    def policies(self, t: float) -> tuple[Policy, ...]:
        """The distinct policies, each with the asset's growth net of its dividend yield."""
        found = self.accounts.policies(t)
        if self.quanto:
            found = [each._replace(growth=float(self.quanto[0].at(t))) for each in found]
        paid = float(self.dividend.at(t))
        return tuple(dict.fromkeys(each._replace(growth=each.growth - paid) for each in found))

    def dates(self) -> Array:
        """The times at which the contract acts or the asset pays out. The last is maturity."""
        if self.contract is None:
            return np.array([self.maturity])
        return np.union1d(self.contract.dates, self.contract.dividends.times)


def _default_spreads(accounts: Accounts, t: float) -> tuple[float, ...]:
    return tuple(float(each.at(t)) for each in accounts.default_spreads) or (0.0, 0.0)


def present_value(
    accounts: Accounts, sign: float, date: float, lag: float, amounts: Array
) -> Array:
    """Of amounts that are paid `lag` after the date, under the policy that suits the side."""
    jumps = accounts.rate_change_times()
    times = np.union1d([date, date + lag], jumps[(jumps > date) & (jumps < date + lag)])
    rates = [[each.discount for each in accounts.policies(t)] for t in times[:-1]]
    low, high = (np.diff(times) @ [*map(pick, rates)] for pick in (min, max))
    spreads = np.reshape([_default_spreads(accounts, t) for t in times[:-1]], (-1, 2))
    theirs, ours = np.diff(times) @ spreads
    exponent = np.where(sign * amounts > 0, low, high) + np.where(amounts > 0, theirs, ours)
    return np.asarray(amounts * np.exp(-exponent))


def solve_pde(
    market: OneAsset,
    side: str,
    *,
    nodes: int = NODES,
    steps: int = STEPS,
    stepping: Stepping = "crank_nicolson",
    control: Control = "policy_iteration",
) -> Surface:
    sign = 1.0 if side == "upper" else -1.0
    spots = _space_grid(market, nodes)
    contract, kinks = market.contract, []
    if contract and contract.is_american:
        # The holder may stop just at a kink, and would stop late at one between two nodes.
        kinks = [leg.strike for leg in market.legs]
    for level, direction, *_ in contract.continuous_barriers if contract else ():
        kinks.append(level / market.multiplier * (1 + direction * _BEYOND))
    for kink in (each for each in kinks if spots[1] < each < spots[-2]):
        spots[np.abs(spots - kink).argmin()] = kink
    actions = (
        Actions(contract, spots, partial(present_value, market.accounts, sign))
        if contract and (contract.has_clauses or contract.dividends)
        else None
    )
    advance = policy_iteration if control == "policy_iteration" else piecewise_constant
    operators = _operators_by_step(market, spots)
    payoff = _cell_averaged_payoff(market.legs, spots)
    values = actions.final(payoff) if actions else payoff[None]
    stretches = _time_grid(market, steps, graded=stepping == "crank_nicolson" or bool(market.band))
    stride = max(1, sum(map(len, stretches)) * min(len(values), 4) // _KEPT_DATES)
    kept = {}
    for times in reversed(stretches):
        if actions:
            values = actions.before(times[-1], values)
        kept[np.nextafter(times[-1], 0)] = values
        possible = actions.layers_before(times[-1]) if actions else [0]
        for done, index in enumerate(range(len(times) - 2, -1, -1)):
            dt = times[index + 1] - times[index]
            implicit = dt if stepping == "implicit" or done < _DAMPING_STEPS else dt / 2
            now, values = operators(times[index : index + 2]), values.copy()
            spreads = _default_spreads(market.accounts, times[index] + dt / 2)
            for layer in possible:
                bounds = actions.bounds(times[-1], layer, values) if actions else Bounds()
                step = partial(advance, value=values[layer], sign=sign, bounds=bounds)
                step = partial(step, implicit=implicit, explicit=dt - implicit)
                values[layer] = with_sign_dependent_discount(step, now, values[layer], spreads)
            if index % stride == 0:
                kept[times[index]] = values
    layers = actions.layers if actions else np.zeros((1, 0))
    return Surface(np.array(list(kept))[::-1], spots, layers, np.array(list(kept.values()))[::-1])


def estimated_work(market: OneAsset, nodes: int, steps: int) -> float:
    """What `solve_pde` would cost on this grid, counted in time steps of one node."""
    found = memories(market.contract, _space_grid(market, nodes)) if market.contract else None
    layers = len(found.layers) if found else 1
    work = 0
    for times in _time_grid(market, steps, graded=True):
        stepped = (len(times) - 1) * (found.possible_before(times[-1]) if found else 1)
        work += nodes * (stepped + _STEPS_A_DATE * layers) + _WORK_A_DATE
    return work * max(len(market.band), 1)


def _operators_by_step(market: OneAsset, spots: Array) -> Callable[[Array], Array]:
    """From the two ends of a time step, one for each policy. A local volatility enters by its mean
    variance over the step, since its value in the middle understates a spike."""

    def stacked(deviation: Array, policies: tuple[Policy, ...]) -> Array:
        quanto = market.quanto[1] * deviation if market.quanto else 0
        return np.stack(
            [operator_of(spots, deviation, e.growth * spots - quanto, e.discount) for e in policies]
        )

    jumps = market.rate_change_times()
    from_each_jump = list(map(market.policies, jumps))

    def policies(ends: Array) -> tuple[Policy, ...]:
        return from_each_jump[int(np.searchsorted(jumps, ends.mean(), "right")) - 1]

    if (local := market.local) is not None:
        return lambda ends: stacked(
            np.interp(spots, local.spots, local.root_mean_squares(ends)[0]) * spots, policies(ends)
        )
    deviation = market.volatility * market.spot * (spots / market.spot) ** market.elasticity

    @lru_cache(1)
    def steady(policies: tuple[Policy, ...]) -> Array:
        choices = [
            stacked(sigma * spots, tuple(e._replace(growth=e.growth - paid) for e in policies))
            for sigma, paid in market.band
        ]
        return np.concatenate(choices) if choices else stacked(deviation, policies)

    return lambda ends: steady(policies(ends))


def _space_grid(market: OneAsset, nodes: int) -> Array:
    low, high = market.spot_range or (market.spot, market.spot)
    low = market.contract.dividends.lowest_left(low) if market.contract else low
    reach = _DEVIATIONS * market.volatility * np.sqrt(market.maturity)
    jumps = market.rate_change_times()
    growth = [max(abs(each.growth) for each in market.policies(t)) for t in jumps]
    reach += growth @ np.diff([*jumps, market.maturity])
    top = high * np.exp(reach)
    if market.local:
        return _by_local_volatility(market.local, market.maturity, low * np.exp(-reach), top, nodes)
    if market.band:
        return _with_jumps_between_nodes(market, low * np.exp(-reach), top, nodes)
    if market.elasticity == 1:
        return np.geomspace(low * np.exp(-reach), top, nodes)
    # Lower elasticities reach zero: even spacing near it, logarithmic far above.
    bottom, knee = max(low - reach * market.spot, 0.0), low / 10
    stretched = np.linspace(np.arcsinh(bottom / knee), np.arcsinh(top / knee), nodes)
    return np.asarray(knee * np.sinh(stretched))


def _with_jumps_between_nodes(market: OneAsset, bottom: float, top: float, nodes: int) -> Array:
    """Under a band, a jump in the value leaves an error of first order in space. It depends on
    where the jump lies in its cell, so two grids could otherwise agree by chance."""
    levels = [leg.strike for leg in market.legs if leg.is_digital]
    if contract := market.contract:
        legs = (leg for trade in contract.held for leg in trade.contract.claim.legs)
        watched = [*contract.discontinuity_levels, *(e.strike for e in legs if e.is_digital)]
        levels += [each / market.multiplier for each in watched]
    inside = np.log([each for each in levels if bottom < each < top])
    ends = np.log([bottom, top])
    cells, first = np.unique(np.floor(np.interp(inside, ends, [0, nodes - 1])), return_index=True)
    places, logs = [0, *cells + 0.5, nodes - 1], [ends[0], *inside[first], ends[1]]
    return np.asarray(np.exp(np.interp(np.arange(nodes), places, logs)))


def _by_local_volatility(
    local: SurfaceNodes, maturity: float, bottom: float, top: float, nodes: int
) -> Array:
    """Each gap in log S is in proportion to the lowest σ that there ever is at that price. Paths
    linger in a narrow valley of σ, and evenly spaced nodes would step over it. The kinks of σ are
    nodes too, or the error would jump about as the grid is refined."""
    spots = np.union1d(np.geomspace(bottom, top, 4 * nodes), np.clip(local.spots, bottom, top))
    middles, times = np.sqrt(spots[1:] * spots[:-1]), np.unique(np.clip(local.times, 0, maturity))
    lowest = reduce(np.minimum, (local.at(time, middles) for time in times))
    lengths = np.append(0, np.cumsum(np.diff(np.log(spots)) / lowest))
    kinks = lengths[np.isin(spots, [bottom, *local.spots, top])]
    places, first = np.unique(np.round(kinks / lengths[-1] * (nodes - 1)), return_index=True)
    wanted = np.interp(np.arange(nodes), places, kinks[first])
    return np.asarray(np.exp(np.interp(wanted, lengths, np.log(spots))))


def _time_grid(market: OneAsset, steps: int, graded: bool) -> list[Array]:
    """The times from each of the contract's dates to the next, with the rates' jumps among them.

    Grading puts short steps before each date, where the solution is rough.
    """
    jumps = np.union1d(market.rate_change_times(), market.local.times if market.local else [])
    stretches = []
    for begin, end in pairwise([0.0, *market.dates()]):
        count = math.ceil(steps * math.sqrt((end - begin) / market.maturity))
        inner = end - (end - begin) * np.linspace(1, 0, count + 1)[1:] ** (2 if graded else 1)
        times = np.union1d([begin, *inner], jumps[(jumps > begin) & (jumps < end)])
        if market.local:
            most = 2 * market.volatility**2 * market.maturity / steps  # that of a long graded step
            times = _cut_by_variance(times, market.local, most)
        stretches.append(times)
    return stretches


def _cut_by_variance(times: Array, local: SurfaceNodes, most: float) -> Array:
    """Cut each step that has more than the `most` variance. A short spike would otherwise lie in
    the same steps on two grids, whose agreement would then say nothing of its error."""
    variances = local.root_mean_squares(times).max(1) ** 2 * np.diff(times)
    counts = np.append(0, np.ceil(variances / most).cumsum())
    return np.asarray(np.interp(np.arange(counts[-1] + 1), counts, times))


def _cell_averaged_payoff(legs: Sequence[Leg], spots: Array) -> Array:
    """Averaging keeps second order wherever a strike falls between the nodes."""
    edges = cell_edges(spots)
    width = np.diff(edges)
    payoff = np.zeros_like(spots)
    for leg in legs:
        excess = leg.direction * (spots - leg.strike)
        if leg.kind == "forward":
            pays = excess
        elif leg.is_digital:
            above = np.clip((edges[1:] - leg.strike) / width, 0, 1)
            pays = above if leg.direction > 0 else 1 - above
        else:
            near = np.abs(excess) < width / 2
            pays = np.where(near, (excess + width / 2) ** 2 / (2 * width), np.maximum(excess, 0))
        payoff += leg.quantity * pays
    return payoff
