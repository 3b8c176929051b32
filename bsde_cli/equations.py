"""The standard test equations, as generators f and payoffs g.

They are those of Bender and Zhang (2008), E, Han and Jentzen (2017), Han, Jentzen and E (2018),
Raissi (2018), and Huré, Pham and Warin (2020).
"""

import numpy as np
from pydantic import Field

from bsde_cli.fbsde.drivers.base import State
from bsde_cli.spec.dynamics.coupled import CoupledDynamics
from bsde_cli.spec.generators.base import Generator
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.support.tensors import Tensor, per_asset, tf
from bsde_cli.units.numbers import Fraction, Number
from bsde_cli.units.times import Maturity


def _squared_norm(vectors: Tensor) -> Tensor:
    return tf.reduce_sum(vectors * vectors, 0)


def _diagonal_wave(x: Tensor) -> Tensor:
    return tf.sin(tf.reduce_sum(x, 0) / x.shape[0] ** 0.5)


def _sum_of_sines(x: Tensor) -> Tensor:
    return 0.1 * tf.reduce_sum(tf.sin(x), 0)


def _phase(x: Tensor) -> Tensor:
    return tf.reduce_sum(per_asset(np.arange(x.shape[0]) + 1, x) * x, 0)


class HJB(Generator):
    """Linear-quadratic control: f = -strength |Z|² / 2.

    Fields:
        strength: how cheap control is.

    >>> import tensorflow as tf
    >>> from bsde_cli import State, equations
    >>> f, x = equations.HJB(strength=3), tf.zeros((2, 1, 1))
    >>> state = State(t=0.0, dt=0.1, x=x, delta=x + 1, z=x + 1, carry=x)
    >>> round(f.value(f.condense(state), tf.constant([[0.0]])).numpy().item(), 4)
    -3.0
    """

    strength: Number = Field(default=1.0, gt=0)

    def condense(self, state: State) -> Tensor:
        return -self.strength / 2 * _squared_norm(state.z)

    def value(self, state: Tensor, y: Tensor) -> Tensor:
        return state


class HJBPayoff(Payoff):
    """g = log((1 + |x|²) / 2).

    >>> import tensorflow as tf
    >>> from bsde_cli import equations
    >>> g = equations.HJBPayoff(maturity=1)
    >>> round(g.value(tf.ones((4, 1, 1))).numpy().item(), 4)
    0.9163
    """

    def value(self, x: Tensor) -> Tensor:
        return tf.math.log(0.5 + 0.5 * _squared_norm(x))


class AllenCahn(Generator):
    """f = y - y³. It has no fields.

    >>> import tensorflow as tf
    >>> from bsde_cli import State, equations
    >>> f, x = equations.AllenCahn(), tf.zeros((2, 1, 1))
    >>> state = State(t=0.0, dt=0.1, x=x, delta=x + 1, z=x + 1, carry=x)
    >>> round(f.value(f.condense(state), tf.constant([[2.0]])).numpy().item(), 4)
    -6.0
    """

    def value(self, state: State, y: Tensor) -> Tensor:
        return y * (1 - y * y)


class AllenCahnPayoff(Payoff):
    """g = 1 / (2 + 0.4 |x|²).

    >>> import tensorflow as tf
    >>> from bsde_cli import equations
    >>> g = equations.AllenCahnPayoff(maturity=1)
    >>> round(g.value(tf.ones((4, 1, 1))).numpy().item(), 4)
    0.2778
    """

    def value(self, x: Tensor) -> Tensor:
        return 1 / (2 + 0.4 * _squared_norm(x))


