import numpy as np
import pytest
from helpers import straddle
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import Barrier, BlackScholes, Call
from bsde_cli.solver.simulation.grid import Grid

DATES = st.lists(st.floats(0.01, 3), min_size=1, max_size=8).map(np.cumsum)


@given(DATES, st.integers(2, 200), st.sampled_from([1, 2]))
def test_a_grid_holds_its_dates_and_no_step_is_too_long(dates, steps, multiple):
    grid = Grid.through(dates, steps, "float64", multiple)
    assert set(dates) <= set(grid.times)
    assert np.ravel(grid.dt + 0 * grid.starts) == pytest.approx(np.diff(grid.times))
    assert np.max(grid.dt) <= dates[-1] / steps * (1 + 1e-8)
    assert grid.steps <= steps + multiple * len(dates)
    assert [grid.step_at(time) for time in grid.times] == [*range(grid.steps), None]


@given(DATES, st.integers(2, 50), st.sampled_from([2, 3]))
def test_a_finer_grid_divides_every_step(dates, steps, factor):
    grid = Grid.through(dates, steps, "float64")
    fine = grid.scaled(factor)
    assert fine.times[::factor] == pytest.approx(grid.times)
    assert list(fine.steps_on(grid)) == list(np.arange(fine.steps) // factor)


def test_the_contract_and_the_market_both_name_dates_and_near_ones_are_one():
    class Earnings(BlackScholes):
        def market_dates(self):
            return [0, 0.333333, 0.45, 7]

    payoff = Call(strike=100, maturity=1, barrier=Barrier(kind="up_and_out", level=150, dates=3))
    problem = straddle(dynamics=Earnings(spot=100, volatility=0.3), payoff=payoff)
    assert problem.equation.dates() == pytest.approx([1 / 3, 0.45, 2 / 3, 1], abs=1e-12)
