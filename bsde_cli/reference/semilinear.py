"""The method of lines for any equation in one dimension:

    u_t + ½ σ² u_xx + μ u_x + f(t, x, u, σ u_x) = 0,    u(T) = g,

where σ and μ may depend on u too.
f is replaced by its tangent at the current u. That gives the Jacobian for a stiff solver, and keeps
the differences monotone. The two ends only follow any drift that points inwards. Each finer grid
also reaches further, so two that agree have tested their ends too.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np
import scipy

from bsde_cli.fbsde.equation import Equation
from bsde_cli.reference.dates import cell_edges
from bsde_cli.reference.refinement import LeftOutError
from bsde_cli.reference.stepping import applied, operator_of
from bsde_cli.reference.surface import Surface
from bsde_cli.support.tensors import Array, Tensor, numpy_for_tensorflow, tf

# Nodes, and the reach as a multiple of that of the simulated paths, which is about 3 deviations.
_GRIDS = ((400, 3.0), (800, 3.5), (1600, 4.0), (3200, 4.5))
_PATHS, _STEPS = 512, 50
_POINTS_A_CELL, _KEPT_TIMES = 256, 200
# As shares of the solution's size. The first ends the refinement, and the second must be met.
_SETTLED, _USABLE = 5e-5, 2e-3
_TOLERANCE, _MOST_EVALUATIONS = 1e-6, 20_000


def has_one_dimension(equation: Equation) -> bool:
    contract, process = equation.contract, equation.process
    has_dates = contract.has_clauses or contract.dividends or contract.right or contract.lags
    rows = process.assets if process.coupling else process.state_rows
    return rows == 1 and not (has_dates or process.short_rate)


def _coefficients(equation: Equation, sign: float, dtype: str) -> Callable[..., list[Array]]:
    """σ, μ, f, ∂f/∂u and ∂f/∂u_x at the nodes, from t, x, u and u_x."""
    process, driver, maturity = equation.process, equation.driver, equation.contract.maturity

    def of_tensors(t: Tensor, x: Tensor, u: Tensor, u_x: Tensor) -> list[Tensor]:
        t, x, u, u_x = t[None], x[None, None], u[None], u_x[None, None]
        if process.coupling:
            x = tf.concat([x, sign * u[None]], 0)
        with tf.GradientTape() as tape:
            tape.watch((u, u_x))
            state = driver.condense(equation.state(t, maturity / 1000, x, u_x, sign))
            f = driver.value(state, u) + tf.zeros_like(u)
        slopes = tape.gradient(f, (u, u_x), unconnected_gradients="zero")
        sigma, mu = process.local_deviation(t, x), process.drift_at(t, x) + 0 * x
        found = sigma[0], mu[0], f, *slopes
        return [tf.reshape(each, [-1]) for each in found]

    traced = tf.function(of_tensors, autograph=False)

    def at(t: float, *arrays: Array) -> list[Array]:
        given = (tf.constant(each, dtype) for each in ([min(t, maturity * (1 - 1e-6))], *arrays))
        return [each.numpy().astype(float) for each in traced(*given)]

    return at


def _payoff(equation: Equation, x: Array, dtype: str) -> Array:
    return np.asarray(equation.claim.value(tf.constant(x[None], dtype)), float)


def _visited(
    equation: Equation, coefficients: Callable[..., list[Array]], sign: float, dtype: str
) -> Array:
    """The states of some paths, by an Euler scheme that damps a stiff drift. g stands in for u."""
    dt, rng = equation.contract.maturity / _STEPS, np.random.default_rng(0)
    states = [np.resize(equation.start_range(), _PATHS)]
    for step in range(_STEPS):
        x, nudge = states[-1], 1e-3 * (np.ptp(states[-1]) or 1)
        u = sign * _payoff(equation, x[None], dtype)[0]
        sigma, mu, *_ = coefficients(step * dt, x, u, 0 * x)
        stiffness = (mu - coefficients(step * dt, x + nudge, u, 0 * x)[1]) / nudge
        move = (mu * dt + sigma * rng.normal(0, dt**0.5, _PATHS)) / (1 + dt * stiffness.clip(0))
        is_valid = np.isfinite(move) & ((x + move > 0) | (not equation.process.positive))
        states.append(np.where(is_valid, x + move, x))
    return np.array(states)


def _nodes(equation: Equation, visited: Array, nodes: int, reach: float) -> Array:
    """Dense near the spot, in log x if x stays positive."""
    forth, back = (np.log, np.exp) if equation.process.positive else (np.asarray, np.asarray)
    centre = forth(equation.process.spots[0])
    ends = np.array([forth(visited.min()), forth(visited.max())]) - centre
    ends = reach * np.array([-1, 1]) * np.maximum(np.abs(ends), np.ptp(ends) / 4)
    knee = forth(visited[-1]).std()
    first, last = np.arcsinh(ends / knee)
    return np.asarray(back(centre + knee * np.sinh(np.linspace(first, last, nodes))))


def _solved(
    equation: Equation, coefficients: Callable[..., list[Array]], x: Array, sign: float, dtype: str
) -> Surface:
    maturity, evaluations = equation.contract.maturity, count()
    shares = (np.arange(_POINTS_A_CELL)[:, None] + 0.5) / _POINTS_A_CELL - 0.5
    g = sign * _payoff(equation, x + shares * np.diff(cell_edges(x)), dtype).mean(0)
    is_defined = np.isfinite([g, *coefficients(maturity / 2, x, g, 0 * g)[:3]]).all(0)
    x, g = x[is_defined], g[is_defined]
    if is_defined.mean() < 1 / 4:
        raise LeftOutError("the equation is NaN or infinite on most of the PDE's grid")

    def linearised(t: float, u: Array) -> tuple[Array, Array]:
        if next(evaluations) > _MOST_EVALUATIONS:
            raise LeftOutError("the PDE would need more than its budget of work")
        u_x = np.gradient(u, x)
        sigma, mu, f, f_u, f_delta = np.nan_to_num(coefficients(t, x, u, u_x))
        drift, source = mu + f_delta, f - f_u * u - f_delta * u_x
        drift[[0, -1]] = max(mu[0], 0), min(mu[-1], 0)
        f_u[[0, -1]] = source[[0, -1]] = 0
        return operator_of(x, sigma, drift, -f_u), source

    def u_t(t: float, u: Array) -> Array:
        operator, source = linearised(t, u)
        return np.asarray(-applied(operator, u) - source)

    def jacobian(t: float, u: Array) -> object:
        lower, middle, upper = -linearised(t, u)[0]
        return scipy.sparse.diags_array([lower[1:], middle, upper[:-1]], offsets=[-1, 0, 1])

    times = maturity * (1 - np.linspace(0, 1, _KEPT_TIMES) ** 2)
    tolerances = {"rtol": _TOLERANCE, "atol": _TOLERANCE * (np.median(np.abs(g)) or 1e-2)}
    found = scipy.integrate.solve_ivp(
        u_t, (maturity, 0), g, "BDF", times, jac=jacobian, **tolerances
    )
    if not (found.success and np.isfinite(found.y).all()):
        raise LeftOutError("the PDE's solution blows up on its grid")
    return Surface(times[::-1], x, np.zeros((1, 0)), sign * found.y.T[::-1, None])


def semilinear_surface(equation: Equation, side: str, dtype: str) -> Surface:
    """The formulas are evaluated in `dtype`, and the differences are taken in float64."""
    sign, spot = 1.0 if side == "upper" else -1.0, equation.process.spots[0]
    with numpy_for_tensorflow(False), np.errstate(all="ignore"):
        coefficients = _coefficients(equation, sign, dtype)
        visited, coarse = _visited(equation, coefficients, sign, dtype), None
        for grid in _GRIDS:
            fine = _solved(equation, coefficients, _nodes(equation, visited, *grid), sign, dtype)
            if coarse:
                change = float(abs(fine.value(spot) - coarse.value(spot)))
                size = np.abs(fine.value([spot, *np.quantile(visited[-1], [0.2, 0.8])])).max()
                if change <= _SETTLED * size:
                    break
            coarse = fine
    if not change <= _USABLE * size:
        raise LeftOutError("the PDE's value has not settled on its finest grid")
    return replace(fine, last_change=change)