class DefaultRisk(Generator):
    """f = -((1 - recovery) Q(y) + rate) y, with a default intensity Q that falls with the value.

    Fields:
        rate, recovery: the interest rate, and the share of the value that a default leaves.
        high_intensity, distressed_value: Q is the first up to the second.
        low_intensity, safe_value: Q is the first from the second on, and linear before.

    >>> import tensorflow as tf
    >>> from bsde_cli import State, equations
    >>> f, x = equations.DefaultRisk(recovery=0.5), tf.zeros((2, 1, 1))
    >>> state = State(t=0.0, dt=0.1, x=x, delta=x + 1, z=x + 1, carry=x)
    >>> round(f.value(f.condense(state), tf.constant([[100.0]])).numpy().item(), 4)
    -3.0
    """

    rate: Fraction = Field(default=0.02, gt=-1, lt=1)
    recovery: Number = Field(default=2 / 3, ge=0, le=1)
    high_intensity: Number = Field(default=0.2, ge=0)
    low_intensity: Number = Field(default=0.02, ge=0)
    distressed_value: Number = 50.0
    safe_value: Number = 70.0

    def value(self, state: State, y: Tensor) -> Tensor:
        safety = (y - self.distressed_value) / (self.safe_value - self.distressed_value)
        relief = (self.high_intensity - self.low_intensity) * tf.clip_by_value(safety, 0, 1)
        return -((1 - self.recovery) * (self.high_intensity - relief) + self.rate) * y


class Burgers(Generator):
    """f = (y - 1/2 - 1/d) ΣZ. With σ = d, u = logistic(t + mean x). It has no fields.

    >>> import tensorflow as tf
    >>> from bsde_cli import State, equations
    >>> f, x = equations.Burgers(), tf.zeros((2, 1, 1))
    >>> state = State(t=0.0, dt=0.1, x=x, delta=x + 1, z=x + 1, carry=x)
    >>> round(f.value(f.condense(state), tf.constant([[2.0]])).numpy().item(), 4)
    2.0
    """

    def condense(self, state: State) -> tuple[Tensor, Tensor]:
        total = tf.reduce_sum(state.z, 0)
        return total, (0.5 + 1 / state.x.shape[0]) * total

    def value(self, state: tuple[Tensor, Tensor], y: Tensor) -> Tensor:
        return state[0] * y - state[1]


class BurgersPayoff(Payoff):
    """g = logistic(maturity + mean x).

    >>> import tensorflow as tf
    >>> from bsde_cli import equations
    >>> g = equations.BurgersPayoff(maturity=1)
    >>> round(g.value(tf.ones((4, 1, 1))).numpy().item(), 4)
    0.8808
    """

    def value(self, x: Tensor) -> Tensor:
        return tf.sigmoid(self.maturity + tf.reduce_mean(x, 0))


class QuadraticGradient(Generator):
    """f = |Z|² - |∇ψ|² - ψ_t - ½ Δψ. With σ = 1, u = ψ = sin(s^0.4), s = horizon - t + |x|²/d.

    Fields:
        horizon: the payoff's maturity.

    >>> import tensorflow as tf
    >>> from bsde_cli import State, equations
    >>> f, x = equations.QuadraticGradient(horizon=1), tf.zeros((2, 1, 1))
    >>> state = State(t=0.0, dt=0.1, x=x, delta=x + 1, z=x + 1, carry=x)
    >>> round(f.value(f.condense(state), tf.constant([[0.0]])).numpy().item(), 4)
    2.0
    """

    horizon: Maturity

    def condense(self, state: State) -> Tensor:
        dim, power = state.x.shape[0], 0.4
        radius = _squared_norm(state.x) / dim
        s = self.horizon - state.t + radius
        phase = s**power
        rate = power * phase / s
        slope = rate * tf.cos(phase)
        curvature = (power - 1) * slope / s - rate**2 * tf.sin(phase)
        # ψ_t = -slope cancels against the first term of ½ Δψ = slope + 2 radius curvature / d.
        return _squared_norm(state.z) - radius / dim * (4 * slope**2 + 2 * curvature)

    def value(self, state: Tensor, y: Tensor) -> Tensor:
        return state


