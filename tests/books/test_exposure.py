"""The solver on books: prices, exposure, CVA and DVA against values that it has no part in."""

import numpy as np
import pandas as pd
import pytest
from exposure_truth import MIXED, RATE, VOLATILITY, figures, mixed_values, moved, plain_value
from helpers import black_scholes, quick
from scipy.integrate import quad

from bsde_cli import (
    BlackScholes,
    Book,
    Call,
    Credit,
    DifferentialRates,
    Funding,
    Heston,
    Linear,
    Problem,
    Solution,
    solve,
)
from bsde_cli.job.plan import JobSettings, make_plan
from bsde_cli.solver.exposure.nodes import nodes_of

MARKET, ONE_RATE = BlackScholes(spot=100, volatility=VOLATILITY), Linear(rate=RATE)
OPTIONS = [("call", 100, 1, 1), ("call", 105, 0.5, -2), ("digital_put", 90, 0.75, 5)]
FORWARD = [("forward", 100, 2, 1)]


def book(rows, generator=ONE_RATE, dynamics=MARKET):
    keys = ("type", "strike", "maturity", "quantity")
    trades = [dict(zip(keys, row, strict=True)) for row in rows]
    return Problem(payoff=Book(trades=trades), dynamics=dynamics, generator=generator)


def assert_agrees(row, truth, most):
    """A 95% error may be missed now and then, and half as much again all but never."""
    for name, (value, stderr) in truth.items():
        assert abs(row[name] - value) <= 1.5 * row[f"{name}_error"] + 3 * stderr, (row, name)
        assert row[f"{name}_error"] <= most * (2 if name == "pfe" else 1)


@pytest.fixture(scope="module")
def funded():
    problem = book(OPTIONS, DifferentialRates(lending_rate=RATE, borrowing_rate=0.05))
    exposure = {"dates": [0, 0.25, 0.5, 0.9, 1.5], "paths": 2**16}
    return quick(problem, 200, 2**15, exposure=exposure, credit={"counterparty_intensity": 0.05})


def test_a_books_prices_and_deltas_are_the_pdes(funded):
    for side in funded.sides:
        found = funded[side]
        assert abs(found.value - found.reference) < 1.5 * found.error < 0.02
        assert abs(found.delta[0] - found.reference_delta[0]) < 1.5 * found.delta_error[0] < 0.003
    assert funded.warnings == []


def test_the_profile_is_that_of_the_closed_form_values(funded):
    rng = np.random.default_rng(0)
    for row in funded.exposure().to_dict("records"):
        values = plain_value(OPTIONS, moved(np.full(2**20, 100.0), row["time"], rng), row["time"])
        assert_agrees(row, figures(values, np.exp(-RATE * row["time"])), 0.4)


def test_the_trades_have_their_own_values_and_add_up(funded):
    trades = funded.trades()
    truth = [q * black_scholes(kind, 100, k, t, VOLATILITY, RATE) for kind, k, t, q in OPTIONS]
    assert np.all(np.abs(trades["clean"] - truth) < 1.5 * trades["clean_error"])
    assert trades[["clean", "cva"]].sum().tolist() == pytest.approx(
        [funded.xva["clean"], funded.xva["cva"]]
    )
    assert np.sign(trades["cva"]).tolist() == [1, -1, 1]


def test_a_saved_book_opens_whole(funded, tmp_path):
    funded.save(tmp_path)
    loaded = Solution.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.exposure(), funded.exposure())
    pd.testing.assert_frame_equal(loaded.trades(), funded.trades())
    hedges = [each.hedge([90, 100], side="lower") for each in (funded, loaded)]
    np.testing.assert_array_equal(*hedges)
    assert hedges[0][1, 0] == pytest.approx(funded["lower"].reference_delta[0], abs=0.02)
    assert "95%" in loaded.plot("exposure").get_suptitle()


