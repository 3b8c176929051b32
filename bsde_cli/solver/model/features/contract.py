"""Features of legs on one underlying."""

import math
from functools import partial
from statistics import NormalDist

import numpy as np

from bsde_cli.problem.contracts.terms import Point
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.model.arrays import namespace, on_tensors
from bsde_cli.solver.model.features.base import (
    LOWEST_RELATIVE_PRICE,
    Features,
    Moves,
    Outlook,
    Scales,
    View,
    spread_of,
)
from bsde_cli.solver.model.features.edges import Edge, chances, coming_jumps
from bsde_cli.solver.model.features.race import race
from bsde_cli.support.tensors import Tensor, tf

_MOST_STRIKES = 16  # the largest legs; each costs an input
_TANH_AS_NORMAL = 0.8  # tanh(0.8 d) is about 2 N(d) - 1
_KINK_HEIGHT = 1.6  # 4 φ(0): at the money, a rounded kink is worth φ(0) of its width
_PEAK_AT_START = 0.5
_LEAST_APART = 0.05  # of the volatility, or assets that move as one would get a hard maximum
_LONGEST_LAG = 12.0  # beyond a weight of exp(-12), how far an asset trails does not matter
_AVERAGED_WIDTH = 0.6  # about 1 / √3: a mean over time spreads less than the last price
_LAG_SCALE = 0.25  # with the shift by 1, puts the lag in [-2, 1] like the clock


def _expected_highest_draw(count: int) -> float:
    """Of that many standard normals, by Blom's approximation."""
    return NormalDist().inv_cdf((count - 0.375) / (count + 0.25))


def _pooled_remaining(outlook: Outlook) -> Tensor:
    """Time runs faster where the assets are turbulent."""
    if outlook.turbulence is None:
        return outlook.remaining
    return outlook.remaining * namespace(outlook.x).mean(outlook.turbulence, 0)


