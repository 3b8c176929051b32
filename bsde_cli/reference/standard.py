"""Answers to the standard test equations, where a problem is one of them."""

import math
from typing import NamedTuple

import numpy as np

from bsde_cli import equations
from bsde_cli.fbsde.contracts.leg import Leg
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.dynamics.black_scholes import BlackScholes
from bsde_cli.spec.dynamics.brownian import Brownian
from bsde_cli.spec.exact import Exact
from bsde_cli.spec.payoffs.options import Portfolio
from bsde_cli.support.tensors import Array, Tensor, per_asset, tf

# Numerical estimates from Han, Jentzen and E (2018), which hold for these settings alone.
_PUBLISHED_ALLEN_CAHN = 0.0528
_PUBLISHED_DEFAULT_RISK = 57.3
_THREE_DIGITS = 1e-3

_LOWEST_LOG = -40.0
_MOST_STRENGTH = 1e4  # The quadrature's nodes grow like its root.


class Known(NamedTuple):
    value: float
    delta: Array | None = None
    accuracy: float = 1e-6  # relative
    method: str = "formula"


class _Solution(Exact):
    horizon: float


class _HJB(_Solution):
    """u = -log E a^-λ / λ, for a = (1 + |X_T|²) / 2 and λ the strength.

    A high strength gives all the weight to paths too rare for any quadrature in a. But a has a
    Laplace transform M in closed form, and E a^-λ = ∫ s^λ (-M'(s)) ds / Γ(λ + 1). In log s, that
    integrand is a bell no narrower than 1 / √(λ + 1), on which the trapezoidal rule is exact to
    rounding.
    """

    strength: float
    volatility: float

    def value(self, t: Tensor, x: Tensor) -> Tensor:
        lam, step = self.strength, 0.35 / (self.strength + 1) ** 0.5
        log_s = np.arange(_LOWEST_LOG, np.log(8 * lam + 200), step)[:, None, None]
        s, dim, radius = np.exp(log_s), x.shape[0], tf.reduce_sum(x * x, 0)
        variance = self.volatility**2 * (self.horizon - t)
        damping = 1 / (1 + s * variance)
        log_transform = -(s - dim * tf.math.log(damping) + radius * s * damping) / 2
        rate = (1 + dim * variance * damping + radius * damping**2) / 2
        terms = (lam + 1) * log_s + log_transform + tf.math.log(rate * step)
        return (math.lgamma(lam + 1) - tf.reduce_logsumexp(terms, 0)) / lam


class _Burgers(_Solution):
    def value(self, t: Tensor, x: Tensor) -> Tensor:
        return tf.sigmoid(t + tf.reduce_mean(x, 0))


class _QuadraticGradient(_Solution):
    def value(self, t: Tensor, x: Tensor) -> Tensor:
        return tf.sin((self.horizon - t + tf.reduce_mean(x * x, 0)) ** 0.4)


class _ReactionDiffusion(_Solution):
    def value(self, t: Tensor, x: Tensor) -> Tensor:
        wave = tf.sin(tf.reduce_sum(x, 0) / x.shape[0] ** 0.5)
        return 1.6 + wave * tf.exp((t - self.horizon) / 2)


class _Bounded(_Solution):
    def value(self, t: Tensor, x: Tensor) -> Tensor:
        return tf.exp((self.horizon - t) / 2) * tf.cos(x[0])


class _Unbounded(_Solution):
    def value(self, t: Tensor, x: Tensor) -> Tensor:
        phase = tf.reduce_sum(per_asset(np.arange(x.shape[0]) + 1, x) * x, 0)
        phi = tf.where(x < 0, tf.sin(x), x)
        return (self.horizon - t) * tf.reduce_mean(phi, 0) + tf.cos(phase)


class _Barenblatt(_Solution):
    growth: float

    def value(self, t: Tensor, x: Tensor) -> Tensor:
        return tf.exp(self.growth * (self.horizon - t)) * tf.reduce_sum(x * x, 0)


