"""Features for calls, puts and digitals on one underlying, such as a mean or a maximum of assets.

The main ones are the underlying and, for each strike K, the moneyness tanh(0.8 d). Here
d = log(underlying / K) / (σ √τ), with τ the time left, so the moneyness is about 2 Φ(d) - 1 and has
the shape of a call's delta at every τ. The hedge's basis is the gradient of the underlying.
"""

import math
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.networks.features.base import (
    LOWEST_RELATIVE_PRICE,
    Features,
    HorizonFeatures,
    Moves,
    Outlook,
    spread_of,
)
from bsde_cli.solver.networks.features.discontinuities import (
    coming_discontinuities,
    level_probabilities,
)
from bsde_cli.solver.networks.inputs import Discontinuity, Scales
from bsde_cli.support.tensors import Array, Tensor, as_tensor, numpy_for_tensorflow, per_asset, tf

# The features of the strikes.
_MOST_STRIKES = 16  # Each costs an input, so only the largest legs count.
_TANH_AS_NORMAL = 0.8  # tanh(0.8 d) has the slope of 2 Φ(d) - 1 at zero.
_KINK_HEIGHT = 1.6  # This is 4 φ(0). At the money a call is worth φ(0) times its deviation.
_PEAK_AT_START = 0.5  # The feature for a digital's delta has this height at time 0.
_AVERAGED_WIDTH = 0.6  # A mean over time has about 1 / √3 of the last price's deviation.
# The smoothed maximum or minimum.
LEAST_OWN_VOLATILITY = 0.05  # Without this share, assets that move as one get a hard maximum.
_LONGEST_LAG = 12.0  # Below a weight of exp(-12), it does not matter how far an asset trails.
_LAG_SCALE = 0.25  # With a shift by 1, this puts the lag in [-2, 1].


def _expected_highest_draw(count: int) -> float:
    """The mean of the highest of `count` standard normals, as approximated by Blom (1958)."""
    return NormalDist().inv_cdf((count - 0.375) / (count + 0.25))


def _effective_root_time(outlook: Outlook) -> Tensor:
    """√τ, times the assets' mean volatility ratio if their volatility is random."""
    if outlook.volatility_ratio is None:
        return outlook.root_time
    return outlook.root_time * tf.reduce_mean(outlook.volatility_ratio, 0)


