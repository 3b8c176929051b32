"""What an imperfect strategy costs, for any generator.

Steering cancels the first-order effect of the hedge's error. What remains is the generator's
curvature times the square of that error, whose size each path's residual shows. So f is probed
at Y and delta moved both ways by that much, in a random direction.
"""

import numpy as np

from bsde_cli.problem.problem import Problem
from bsde_cli.solver.pricing.steering import Walk
from bsde_cli.support.recurrence import at_times
from bsde_cli.support.tensors import Tensor, tf

_PROBES = 8  # times on each path


def remainder_of(problem: Problem, walk: Walk) -> Tensor:
    """For each path on the last grid, as if all of its residual came from the hedge's error."""
    course, maturity, generator = walk.course, problem.payoff.maturity, problem.generator
    times = (np.arange(_PROBES) + 0.5) * maturity / _PROBES
    steps = course.firsts[-1] + np.searchsorted(course.grids[-1].edges, times) - 1
    parts = course.t, course.lengths, course.dw, walk.residuals, walk.steps
    t, dt, dw, residual, (x, delta, y, weight, *_) = at_times(parts, steps)
    dynamics, probed = problem.dynamics, x
    if dynamics.factors_are_variances():  # a path without variance has no move to leave an error
        usual = tf.reduce_mean(x[dynamics.assets :], -1, keepdims=True)
        probed = tf.concat([x[: dynamics.assets], tf.maximum(x[dynamics.assets :], usual)], 0)
    direction = dynamics.score(t, probed, dw) / tf.sqrt(dt * dynamics.state_rows)
    delta_error = direction * (residual / maturity**0.5)
    # Half of the residual's variance lies ahead, on average, and Y may have begun off the price.
    off = tf.reduce_mean(walk.outcomes[-1] - walk.steps.y[course.firsts[-1]])
    y_error = residual * 0.5**0.5 + off

    def driver(way: float) -> Tensor:
        state = generator.condense(problem.state(t, dt, x, delta + way * delta_error))
        return generator.value(state, y + way * y_error)

    curvature = tf.abs((driver(1) + driver(-1)) / 2 - driver(0))
    return tf.reduce_mean(weight * curvature, 0, keepdims=True) * maturity
