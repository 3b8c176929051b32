"""The profit and loss of hedging in bonds or swaps, under a built-in model of interest rates.

The hedger starts from the price and rebalances at each step. The wealth earns the short rate and
its spread, and the contract's payments come out of it.
"""

import numpy as np

from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.model.model import SIGNS
from bsde_cli.solver.pricing.trajectories import Trajectories
from bsde_cli.support.tensors import Array, tf


def trades_rates(equation: Equation) -> bool:
    return bool(equation.driver.spreads and equation.process.curve)


def rate_backtest(
    equation: Equation, times: Array, side: str, price: float, paths: Trajectories
) -> dict[str, Array]:
    """Each path's wealth when the contract ends, with the learned hedge and with none."""
    process, spreads, sign = equation.process, equation.driver.spreads, SIGNS[side]
    assert process.curve
    assert process.short_rate
    assert spreads
    t, dt = tf.constant(times[:-1, None]), tf.constant(np.diff(times)[:, None])
    x, x_next, delta = (tf.constant(e, t.dtype) for e in (paths.x[:, :-1], paths.cum, paths.delta))
    interest = (process.short_rate(t, dt, x) * dt).numpy()
    lent, borrowed = (np.diff(each.integral(times)) for each in spreads)
    gains = (
        np.array([1, 0])[:, None, None]
        * process.curve.hedge_profit(t, dt, x, x_next, delta).numpy()
    )
    ending = paths.alive * (1 - paths.event.survives)
    wealth, profit = np.full((2, ending.shape[1]), sign * price), np.zeros((2, ending.shape[1]))
    for i, paid in enumerate(paths.event.paid):
        wealth = wealth * np.exp(interest[i] + np.where(wealth > 0, lent[i], borrowed[i]))
        wealth += sign * (gains[:, i] - paid)
        profit += ending[i] * wealth
    return {"learned": profit[0], "none": profit[1]}
