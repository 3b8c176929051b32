"""Answers to the standard test equations, where a problem is one of them."""

import numpy as np
from scipy.special import expit, gammaln, logsumexp

from bsde_cli import equations
from bsde_cli.problem.contracts.leg import Leg
from bsde_cli.problem.contracts.options import Portfolio
from bsde_cli.problem.dynamics.black_scholes import BlackScholes
from bsde_cli.problem.dynamics.brownian import Brownian
from bsde_cli.problem.problem import Problem

# Numerical estimates from Han, Jentzen and E (2018), which hold for these settings alone.
_PUBLISHED_ALLEN_CAHN = 0.0528
_PUBLISHED_DEFAULT_RISK = 57.3

_LOWEST_LOG, _POINTS, _AGREEMENT = -80.0, 2**17, 1e-7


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


def standard_value(problem: Problem) -> float | None:
    """u(0, spot), or None if any parameter takes the problem away from a known answer."""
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
        return _PUBLISHED_DEFAULT_RISK if same else None

    sigma = dynamics.each("volatility")[0]
    if not (all_are("drift", 0) and all_are("volatility", sigma)):
        return None
    on_time = getattr(generator, "horizon", maturity) == maturity
    match generator, payoff:
        case equations.HJB(strength=strength), equations.HJBPayoff():
            return _hjb_value(strength, dim, sigma**2 * maturity, x @ x)
        case equations.AllenCahn(), equations.AllenCahnPayoff(maturity=0.3) if (
            dim == 100 and all_are("spot", 0) and all_are("volatility", 2**0.5)
        ):
            return _PUBLISHED_ALLEN_CAHN
        case equations.Burgers(), equations.BurgersPayoff() if sigma == dim:
            return float(expit(x.mean()))
        case equations.QuadraticGradient(), equations.QuadraticGradientPayoff() if (
            sigma == 1 and on_time
        ):
            return float(np.sin((maturity + x @ x / dim) ** 0.4))
        case equations.ReactionDiffusion(), equations.ReactionDiffusionPayoff() if (
            sigma == 1 and on_time
        ):
            return float(1.6 + np.sin(x.sum() / dim**0.5) * np.exp(-maturity / 2))
    return None