class ContractFeatures(Features):
    """The underlying, its distance from each strike, and each asset's share in moving it."""

    def __init__(self, problem: Problem, scales: Scales, tuned: bool) -> None:
        super().__init__(problem, scales, tuned)
        self._legs, self._pool = problem.payoff.all_legs(), problem.payoff.pooled_by()
        legs = [leg for leg in self._legs if leg.kind != "forward"]
        legs = sorted(legs, key=lambda leg: -abs(leg.quantity))[:_MOST_STRIKES]
        self._jumps = {leg.strike for leg in legs if leg.is_digital}
        self._strikes = sorted({leg.strike for leg in legs} | {*problem.terms.jump_levels})
        self._positive = problem.has_positive_underlying()
        self._multipliers = np.broadcast_to(problem.payoff.asset_multipliers(), self.dim)
        sizes = np.abs(self._multipliers) * problem.dynamics.each("spot")
        self._level_unit = float(sizes.mean())
        self._lowest = LOWEST_RELATIVE_PRICE * float(min(sizes[sizes > 0], default=1.0))

    def _of_level(self, level: Tensor) -> Tensor:
        """The underlying's coordinate."""
        xp = namespace(level)
        if not self._positive:
            return level
        return xp.log(xp.maximum(level, self._lowest) * (1 / self._level_unit))

    def _as_level(self, coordinate: Tensor) -> Tensor:
        return (
            namespace(coordinate).exp(coordinate) * self._level_unit
            if self._positive
            else coordinate
        )

    def _weighted(self, values: Tensor, like: Tensor) -> Tensor:
        if np.all(self._multipliers == 1):
            return values
        return values * namespace(like).asarray(self._multipliers[:, None, None], like.dtype)

    def _measure_payoff(self, moves: Moves, payoff_spread: float) -> Scales:
        before, after = (
            self.problem.payoff.underlying_level(tf.constant(x)).numpy() for x in moves[:2]
        )
        final = tf.constant(after[-1])
        with tf.GradientTape() as tape:
            tape.watch(final)
            payoff = tf.add_n([leg.value(final) for leg in self._legs])
        steepest = np.abs(tape.gradient(payoff, final, unconnected_gradients="zero")).max()
        level = self._of_level(after)
        return {
            "level_centre": level.mean(dtype=float),
            "level_spread": spread_of(level),
            "level_volatility": spread_of((level - self._of_level(before)) / np.sqrt(moves.dt)),
            "slope": np.maximum(steepest, payoff_spread / spread_of(after[-1])),
        }

    def _underlying(self, outlook: Outlook) -> tuple[Tensor, View]:
        """Its coordinate, and a gate for the weighted prices."""
        xp, weighted = namespace(outlook.x), self._weighted(outlook.x, outlook.x)
        if self.dim == 1:
            return self._of_level(weighted)[0], View([], [], 1.0)
        if self._pool in ("max", "min"):
            return self._smoothed_extreme(outlook, self._of_level(weighted))
        own = [self._standardised(self._coordinate(outlook.x))]
        if self._pool == "mean":
            return self._of_level(xp.mean(weighted, 0)), View(own, [], 1 / self.dim)
        if self._pool == "sum":
            return self._of_level(xp.sum(weighted, 0)), View(own, [], 1.0)
        level = xp.mean(coordinate := self._of_level(weighted), 0)
        return level, View(own, [], xp.exp(level - coordinate) / self.dim)

    def _smoothed_extreme(self, outlook: Outlook, coordinate: Tensor) -> tuple[Tensor, View]:
        """A softmax whose temperature makes it about the extreme to expect at the horizon."""
        xp, sign = namespace(coordinate), 1.0 if self._pool == "max" else -1.0
        remaining, winning_draw = _pooled_remaining(outlook), _expected_highest_draw(self.dim)
        volatility = self.scales["volatility"]
        apart = max(
            self.scales["relative_volatility"] * (self.dim / (self.dim - 1)) ** 0.5,
            _LEAST_APART * volatility.mean(),
        )
        temperature = float(min(apart, volatility.max()) * winning_draw / math.log(self.dim))
        head_start = winning_draw * (
            self._each("volatility", coordinate) - float(volatility.mean())
        )
        score = (coordinate * (sign / remaining) + head_start) * (1 / temperature)
        best = xp.max(score, 0)
        odds = xp.exp(score - best)
        total = xp.sum(odds, 0)
        weight, log_total = odds / total, best + xp.log(total)
        lag = xp.maximum(score - log_total, -_LONGEST_LAG) * _LAG_SCALE + 1
        # How open the race is, in two ways, each shifted to lie about 0.
        shape = [xp.log(total) - 1, 2 * xp.sum(weight * weight, 0) - 1]
        level = log_total * (sign * temperature * remaining)
        view = View([lag, 2 * weight], shape, weight)
        if not self._tuned:
            return level, view
        return level, self._with_race(view, sign, outlook, coordinate, level)

    def _with_race(
        self, view: View, sign: float, outlook: Outlook, coordinate: Tensor, level: Tensor
    ) -> View:
        xp, dynamics = namespace(coordinate), self.problem.dynamics
        volatility = self.scales["volatility"]
        own = volatility * max(1 - dynamics.noise.mean(), _LEAST_APART**2) ** 0.5
        # Only differences between the assets' growth matter.
        growth = -dynamics.dividends() - (volatility**2 / 2 if dynamics.positive else 0)
        own_volatility, growth = (
            xp.asarray(each.reshape(-1, 1, 1), coordinate.dtype)
            for each in (own, growth - growth.mean())
        )
        remaining, is_alike = outlook.remaining, own.std() <= 1e-3 * own.mean()
        if outlook.turbulence is not None:
            own_volatility = own_volatility * outlook.turbulence
        leading = xp.sum(view.gate * own_volatility, 0)
        expected = sign * (coordinate + growth * remaining**2)
        found = race(expected, own_volatility * remaining, sign * level, leading * remaining)
        shapes = found.chances
        if dynamics.positive:
            shapes = shapes * xp.exp(sign * found.levels)[:, None] * xp.exp(-coordinate)
        pooled = [found.crowding[i] * 0.5 for i in range(shapes.shape[0])]
        if not is_alike:
            pooled.append((leading - float(own.mean())) * float(1 / own.std()))
        return view._replace(pooled=[*view.pooled, *pooled], shapes=shapes)

    def _view(self, outlook: Outlook) -> View:
        xp, terms, remaining = namespace(outlook.x), self.problem.terms, _pooled_remaining(outlook)
        level, (own, shape, gate, _, shapes) = self._underlying(outlook)
        gate = self._weighted(gate, level)
        shapes = None if shapes is None else self._weighted(shapes, level)
        if outlook.final and terms.sets_the_level:

            def hint(level: Tensor, point: Point) -> Tensor:
                return terms.expected_level(point, level)

            expected, share = on_tensors(hint, self._as_level(level), outlook.final)
            level, gate = self._of_level(expected), gate * share + xp.zeros_like(outlook.x)
            shapes = None if shapes is None else shapes * share
            remaining = remaining * (_AVERAGED_WIDTH * xp.maximum(share, 0.01))
        centre, spread, volatility, slope = (
            float(self.scales[name])
            for name in ("level_centre", "level_spread", "level_volatility", "slope")
        )
        pooled = [(level - centre) * (1 / spread), *shape]
        above = {}
        for strike in self._strikes:
            distance = level - float(self._of_level(np.array(strike)))
            moneyness = xp.tanh(distance * (_TANH_AS_NORMAL / volatility / remaining))
            above[strike] = (1 + moneyness) / 2
            pooled.append(moneyness)
            if strike in self._jumps:  # a digital's delta peaks like 1 / √(T - t)
                peak = _PEAK_AT_START * self.problem.payoff.maturity**0.5 / remaining
                pooled.append((1 - moneyness * moneyness) * peak)
        view = View(own, pooled, gate * slope, shapes=None if shapes is None else shapes * slope)
        if self.problem.terms.jump_levels:  # the legs alone say little of such a value
            return view
        return view._replace(sketch=partial(self._sketch, level, volatility * remaining, above))

    def _edges(self, point: Point) -> list[Edge]:
        xp, found = namespace(point.x), []
        extreme = {"max": 1, "min": -1}.get(self._pool or "", 0)
        for level, horizon, pending in coming_jumps(self.problem.terms, point):
            outlook = self._outlook(point, horizon)
            if extreme:
                coordinate = self._of_level(self._weighted(outlook.x, outlook.x))
                width = self._each("volatility", coordinate) * outlook.remaining
                width = width * (1.0 if outlook.turbulence is None else outlook.turbulence)
                gate = 1.0
                width = width if self._positive else self._weighted(width, width)
            else:
                coordinate, view = self._underlying(outlook)
                coordinate, gate = coordinate[None], view.gate
                width = float(self.scales["level_volatility"]) * _pooled_remaining(outlook)
            distance = (coordinate - float(self._of_level(np.array(level)))) / width
            above, density, share, whole = chances(distance, extreme)
            width = width * (max(level, self._lowest) if self._positive else 1.0)
            shapes = xp.stack([density / width, above]) * (share * pending)
            shapes = shapes * self._weighted(gate + xp.zeros_like(outlook.x), outlook.x)
            found.append(Edge(level, horizon, share * pending, width, shapes, whole))
        return found

    def _sketch(self, level: Tensor, width: Tensor, above: dict[float, Tensor]) -> Tensor:
        """The payoff with each kink rounded off over `width`. It knows nothing of rates."""
        xp, positive, price = namespace(level), self._positive, self._as_level(level)
        total = xp.zeros_like(level)
        for leg in self._legs:
            if leg.kind == "forward":
                total += leg.quantity * (price - leg.strike)
            elif leg.strike in above:
                pays = above[leg.strike] if leg.direction > 0 else 1 - above[leg.strike]
                in_money = (price + leg.strike) / 2 if positive else 1
                bend = _KINK_HEIGHT * pays * (1 - pays) * width * in_money
                rounded = pays * leg.direction * (price - leg.strike) + bend
                total += leg.quantity * (pays if leg.is_digital else rounded)
        return total