class QuadraticGradientPayoff(Payoff):
    """g = sin((|x|² / d)^0.4).

    >>> import tensorflow as tf
    >>> from bsde_cli import equations
    >>> g = equations.QuadraticGradientPayoff(maturity=1)
    >>> round(g.value(tf.ones((4, 1, 1))).numpy().item(), 4)
    0.8415
    """

    def value(self, x: Tensor) -> Tensor:
        return tf.sin((_squared_norm(x) / x.shape[0] + 1e-30) ** 0.4)


class ReactionDiffusion(Generator):
    """f = min(1, (y - ψ)²). With σ = 1, u = ψ = 1.6 + sin(Σx / √d) exp((t - horizon) / 2).

    Fields:
        horizon: the payoff's maturity.

    >>> import tensorflow as tf
    >>> from bsde_cli import State, equations
    >>> f, x = equations.ReactionDiffusion(horizon=1), tf.zeros((2, 1, 1))
    >>> state = State(t=0.0, dt=0.1, x=x, delta=x + 1, z=x + 1, carry=x)
    >>> round(f.value(f.condense(state), tf.constant([[2.0]])).numpy().item(), 4)
    0.16
    """

    horizon: Maturity

    def condense(self, state: State) -> Tensor:
        return 1.6 + _diagonal_wave(state.x) * tf.exp((state.t - self.horizon) / 2)

    def value(self, state: Tensor, y: Tensor) -> Tensor:
        return tf.minimum(tf.square(y - state), 1)


class ReactionDiffusionPayoff(Payoff):
    """g = 1.6 + sin(Σx / √d).

    >>> import tensorflow as tf
    >>> from bsde_cli import equations
    >>> g = equations.ReactionDiffusionPayoff(maturity=1)
    >>> round(g.value(tf.ones((4, 1, 1))).numpy().item(), 4)
    2.5093
    """

    def value(self, x: Tensor) -> Tensor:
        return 1.6 + _diagonal_wave(x)


class HPWBounded(Generator):
    """f = (cos x + 0.2 sin x) e - (e² sin x cos x)² / 2 + (y z)² / 2, e = exp((horizon - t) / 2).
    In one dimension, with μ = 0.2 and σ = 1, u = e cos x.

    Fields:
        horizon: the payoff's maturity.

    >>> from bsde_cli import equations
    >>> equations.HPWBounded(horizon=2).value((1.0, 2.0), 3.0)
    19.0
    """

    horizon: Maturity

    def condense(self, state: State) -> tuple[Tensor, Tensor]:
        sin, cos, e = tf.sin(state.x[0]), tf.cos(state.x[0]), tf.exp((self.horizon - state.t) / 2)
        return (cos + 0.2 * sin) * e - (e * e * sin * cos) ** 2 / 2, state.z[0]

    def value(self, state: tuple[Tensor, Tensor], y: Tensor) -> Tensor:
        return state[0] + (y * state[1]) ** 2 / 2


class HPWUnbounded(Generator):
    """f = k(t, x) + y ΣZ / (2 √d) + y² / 2. With σ = 1 / √d, k makes
    u = (horizon - t) mean φ(x_i) + cos Σ i x_i, where φ is sin x below 0 and x above.

    Fields:
        horizon: the payoff's maturity.

    >>> from bsde_cli import equations
    >>> equations.HPWUnbounded(horizon=1).value((1.0, 0.5), 2.0)
    4.0
    """

    horizon: Maturity

    def condense(self, state: State) -> tuple[Tensor, Tensor]:
        x, d, left, phase = state.x, state.x.shape[0], self.horizon - state.t, _phase(state.x)
        below = tf.minimum(x, 0)
        phi = tf.reduce_mean(tf.sin(below) + x - below, 0)
        u = left * phi + tf.cos(phase)
        slopes = left * tf.reduce_mean(tf.cos(below), 0) - d * (d + 1) / 2 * tf.sin(phase)
        squares = d * (d + 1) * (2 * d + 1) / 6
        laplacian = -left * tf.reduce_mean(tf.sin(below), 0) - squares * tf.cos(phase)
        k = phi - (laplacian + u * slopes) / (2 * d) - u * u / 2
        return k, tf.reduce_sum(state.z, 0) / (2 * d**0.5)

    def value(self, state: tuple[Tensor, Tensor], y: Tensor) -> Tensor:
        return state[0] + y * state[1] + y * y / 2


