"""Any equation without dates, by multilevel Picard iteration.

With U_0 = 0, and s a random time between t and T,

    U_n(t, x) = mean of M^n draws of g(X_T)
        + Σ_{l<n} mean of M^(n-l) draws of (T - t) [f(s, X_s, U_l) - 1_{l>0} f(s, X_s, U_{l-1})].

The gradient is the same sum, with each draw weighted by its score (E, Hutzenthaler, Jentzen and
Kruse 2021; Hutzenthaler, Jentzen and Kruse 2019). Here M = n. Draws lie along the time axis, since
each has a time of its own.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from bsde_cli.reference.refinement import LeftOutError
from bsde_cli.resolve.problem import Problem
from bsde_cli.support.errors import InputError
from bsde_cli.support.statistics import standard_error, t_quantile
from bsde_cli.support.tensors import Array, Tensor, tf

_WORK = 2**30  # numbers that are drawn, in all runs
_FEWEST_RUNS, _MOST_RUNS = 16, 256
_DEEPEST = 7
_NUMBERS_AT_ONCE = 2**21
_CONVERGED = 0.01  # the error, as a share of the value plus the payoff's deviation
_DIVERGED = 10  # the error, as a multiple of the payoff's size and the value's
_AN_INSTANT = 1e-6  # of the maturity; the generator's rates are read over it


class Nested(NamedTuple):
    value: float
    error: float
    has_converged: bool


def refuse_unfit_for_nesting(problem: Problem) -> None:
    faults = {
        "payoff=book": problem.positions,
        "a model of interest rates": problem.equation.process.short_rate,
        "dynamics that depend on the solution": problem.equation.process.factors.are_controls,
        "a contract with dates, barriers or early exercise": problem.payoff.all_clauses(),
        "dynamics.payouts": problem.contract.dividends,
    }
    for what, applies in faults.items():
        if applies:
            raise InputError(f"reference=nested does not apply to {what}; use reference=auto")


@functools.cache
def _draws(level: int, m: int) -> int:
    """In one evaluation of U_level."""
    if level <= 0:
        return 0
    inner = (m ** (level - i) * (1 + _draws(i, m) + _draws(i - 1, m)) for i in range(level))
    return int(m**level + sum(inner))


def _tensor(values: Array) -> Tensor:
    return tf.constant(values[..., None], tf.float64)


def _array(values: Tensor, like: Array) -> Array:
    return np.broadcast_to(np.asarray(values, float), (*like.shape, 1))[..., 0]


class _Picard:
    """For sign * g. Times are `[draw]`, and states are `[row, draw]`."""

    def __init__(self, problem: Problem, sign: float, seed: int) -> None:
        self._problem, self._sign, self._end = problem, sign, problem.contract.maturity
        self._rng = np.random.default_rng([seed, 2021])
        self._start = problem.equation.process.start[:, None]
        self._needs_gradient = self._depends_on_delta()

    def steps(self, level: int) -> int:
        return 1 if self._problem.equation.process.is_exact else int(2**level)

    def payoffs(self, level: int, count: int = 256) -> Array:
        t = np.zeros(count)
        return self._g(self._moved(t, self._start + 0 * t, self._end - t, level)[0])

    def _depends_on_delta(self) -> bool:
        t = self._end * self._rng.random(256)
        x = self._moved(0 * t, self._start + 0 * t, t, 2)[0]
        y, delta = self._g(x), self._rng.standard_normal(x.shape)
        return not np.array_equal(self._f(t, x, y, delta), self._f(t, x, y, 0 * delta))

    def _g(self, x: Array) -> Array:
        traded = _tensor(x[: self._problem.dynamics.assets])
        return self._sign * _array(self._problem.payoff.value(traded), x[0])

    def _f(self, t: Array, x: Array, y: Array, delta: Array) -> Array:
        problem, generator = self._problem, self._problem.generator
        instant = _AN_INSTANT * self._end
        state = problem.equation.state(_tensor(t), instant, _tensor(x), _tensor(delta), self._sign)
        return _array(generator.value(generator.condense(state), _tensor(y)), t)

    def _moved(
        self, t: Array, x: Array, span: Array, level: int, scores: bool = False
    ) -> tuple[Array, Array | None]:
        """The states after `span`, and if asked the score of the first step."""
        dynamics, steps = self._problem.dynamics, self.steps(level)
        state, dt, score = _tensor(x), _tensor(span / steps), None
        for step in range(steps):
            now = _tensor(t + step * span / steps)
            normals = self._rng.standard_normal((dynamics.as_process.noise_rows, len(t)))
            dw = _tensor(normals * np.sqrt(span / steps))
            if scores and score is None:
                score = _array(dynamics.as_process.step_noise(now, dt, state, dw).score, x)
            state = dynamics.as_process.advance(now, dt, state, dw, dynamics.drift_at(now, state))
        return _array(state, x), score

    def _means(
        self, draws: Array, weight: Array, score: Array | None, count: int
    ) -> tuple[Array, Array | float]:
        """Of each point's `count` weighted draws, and of those times their scores. Centring the
        draws leaves the second mean as it is, since a score has mean zero."""
        draws, weight = draws.reshape(-1, count), weight.reshape(-1, count)
        means = (weight * draws).mean(1)
        if score is None:
            return means, 0.0
        centred = weight * (draws - draws.mean(1, keepdims=True))
        return means, (centred * score.reshape(len(score), -1, count)).sum(2) / (count - 1)

    def _u(self, level: int, m: int, t: Array, x: Array) -> tuple[Array, Array]:
        """The value and its gradient."""
        value, gradient, scores = np.zeros_like(t), np.zeros_like(x), self._needs_gradient
        if level == 0:
            return value, gradient

        def repeated(count: int) -> tuple[Array, Array, Array]:
            return np.repeat(t, count), np.repeat(x, count, 1), np.repeat(self._end - t, count)

        start, state, left = repeated(m**level)
        last, score = self._moved(start, state, left, m, scores)
        means, slopes = self._means(self._g(last), np.ones_like(left), score, m**level)
        value, gradient = value + means, gradient + slopes
        for inner in range(level):
            count = m ** (level - inner)
            start, state, left = repeated(count)
            # A score grows as 1 / √(s - t), so with one, early times are drawn more often.
            uniform = 1 - self._rng.random(len(start))
            span = left * (uniform**2 if scores else uniform)
            s, weight = start + span, left * (2 * uniform if scores else 1)
            later, score = self._moved(start, state, span, m, scores)
            draws = self._f(s, later, *self._u(inner, m, s, later))
            if inner:
                draws = draws - self._f(s, later, *self._u(inner - 1, m, s, later))
            means, slopes = self._means(draws, weight, score, count)
            value, gradient = value + means, gradient + slopes
        return value, gradient

    def runs(self, level: int, count: int) -> Array:
        """Independent values of U_level at the start."""
        at_once = max(_NUMBERS_AT_ONCE // (level**level * len(self._start)), 1)
        times = np.array_split(np.zeros(count), math.ceil(count / at_once))
        return np.concatenate([self._u(level, level, t, self._start + 0 * t)[0] for t in times])


def nested_price(problem: Problem, side: str, seed: int = 0, work: float = _WORK) -> Nested:
    """The error is the runs' 95% half-width, plus the change from the level before."""
    sign = 1.0 if side == "upper" else -1.0
    picard = _Picard(problem, sign, seed)

    def affordable(level: int) -> float:
        return work / (_draws(level, level) * problem.dynamics.state_rows * picard.steps(level))

    level = max((n for n in range(3, _DEEPEST + 1) if affordable(n) >= _FEWEST_RUNS), default=3)
    with np.errstate(all="ignore"):  # An iteration that diverges says so in its result.
        last, before = (
            picard.runs(n, int(np.clip(share * affordable(n), _FEWEST_RUNS, most)))
            for n, share, most in ((level, 0.75, _MOST_RUNS), (level - 1, 0.25, 4 * _MOST_RUNS))
        )
        stderr = float(standard_error(last))
        error = float(t_quantile(len(last)) * stderr + abs(last.mean() - before.mean()))
    payoffs = picard.payoffs(level)
    if not error < _DIVERGED * (np.abs(payoffs).max() + abs(before).min()):
        raise LeftOutError("the multilevel Picard iteration diverged")
    size = abs(last.mean()) + payoffs.std()
    return Nested(float(sign * last.mean()), error, bool(error <= _CONVERGED * size))
