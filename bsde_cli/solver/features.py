"""Network inputs of order one, whatever the spot, the volatility and the contract's size.

A pilot simulation measures the scales once, and they are saved with the networks.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bsde_cli.problem.payoffs import Contract
from bsde_cli.problem.problem import Problem
from bsde_cli.solver.arrays import namespace
from bsde_cli.solver.paths import Paths
from bsde_cli.tensors import Array, Tensor, tf

Scales = dict[str, Array]

_MOST_STRIKES = 16
_LOWEST_RELATIVE_PRICE = 1e-4  # a path that reaches zero still needs a finite logarithm


class Inputs(NamedTuple):
    own: list[Tensor]  # each [asset, time, path]
    pooled: list[Tensor]  # each [time, path]
    gate: Tensor  # delta = gate * the network's output
    # A smoothed payoff, so that a value network need only learn the rest.
    sketch: Callable[[], Tensor] = lambda: 0.0


def _spread(values: Array, axis: tuple[int, ...] | None = None) -> Array:
    deviation = values.std(axis, dtype=float)
    return np.where(deviation > 0, deviation, 1.0)


class Features(ABC):
    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, self.scales = problem, scales
        self.dim = problem.dynamics.assets
        self._unit = float(problem.dynamics.each("spot").mean())

    @abstractmethod
    def _describe(self, remaining: Tensor, x: Tensor) -> Inputs: ...

    @abstractmethod
    def _measure_payoff(self, paths: Paths, dt: float, payoff_spread: float) -> Scales: ...

    def __call__(self, t: Tensor, x: Tensor) -> Inputs:
        xp = namespace(x)
        maturity = self.problem.payoff.maturity
        remaining = xp.sqrt(maturity - t)
        inputs = self._describe(remaining, x)
        clock = xp.broadcast_to(remaining * (3 / maturity**0.5) - 2, x.shape[1:])
        return inputs._replace(pooled=[*inputs.pooled, clock])

    def measure(self, paths: Paths, dt: float, payoff_spread: float) -> Scales:
        before, after = self._coordinate(paths.x.numpy()), self._coordinate(paths.x_next.numpy())
        moves = after - before
        volatility = _spread(moves, (1, 2)) / dt**0.5
        common = moves.mean(0)
        with_market = (moves * common).mean((1, 2)) / (_spread(moves, (1, 2)) * _spread(common))
        return {
            "centre": after.mean((1, 2), dtype=float),
            "spread": _spread(after, (1, 2)),
            "volatility": volatility,
            "relative_volatility": _spread(moves - common) / dt**0.5,
            # What tells the assets apart, for a network that shares its weights among them.
            "traits": np.stack(
                [np.log(volatility / volatility.mean()), with_market - with_market.mean()]
            ),
            **self._measure_payoff(paths, dt, payoff_spread),
        }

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


class ContractFeatures(Features):
    """The underlying, its distance from each strike, and each asset's share in moving it."""

    def __init__(self, problem: Problem, scales: Scales, contract: Contract) -> None:
        super().__init__(problem, scales)
        self._contract = contract
        legs = [leg for leg in contract.all_legs() if leg.kind != "forward"]
        legs = sorted(legs, key=lambda leg: -abs(leg.quantity))[:_MOST_STRIKES]
        self._strikes = sorted({leg.strike for leg in legs})
        self._jumps = {leg.strike for leg in legs if leg.is_digital}

    def _measure_payoff(self, paths: Paths, dt: float, payoff_spread: float) -> Scales:
        before, after = (self._contract.level(x).numpy() for x in (paths.x, paths.x_next))
        final = tf.constant(after[-1])
        with tf.GradientTape() as tape:
            tape.watch(final)
            payoff = tf.add_n([leg.value(final) for leg in self._contract.all_legs()])
        steepest = np.abs(tape.gradient(payoff, final, unconnected_gradients="zero")).max()
        level = self._coordinate(after)
        return {
            "level_centre": level.mean(dtype=float),
            "level_spread": _spread(level),
            "level_volatility": _spread(level - self._coordinate(before)) / dt**0.5,
            "slope": np.maximum(steepest, payoff_spread / _spread(after[-1])),
        }

    def _underlying(self, remaining: Tensor, x: Tensor) -> tuple[Tensor, Inputs]:
        xp, coordinate = namespace(x), self._coordinate(x)
        if self.dim == 1:
            return coordinate[0], Inputs([], [], 1.0)
        if self._contract.underlying in ("max", "min"):
            return self._smoothed_extreme(remaining, coordinate)
        own = [self._standardised(coordinate)]
        if self._contract.underlying == "mean":
            return self._coordinate(xp.mean(x, 0)), Inputs(own, [], 1 / self.dim)
        level = xp.mean(coordinate, 0)
        return level, Inputs(own, [], xp.exp(level - coordinate) / self.dim)

    def _smoothed_extreme(self, remaining: Tensor, coordinate: Tensor) -> tuple[Tensor, Inputs]:
        """A softmax whose temperature makes it about the extreme that is expected at maturity."""
        xp, sign = namespace(coordinate), 1.0 if self._contract.underlying == "max" else -1.0
        winning_draw = NormalDist().inv_cdf((self.dim - 0.375) / (self.dim + 0.25))
        volatility = self.scales["volatility"]
        apart = max(
            self.scales["relative_volatility"] * (self.dim / (self.dim - 1)) ** 0.5,
            0.05 * volatility.mean(),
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
        lag = xp.maximum(score - log_total, -12.0) * 0.25 + 1
        shape = [xp.log(total) - 1, 2 * xp.sum(weight * weight, 0) - 1]
        level = log_total * (sign * temperature * remaining)
        return level, Inputs([lag, 2 * weight], shape, weight)

    def _describe(self, remaining: Tensor, x: Tensor) -> Inputs:
        xp = namespace(x)
        level, (own, shape, gate, _) = self._underlying(remaining, x)
        centre, spread, volatility, slope = (
            float(self.scales[name])
            for name in ("level_centre", "level_spread", "level_volatility", "slope")
        )
        pooled = [(level - centre) * (1 / spread), *shape]
        above = {}
        for strike in self._strikes:
            distance = level - float(self._coordinate(np.array(strike)))
            moneyness = xp.tanh(distance * (0.8 / volatility / remaining))  # about 2 N(d) - 1
            above[strike] = (1 + moneyness) / 2
            pooled.append(moneyness)
            if strike in self._jumps:  # a digital's delta peaks like 1 / √(T - t)
                peak = 0.5 * self._contract.maturity**0.5 / remaining
                pooled.append((1 - moneyness * moneyness) * peak)
        sketch = partial(self._sketch, level, volatility * remaining, above)
        return Inputs(own, pooled, gate * slope, sketch)

    def _sketch(self, level: Tensor, width: Tensor, above: dict[float, Tensor]) -> Tensor:
        """The payoff with each kink rounded off over `width`. It knows nothing of rates."""
        xp, positive = namespace(level), self.problem.dynamics.positive
        price = xp.exp(level) * self._unit if positive else level
        total = xp.zeros_like(level)
        for leg in self._contract.all_legs():
            if leg.kind == "forward":
                total += leg.quantity * (price - leg.strike)
            elif leg.strike in above:
                pays = above[leg.strike] if leg.direction > 0 else 1 - above[leg.strike]
                bend = (
                    1.6 * pays * (1 - pays) * width * ((price + leg.strike) / 2 if positive else 1)
                )
                rounded = pays * leg.direction * (price - leg.strike) + bend
                total += leg.quantity * (pays if leg.is_digital else rounded)
        return total


class GeneralFeatures(Features):
    """For any payoff: the state, its first two moments, and the payoff with its gradient."""

    def _payoff_and_gradient(self, x: Tensor) -> tuple[Tensor, Tensor]:
        state = tf.convert_to_tensor(x)
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(state)
            payoff = self.problem.payoff.value(state)
        gradient = tape.gradient(payoff, state, unconnected_gradients="zero")
        both = [tf.where(tf.math.is_finite(v), v, tf.zeros_like(v)) for v in (payoff, gradient)]
        payoff, gradient = (v.numpy() if isinstance(x, np.ndarray) else v for v in both)
        return payoff, gradient

    def _measure_payoff(self, paths: Paths, dt: float, payoff_spread: float) -> Scales:
        x = paths.x_next.numpy()
        payoff, gradient = self._payoff_and_gradient(x)
        coordinate = self._coordinate(x)
        state = (coordinate - coordinate.mean((1, 2), keepdims=True)) / _spread(
            coordinate, (1, 2)
        ).reshape(-1, 1, 1)
        pooled = np.stack([state.mean(0), (state * state).mean(0), payoff])
        steepness = np.sqrt(np.mean(gradient[:, -1] ** 2, 1, dtype=float))
        even_share = payoff_spread / (_spread(x[:, -1], (1,)) * self.dim**0.5)
        return {
            "pooled_centre": pooled.mean((1, 2)),
            "pooled_spread": _spread(pooled, (1, 2)),
            "slope": np.maximum(steepness, even_share),
        }

    def _describe(self, remaining: Tensor, x: Tensor) -> Inputs:
        xp = namespace(x)
        payoff, gradient = self._payoff_and_gradient(x)
        state, slope = self._standardised(self._coordinate(x)), self._each("slope", x)
        raw = [xp.mean(state, 0), xp.mean(state * state, 0), payoff]
        scaling = zip(raw, self.scales["pooled_centre"], self.scales["pooled_spread"], strict=True)
        pooled = [(value - float(centre)) / float(spread) for value, centre, spread in scaling]
        # Far from where paths end, a payoff and its gradient may be huge.
        pooled[-1] = 3 * xp.tanh(pooled[-1] / 3)
        return Inputs([state, 3 * xp.tanh(gradient / (3 * slope))], pooled, slope)


def features_for(problem: Problem, scales: Scales) -> Features:
    payoff = problem.payoff
    if isinstance(payoff, Contract):
        return ContractFeatures(problem, scales, payoff)
    return GeneralFeatures(problem, scales)
