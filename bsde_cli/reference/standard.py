"""Answers to the standard test equations, where a problem is one of them."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logsumexp

from bsde_cli import equations
from bsde_cli.fbsde.contracts.leg import Leg
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.dynamics.black_scholes import BlackScholes
from bsde_cli.spec.dynamics.brownian import Brownian
from bsde_cli.spec.payoffs.options import Portfolio
from bsde_cli.support.tensors import Array

# Numerical estimates from Han, Jentzen and E (2018), which hold for these settings alone.
_PUBLISHED_ALLEN_CAHN = 0.0528
_PUBLISHED_DEFAULT_RISK = 57.3
_THREE_DIGITS = 1e-3

_LOWEST_LOG, _POINTS, _AGREEMENT = -80.0, 2**17, 1e-7
_NUDGE = 1e-4


class Known(NamedTuple):
    value: float
    delta: Array | None = None
    accuracy: float = 1e-6  # relative
    method: str = "formula"


def _hjb_value(strength: float, dim: int, variance: float, radius: float) -> float | None:
    """-log E a^-strength / strength, for a = (1 + |X_T|²) / 2 and `radius` = |X_0|².

    A high strength gives all the weight to paths too rare for any quadrature in a. But a has a
    Laplace transform M in closed form, and E a^-λ = ∫ s^λ (-M'(s)) ds / Γ(λ + 1).
    """

    def on_grid(points: int) -> float:
        log_s, step = np.linspace(_LOWEST_LOG, np.log(8 * strength + 200), points, retstep=True)
        s = np.exp(log_s)
        damping = 1 / (1 + s * variance)
        log_transform = -(s + dim * np.log1p(s * variance) + radius * s * damping) / 2
        rate = (1 + dim * variance * damping + radius * damping**2) / 2
        log_mean = logsumexp((strength + 1) * log_s + log_transform, b=rate * step)
        return float((gammaln(strength + 1) - log_mean) / strength)

    value = on_grid(_POINTS)
    return value if abs(value - on_grid(_POINTS // 3)) < _AGREEMENT * (1 + abs(value)) else None


def _hjb_answer(strength: float, x: Array, variance: float) -> Known | None:
    radius = float(x @ x)
    step = _NUDGE * (1 + radius)
    values = [_hjb_value(strength, len(x), variance, radius + k * step) for k in range(3)]
    if None in values:
        return None
    here, near, far = np.array(values, float)
    return Known(float(here), x * (4 * near - 3 * here - far) / step)


def standard_answer(problem: Problem) -> Known | None:
    """At the spot, or None if any parameter takes the problem away from a known answer."""
    dynamics, payoff, generator = problem.dynamics, problem.payoff, problem.generator
    if not isinstance(dynamics, Brownian | BlackScholes) or dynamics.correlation != 0:
        return None
    dim, x, maturity = dynamics.assets, dynamics.each("spot"), payoff.maturity

    def all_are(field: str, value: float) -> bool:
        return bool(np.allclose(dynamics.each(field), value, rtol=1e-9, atol=0))

    if isinstance(dynamics, BlackScholes):
        minimum = Portfolio(maturity=1, underlying="min", legs=[Leg(kind="forward", strike=0)])
        market = {"spot": 100, "volatility": 0.2, "drift": 0.02}
        same = dim == 100 and all(all_are(*item) for item in market.items())
        same = same and payoff == minimum and generator == equations.DefaultRisk()
        return (
            Known(_PUBLISHED_DEFAULT_RISK, None, _THREE_DIGITS, "published value") if same else None
        )

    sigma = dynamics.each("volatility")[0]
    if not (all_are("drift", 0) and all_are("volatility", sigma)):
        return None
    on_time = getattr(generator, "horizon", maturity) == maturity
    match generator, payoff:
        case equations.HJB(strength=strength), equations.HJBPayoff():
            return _hjb_answer(strength, x, sigma**2 * maturity)
        case equations.AllenCahn(), equations.AllenCahnPayoff(maturity=0.3) if (
            dim == 100 and all_are("spot", 0) and all_are("volatility", 2**0.5)
        ):
            return Known(_PUBLISHED_ALLEN_CAHN, 0 * x, _THREE_DIGITS, "published value")
        case equations.Burgers(), equations.BurgersPayoff() if sigma == dim:
            value = float(expit(x.mean()))
            return Known(value, np.full(dim, value * (1 - value) / dim))
        case equations.QuadraticGradient(), equations.QuadraticGradientPayoff() if (
            sigma == 1 and on_time
        ):
            s = maturity + x @ x / dim
            return Known(float(np.sin(s**0.4)), np.cos(s**0.4) * 0.4 * s**-0.6 * 2 * x / dim)
        case equations.ReactionDiffusion(), equations.ReactionDiffusionPayoff() if (
            sigma == 1 and on_time
        ):
            phase, height = x.sum() / dim**0.5, np.exp(-maturity / 2)
            slope = np.cos(phase) * height / dim**0.5
            return Known(float(1.6 + np.sin(phase) * height), np.full(dim, slope))
    return None