def test_the_weights_of_cva_are_the_chances_of_defaulting_first():
    credit = Credit(counterparty_intensity=[[0, 0.1], [0.7, "30%"]], own_intensity=0.02)
    problem = book(FORWARD)
    nodes = nodes_of(
        problem.equation, make_plan(problem, JobSettings(credit=credit)).exposure_plan()
    )

    def density(t):
        either = 0.12 * t + 0.2 * max(t - 0.7, 0)
        return 0.6 * np.exp(-either) * np.array([0.1 if t < 0.7 else 0.3, 0.02])

    for party in (0, 1):
        exact = quad(lambda t, i=party: density(t)[i] * t**0.5, 0, 2, points=[0.7])[0]
        fine, coarse = nodes.weights[:, party] @ nodes.times**0.5
        assert abs(fine - exact) < abs(fine - coarse) < 2e-3 * exact


@pytest.mark.slow
def test_a_forwards_cva_and_dva_and_its_price_with_close_out():
    spreads = {"counterparty_spread": 0.06, "own_spread": 0.012}
    problem = book(FORWARD, Funding(lending_rate=RATE, borrowing_rate=RATE, **spreads))
    with pytest.warns(UserWarning, match="do not add them"):
        found = solve(problem, credit={"counterparty_intensity": 0.1, "own_intensity": 0.02})
    for name, truth in {"clean": 5.82355, "cva": 1.4801, "dva": 0.1718}.items():
        assert abs(found.xva[name] - truth) < 1.5 * found.xva[f"{name}_error"] + 5e-5 < 0.01 * truth
    for side in found.sides:
        assert abs(found[side].value - 4.4252) < 1.5 * found[side].error < 0.005
    assert found["upper"].bound is None
    assert found["lower"].bound > 4.4252


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [0, 4])
def test_margin_covers_the_value_of_one_period_ago(threshold):
    credit = {"threshold": threshold, "margin_period": "14D", "counterparty_intensity": 0.05}
    found = quick(book(OPTIONS), 100, 2**14, exposure={"dates": [0.02, 0.3, 0.52]}, credit=credit)
    rng = np.random.default_rng(0)
    for row in found.exposure().to_dict("records"):
        now, called = row["time"], max(row["time"] - 14 / 365, 0)
        spots = moved(np.full(2**20, 100.0), called, rng)
        then = plain_value(OPTIONS, spots, called)
        collateral = then - then.clip(-threshold, threshold)
        values = plain_value(OPTIONS, moved(spots, now - called, rng), now) - collateral
        assert_agrees(row, figures(values, np.exp(-RATE * now)), 0.25)


@pytest.mark.slow
def test_a_barrier_a_note_and_a_bermudan_have_the_exposure_of_their_pdes():
    trades = [{"name": name, "quantity": q, "contract": each} for name, (q, each) in MIXED.items()]
    problem = Problem(payoff=Book(trades=trades), dynamics=MARKET, generator=ONE_RATE)
    times = [0.125, 0.25, 0.625, 0.875]
    found = quick(problem, 100, 2**14, exposure={"dates": times, "paths": 2**16})
    assert abs(found.price() - found["upper"].reference) < 1.5 * found["upper"].error < 0.2
    rows = found.exposure().to_dict("records")
    for row, (time, values) in zip(rows, mixed_values(times, 2**19), strict=True):
        assert_agrees(row, figures(values, np.exp(-RATE * time)), 0.7)


@pytest.mark.slow
def test_an_options_exposure_is_its_price_under_heston():
    market = Heston(
        spot=100,
        variance=0.04,
        mean_variance=0.06,
        reversion=2,
        vol_of_vol=0.4,
        variance_correlation=-0.6,
    )
    problem = Problem(payoff=Call(strike=100, maturity=1), dynamics=market, generator=ONE_RATE)
    found = quick(problem, 200, 2**14, exposure={"dates": [0.25, 0.75], "paths": 2**16})
    for row in found.exposure().to_dict("records"):
        truth = {"epe": (found["upper"].reference, 0), "ene": (0, 0)}
        assert_agrees(row, truth, 0.1)