class _BenderZhang(_Solution):
    rate: float

    def value(self, t: Tensor, x: Tensor) -> Tensor:
        return tf.exp(self.rate * (t - self.horizon)) * tf.reduce_sum(tf.sin(x), 0) / 10


def _coefficients(problem: Problem) -> tuple[type, float, float] | None:
    """The kind of dynamics, and μ and σ, if they are the same for independent assets."""
    dynamics, contract = problem.dynamics, problem.contract
    if not isinstance(dynamics, Brownian | BlackScholes) or dynamics.correlation != 0:
        return None
    if contract.has_clauses or contract.dividends or dynamics.as_process.variances:
        return None
    mu, sigma = (np.unique(dynamics.each(key).round(9)) for key in ("drift", "volatility"))
    if len(mu) > 1 or len(sigma) > 1:
        return None
    return type(dynamics), mu.item(), float(dynamics.each("volatility")[0])


def standard_solution(problem: Problem) -> Exact | None:
    """None if any parameter takes the problem away from a known solution."""
    horizon, dim, generator = problem.contract.maturity, problem.dynamics.assets, problem.generator
    if getattr(generator, "horizon", horizon) != horizon:
        return None
    match problem.dynamics, generator, problem.payoff:
        case (
            equations.BenderZhangDynamics(volatility=sigma),
            equations.BenderZhang(rate=rate, volatility=same),
            equations.BenderZhangPayoff(),
        ) if sigma == same:
            return _BenderZhang(horizon=horizon, rate=rate)
    if not (found := _coefficients(problem)):
        return None
    kind, mu, sigma = found

    def is_brownian(drift: float, volatility: float) -> bool:
        return kind is Brownian and mu == drift and math.isclose(sigma, volatility)

    is_standard = is_brownian(0, 1)
    match generator, problem.payoff:
        case equations.HJB(strength=strength), equations.HJBPayoff() if (
            is_brownian(0, sigma) and strength <= _MOST_STRENGTH
        ):
            return _HJB(horizon=horizon, strength=strength, volatility=sigma)
        case equations.Burgers(), equations.BurgersPayoff() if is_brownian(0, dim):
            return _Burgers(horizon=horizon)
        case equations.QuadraticGradient(), equations.QuadraticGradientPayoff() if is_standard:
            return _QuadraticGradient(horizon=horizon)
        case equations.ReactionDiffusion(), equations.ReactionDiffusionPayoff() if is_standard:
            return _ReactionDiffusion(horizon=horizon)
        case equations.HPWBounded(), equations.HPWPayoff() if is_brownian(0.2, 1) and dim == 1:
            return _Bounded(horizon=horizon)
        case equations.HPWUnbounded(), equations.HPWPayoff() if is_brownian(0, dim**-0.5):
            return _Unbounded(horizon=horizon)
        case equations.Barenblatt(rate=rate), equations.BarenblattPayoff() if kind is BlackScholes:
            return _Barenblatt(horizon=horizon, growth=rate + 2 * mu + sigma**2)
    return None


def published_answer(problem: Problem) -> Known | None:
    x, payoff, generator = problem.dynamics.each("spot"), problem.payoff, problem.generator
    if len(x) != 100 or not (found := _coefficients(problem)):
        return None

    def is_at(spot: float, kind: type, *coefficients: float) -> bool:
        wanted = [spot] * 100 + [*coefficients]
        return found[0] is kind and np.allclose([*x, *found[1:]], wanted, rtol=1e-9, atol=0)

    minimum = Portfolio(maturity=1, underlying="min", legs=[Leg(kind="forward", strike=0)])
    default_risk = minimum, equations.DefaultRisk()
    if is_at(100, BlackScholes, 0.02, 0.2) and (payoff, generator) == default_risk:
        return Known(_PUBLISHED_DEFAULT_RISK, None, _THREE_DIGITS, "published value")
    allen_cahn = equations.AllenCahnPayoff(maturity=0.3), equations.AllenCahn()
    if is_at(0, Brownian, 0, 2**0.5) and (payoff, generator) == allen_cahn:
        return Known(_PUBLISHED_ALLEN_CAHN, 0 * x, _THREE_DIGITS, "published value")
    return None
