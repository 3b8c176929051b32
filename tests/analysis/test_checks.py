"""A price that fails its checks is solved again, and then withheld."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import FORMAT_3, black_scholes, results_in, straddle
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import BlackScholes, Call, Leg, Linear, Portfolio, UnreliableError, solve
from bsde_cli.analysis.arbitrage import price_bounds
from bsde_cli.cli.composition import Composer, checked_job
from bsde_cli.solver.engine import Engine
from bsde_cli.storage.answers import read_answer

LEGS = st.builds(
    Leg,
    kind=st.sampled_from(["call", "put", "digital_call", "digital_put", "forward"]),
    strike=st.sampled_from([60, 100, 110]),
    quantity=st.sampled_from([-2, -1, 1, 3]),
)


@given(st.lists(LEGS, min_size=1, max_size=4), st.floats(0.01, 2.5), st.floats(0.03, 0.05))
def test_a_price_at_any_rate_between_the_two_lies_within_the_bounds(legs, volatility, rate):
    market = BlackScholes(spot=100, volatility=volatility, dividend=0.02)
    low, high = price_bounds(straddle(dynamics=market, payoff=Portfolio(legs=legs, maturity=2)))
    price = sum(
        leg.quantity * black_scholes(leg.kind, 100, leg.strike, 2, volatility, rate, 0.02)
        for leg in legs
    )
    assert low - 1e-6 <= price <= high + 1e-6


def test_a_call_lies_between_its_forward_and_the_spot():
    problem = straddle(payoff=Call(strike=90, maturity=2), generator=Linear(rate=0.03))
    assert price_bounds(problem) == pytest.approx((100 - 90 * np.exp(-0.06), 100))


@pytest.mark.parametrize(
    ("overrides", "is_strict"),
    [
        ("seed=3 precision=high", True),
        ("experiment=hjb_d100", True),
        ("training.batches=100", False),
        ("evaluation.paths=4096", False),
        ("time_steps=20", False),
        ("experiment=straddle_forward", False),
        ("time_steps=20 strict=true", True),
    ],
)
def test_a_run_is_strict_unless_the_user_sets_its_budget(overrides, is_strict):
    assert checked_job(Composer().compose(overrides.split())).plan.strict == is_strict


@pytest.fixture
def attempts(monkeypatch):
    """Each attempt gives the next of these prices for the straddle, which is worth 24.0704."""
    saved, prices, plans = read_answer(FORMAT_3 / "solved_straddle"), [], []

    def run(engine, *_):
        plans.append(engine._plan)
        errors = {"error": 0.002, "stderr": 0.001}
        estimate = replace(saved.estimates["upper"], value=prices.pop(0), **errors)
        return replace(saved, plan=plans[-1], estimates={"upper": estimate}, warnings=[], solved={})

    monkeypatch.setattr(Engine, "run", run)
    return prices, plans


def test_a_second_attempt_that_passes_is_the_price(attempts):
    attempts[0].extend([24.2, 24.0705])
    solution = solve(straddle(), side="upper")
    assert (solution.price(), solution.warnings, len(attempts[1])) == (24.0705, [], 2)


def test_a_second_failure_leaves_no_price(attempts, command):
    attempts[0].extend([24.2, 250, 24.2, 24.3])
    with pytest.raises(UnreliableError, match="no-arbitrage") as failure:
        solve(straddle(), side="upper")
    assert failure.value.rejected["upper"].value == 250
    status, output, errors = command("bsde-run", "side=upper", "hydra.run.dir=run")
    results = results_in("run")
    assert (status, results["status"], "y0" in results) == (1, "unreliable", False)
    assert results["rejected"]["upper"]["value"] == 24.3
    assert "from the independent reference" in errors
    assert "24.3" not in output + errors


def test_on_the_users_own_budget_it_is_a_warning(attempts):
    attempts[0].append(24.2)
    with pytest.warns(UserWarning, match="from the independent reference"):
        assert solve(straddle(), side="upper", time_steps=20).price() == 24.2
