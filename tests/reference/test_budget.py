"""Which references fit the PDE's budget of work."""

import numpy as np
import pytest
from helpers import problem_of

from bsde_cli.reference import refinement
from bsde_cli.reference.lookup import find_reference, work_out_reference
from bsde_cli.reference.refinement import LeftOutError
from bsde_cli.reference.surface import Surface

BARRIER = "payoff=call payoff.barrier={{kind:up_and_out,level:130,dates:{}}}"
NOTE = "payoff=note payoff.coupon_level=0.7 payoff.memory=true payoff.knock_in_level=0.6"


def grids_begun(monkeypatch, settles):
    """Replace the PDE by a stand-in, and return the list to which it adds each grid's nodes."""
    begun = []

    def solve_pde(market, side, nodes, steps):
        begun.append(nodes)
        values = np.full((2, 1, 2), 1.0 if settles else nodes)
        return Surface(np.array([0.0, 1.0]), np.array([1.0, 1000.0]), np.zeros((1, 0)), values)

    monkeypatch.setattr(refinement, "solve_pde", solve_pde)
    return begun


@pytest.mark.parametrize("overrides", [BARRIER.format(5000), f"{NOTE} payoff.knock_in_dates=5000"])
def test_five_thousand_dates_are_left_out_before_any_grid_is_solved(monkeypatch, overrides):
    begun, problem = grids_begun(monkeypatch, settles=True), problem_of(overrides)
    with pytest.raises(LeftOutError, match=r"5,000 date.* budget of work"):
        work_out_reference(problem, "upper")
    assert (find_reference(problem, "upper"), begun) == (None, [])


@pytest.mark.parametrize(
    "overrides",
    [
        "payoff=put payoff.exercise=252",
        f"{NOTE} payoff.dates=12 payoff.knock_in_dates=continuous",
        f"{NOTE} payoff.dates=4 payoff.knock_in_dates=252",
    ],
)
def test_daily_dates_and_notes_with_memory_fit(monkeypatch, overrides):
    grids_begun(monkeypatch, settles=True)
    assert find_reference(problem_of(overrides), "upper").value == 1


@pytest.mark.parametrize(
    ("overrides", "grids"),
    [
        (f"{NOTE} payoff.dates=12", [501, 1001]),
        ("payoff=straddle", [2001, 4001]),
        (BARRIER.format(252), [2001, 4001]),
    ],
)
def test_a_coarse_grid_comes_first_only_where_it_saves_much(monkeypatch, overrides, grids):
    begun = grids_begun(monkeypatch, settles=True)
    work_out_reference(problem_of(overrides), "upper", coarse_first=True)
    assert begun == grids


def test_the_error_of_a_coarse_grid_covers_the_default_grid():
    problem = problem_of(f"{NOTE} payoff.dates=5 payoff.knock_in_dates=continuous")
    coarse, usual = (work_out_reference(problem, "lower", each) for each in (True, False))
    assert 0 < abs(coarse.value - usual.value) < coarse.error < 0.003


@pytest.mark.parametrize(
    ("overrides", "grids", "reason"),
    [
        ("payoff.exercise=american", [2001, 4001, 8001, 16001], "not settled"),
        (BARRIER.format(756), [2001, 4001, 8001], "budget"),
    ],
)
def test_refinement_ends_at_the_finest_grid_or_the_budget(monkeypatch, overrides, grids, reason):
    begun = grids_begun(monkeypatch, settles=False)
    with pytest.raises(LeftOutError, match=reason):
        work_out_reference(problem_of(overrides), "upper")
    assert begun == grids