class LegFeatures(Features):
    """Levels of the underlying are handled as logarithms wherever it stays positive."""

    def __init__(self, equation: Equation, scales: Scales) -> None:
        super().__init__(equation, scales)
        self._legs, self._pool = equation.claim.legs, equation.claim.pool
        self._extreme = equation.claim.extreme
        legs = [leg for leg in self._legs if leg.kind != "forward"]
        legs = sorted(legs, key=lambda leg: -abs(leg.quantity))[:_MOST_STRIKES]
        strikes = sorted({leg.strike for leg in legs} | {*equation.contract.discontinuity_levels})
        digital = {leg.strike for leg in legs if leg.is_digital}
        self._strike_of_leg = [
            strikes.index(leg.strike) if leg.strike in strikes and leg.kind != "forward" else None
            for leg in self._legs
        ]
        self._positive = equation.has_positive_underlying
        self._multipliers = np.broadcast_to(equation.claim.multipliers, self.dim)
        self._is_weighted = equation.claim.is_weighted
        sizes = np.abs(self._multipliers) * equation.process.spots
        self._level_unit = float(sizes.mean())
        self._lowest = LOWEST_RELATIVE_PRICE * float(min(sizes[sizes > 0], default=1.0))
        # The coordinate of each strike, and whether a digital has it.
        with numpy_for_tensorflow():
            self._strikes = [(float(self._of_level(np.array(e))), e in digital) for e in strikes]
        self._is_measured_extreme = bool(self._extreme and self.dim > 1 and scales)
        if self._is_measured_extreme:
            self._temperature, self._head_start = self._softmax()

    def _of_level(self, level: Tensor) -> Tensor:
        """The coordinate of a level of the underlying."""
        if not self._positive:
            return level
        return tf.math.log(tf.maximum(level, self._lowest) * (1 / self._level_unit))

    def _as_level(self, coordinate: Tensor) -> Tensor:
        """The inverse of `_of_level`."""
        if not self._positive:
            return coordinate
        return tf.exp(coordinate) * self._level_unit

    def _weighted(self, values: Tensor, like: Tensor) -> Tensor:
        """`values` times each asset's multiplier in the underlying."""
        if not self._is_weighted:
            return values
        return values * per_asset(self._multipliers, like)

    def _measure_payoff(self, moves: Moves, payoff_spread: float) -> Scales:
        before, after = (self.equation.claim.level(tf.constant(x)).numpy() for x in moves[:2])
        final = tf.constant(after[-1])
        with tf.GradientTape() as tape:
            tape.watch(final)
            payoff = tf.add_n([leg.value(final) for leg in self._legs])
        steepest = np.abs(tape.gradient(payoff, final, unconnected_gradients="zero")).max()
        level, earlier = (np.asarray(self._of_level(each)) for each in (after, before))
        return {
            "level_centre": level.mean(dtype=float),
            "level_spread": spread_of(level),
            "level_volatility": spread_of((level - earlier) / np.sqrt(moves.dt)),
            "slope": np.maximum(steepest, payoff_spread / spread_of(after[-1])),
        }

    def _underlying(self, outlook: Outlook) -> tuple[Tensor, HorizonFeatures]:
        """The underlying's coordinate, and features whose basis is its gradient in the weighted
        prices."""
        weighted = self._weighted(outlook.x, outlook.x)
        if self.dim == 1:
            return self._of_level(weighted)[0], HorizonFeatures([], [], 1.0)
        if self._extreme:
            return self._smoothed_extreme(outlook, self._of_level(weighted))
        own = [self._standardised(self._coordinate(outlook.x))]
        if self._pool == "mean":
            level = self._of_level(tf.reduce_mean(weighted, 0))
            return level, HorizonFeatures(own, [], 1 / self.dim)
        if self._pool == "sum":
            return self._of_level(tf.reduce_sum(weighted, 0)), HorizonFeatures(own, [], 1.0)
        level = tf.reduce_mean(coordinate := self._of_level(weighted), 0)
        return level, HorizonFeatures(own, [], tf.exp(level - coordinate) / self.dim)

    def _softmax(self) -> tuple[float, Array]:
        """The temperature of `_smoothed_extreme`, and each asset's head start."""
        volatility, highest_draw = self.scales["volatility"], _expected_highest_draw(self.dim)
        own_volatility = max(
            self.scales["relative_volatility"] * (self.dim / (self.dim - 1)) ** 0.5,
            LEAST_OWN_VOLATILITY * volatility.mean(),
        )
        temperature = min(own_volatility, volatility.max()) * highest_draw / math.log(self.dim)
        return float(temperature), highest_draw * (volatility - volatility.mean())

    def _smoothed_extreme(
        self, outlook: Outlook, coordinate: Tensor
    ) -> tuple[Tensor, HorizonFeatures]:
        """A log-sum-exp of the assets, whose softmax weights are the basis.

        Its temperature is such that, for like assets at one price, it equals the expected maximum
        or minimum at the horizon. A more volatile asset gets a head start.
        """
        sign = float(self._extreme)
        root_time, temperature = _effective_root_time(outlook), self._temperature
        head_start = per_asset(self._head_start, coordinate)
        logit = coordinate * (sign / root_time) + head_start
        logit = logit * (1 / temperature)
        best = tf.reduce_max(logit, 0)
        odds = tf.exp(logit - best)
        total = tf.reduce_sum(odds, 0)
        weight, log_total = odds / total, best + tf.math.log(total)
        lag = tf.maximum(logit - log_total, -_LONGEST_LAG) * _LAG_SCALE + 1
        # These are two measures of how many assets are near the best, shifted to lie about 0.
        concentration = [tf.math.log(total) - 1, 2 * tf.reduce_sum(weight * weight, 0) - 1]
        level = log_total * (sign * temperature * root_time)
        return level, HorizonFeatures([lag, 2 * weight], concentration, weight)

    def _of_horizon(self, outlook: Outlook) -> HorizonFeatures:
        contract = self.equation.contract
        root_time = _effective_root_time(outlook)
        level, (own, of_underlying, basis, further, _) = self._underlying(outlook)
        basis = self._weighted(basis, level)
        further = None if further is None else self._weighted(further, level)
        if outlook.final and contract.forecasts_final_level:
            # The legs pay on an average, of which only the share `unfixed` can still move.
            forecast: Any = contract.expected_level(outlook.final, self._as_level(level))
            expected, unfixed = forecast
            level, basis = self._of_level(expected), basis * unfixed + tf.zeros_like(outlook.x)
            further = None if further is None else further * unfixed
            root_time = root_time * (_AVERAGED_WIDTH * tf.maximum(unfixed, 0.01))
        centre, spread, volatility, slope = (
            self._scale(name)
            for name in ("level_centre", "level_spread", "level_volatility", "slope")
        )
        pooled = [(level - centre) * (1 / spread), *of_underlying]
        above = []
        for strike, is_digital in self._strikes:
            moneyness = tf.tanh((level - strike) * (_TANH_AS_NORMAL / volatility / root_time))
            above.append((1 + moneyness) / 2)
            pooled.append(moneyness)
            if is_digital:  # A digital's delta has a peak of height 1 / √τ.
                peak = _PEAK_AT_START * self.equation.contract.maturity**0.5 / root_time
                pooled.append((1 - moneyness * moneyness) * peak)
        further = None if further is None else further * slope
        part = HorizonFeatures(own, pooled, basis * slope, further)
        if contract.discontinuity_levels:  # The legs alone say little of such a contract's value.
            return part
        smoothed = partial(self._smoothed_payoff, level, volatility * root_time, above)
        return part._replace(smoothed_payoff=smoothed)

    def _discontinuities(self, point: Point) -> list[Discontinuity]:
        found = []
        for level, time_left, pending in coming_discontinuities(self.equation.contract, point):
            outlook = self._outlook(point, time_left)
            ratio = outlook.volatility_ratio
            if self._extreme:
                coordinate, basis = self._of_level(self._weighted(outlook.x, outlook.x)), 1.0
                width = self._each("volatility", coordinate) * outlook.root_time
                width = width * (1.0 if ratio is None else ratio)
                width = width if self._positive else self._weighted(width, width)
            else:
                coordinate, part = self._underlying(outlook)
                coordinate, basis = coordinate[None], part.basis
                width = self._scale("level_volatility") * _effective_root_time(outlook)
            price = as_tensor(level, coordinate.dtype)
            slope = tf.maximum(price, self._lowest) if self._positive else 1.0
            d = (coordinate - self._of_level(price)) / width
            above, density, decides, underlying_above = level_probabilities(d, self._extreme)
            width = width * slope
            relevance = decides * pending
            gradient = relevance * self._weighted(basis + tf.zeros_like(outlook.x), outlook.x)
            deltas = density / width * gradient, above * gradient
            found.append(
                Discontinuity(level, time_left, relevance, width, *deltas, underlying_above)
            )
        return found

    def _smoothed_payoff(self, level: Tensor, width: Tensor, above: list[Tensor]) -> Tensor:
        """Roughly Bachelier's value of the legs at zero rates, for a deviation of `width`.

        `above` has the probability of ending above each strike.
        """
        positive, price = self._positive, self._as_level(level)
        total = tf.zeros_like(level)
        for leg, i in zip(self._legs, self._strike_of_leg, strict=True):
            if leg.kind == "forward":
                total += leg.quantity * (price - leg.strike)
            elif i is not None:
                pays = above[i] if leg.direction > 0 else 1 - above[i]
                unit = (price + leg.strike) / 2 if positive else 1
                time_value = _KINK_HEIGHT * pays * (1 - pays) * width * unit
                option = pays * leg.direction * (price - leg.strike) + time_value
                total += leg.quantity * (pays if leg.is_digital else option)
        return total