class HPWPayoff(Payoff):
    """g = cos Σ i x_i.

    >>> import tensorflow as tf
    >>> from bsde_cli import equations
    >>> round(equations.HPWPayoff(maturity=1).value(tf.ones((2, 1, 1))).numpy().item(), 4)
    -0.99
    """

    def value(self, x: Tensor) -> Tensor:
        return tf.cos(_phase(x))


class Barenblatt(Generator):
    """f = -rate (y - x · ∇u). With dX = σ X dW, u = exp((rate + σ²) (T - t)) |x|².

    Fields:
        rate: of interest.

    >>> from bsde_cli import equations
    >>> equations.Barenblatt(rate=0.25).value(3.0, 1.0)
    0.5
    """

    rate: Fraction = Field(default=0.05, gt=-1, lt=1)

    def condense(self, state: State) -> Tensor:
        return tf.reduce_sum(state.holdings, 0)

    def value(self, state: Tensor, y: Tensor) -> Tensor:
        return -self.rate * (y - state)


class BarenblattPayoff(Payoff):
    """g = |x|².

    >>> import tensorflow as tf
    >>> from bsde_cli import equations
    >>> equations.BarenblattPayoff(maturity=1).value(tf.ones((4, 1, 1))).numpy().item()
    4.0
    """

    def value(self, x: Tensor) -> Tensor:
        return _squared_norm(x)


class BenderZhangDynamics(CoupledDynamics):
    """dX_i = volatility Y dW_i.

    Fields, beside `spot` and `dim`:
        volatility: for each unit of Y.

    >>> from bsde_cli import equations
    >>> equations.BenderZhangDynamics(spot=1, volatility=0.25).diffusion_at(0, 1, 2.0)
    0.5
    """

    volatility: Number = Field(default=0.3, gt=0)

    def drift_at(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor) -> Tensor:  # type: ignore[override]
        return 0.0

    def diffusion_at(self, t: Tensor, x: Tensor, y: Tensor) -> Tensor:  # type: ignore[override]
        return self.volatility * y


class BenderZhang(Generator):
    """f = -rate y + volatility² u³ / 2. Under `BenderZhangDynamics` of that volatility,
    u = exp(-rate (horizon - t)) 0.1 Σ sin x_i.

    Fields:
        horizon: the payoff's maturity.
        rate, volatility: as in the formula.

    >>> from bsde_cli import equations
    >>> equations.BenderZhang(horizon=1, rate=0.25).value(3.0, 2.0)
    2.5
    """

    horizon: Maturity
    rate: Fraction = Field(default=0.1, gt=-1, lt=1)
    volatility: Number = Field(default=0.3, gt=0)

    def condense(self, state: State) -> Tensor:
        u = tf.exp(self.rate * (state.t - self.horizon)) * _sum_of_sines(state.x)
        return self.volatility**2 / 2 * u**3

    def value(self, state: Tensor, y: Tensor) -> Tensor:
        return state - self.rate * y


class BenderZhangPayoff(Payoff):
    """g = 0.1 Σ sin x_i.

    >>> import tensorflow as tf
    >>> from bsde_cli import equations
    >>> round(equations.BenderZhangPayoff(maturity=1).value(tf.ones((4, 1, 1))).numpy().item(), 4)
    0.3366
    """

    def value(self, x: Tensor) -> Tensor:
        return _sum_of_sines(x)
