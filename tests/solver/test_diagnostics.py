from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import straddle

from bsde_cli import BlackScholes, Estimate
from bsde_cli.job.plan import JobSettings, make_plan
from bsde_cli.solver.diagnostics import (
    delta_warnings,
    doubts,
    loss_still_falling,
    side_warnings,
)

PLAN = make_plan(straddle(), JobSettings())
SOUND = Estimate(
    value=24, stderr=0.003, delta=[0.2], residual_variance=4, payoff_variance=400, paths=10**6
)
FLAT = np.full(1000, 4.0)
ERRORS = {"error": 0.01, "time_step_error": 0, "strategy_error": 0, "delta_error": [0.001]}


def model(paying=1.0, volatility=0.3):
    problem = straddle(dynamics=BlackScholes(spot=100, volatility=volatility))
    return SimpleNamespace(
        equation=problem.equation, shortfall=0.0, scales={"paying_share": paying}
    )


@pytest.mark.parametrize(
    ("changes", "losses", "expected"),
    [
        ({}, FLAT, None),
        ({}, np.geomspace(40, 4, 1000), "still falling"),
        ({"learned": 24.01}, FLAT, None),
        ({"learned": 23}, FLAT, "learned Y0"),
        ({"residual_variance": 300}, 75 * FLAT, "removes only 25%"),
        ({"residual_variance": 40}, FLAT, "worse on the pricing paths"),
        (ERRORS | {"policy_gap": 0.002}, FLAT, None),
        (ERRORS | {"policy_gap": 0.05}, FLAT, "price and bound"),
        (ERRORS | {"strategy_error": 0.3}, FLAT, "cannot be estimated"),
        (ERRORS | {"strategy_error": 0.03}, FLAT, None),
        (ERRORS | {"strategy_error": 0.03, "residual_variance": 1e-3}, FLAT, "cannot be estimated"),
        (ERRORS | {"time_step_error": 0.3}, FLAT, "moves much with the step"),
        (ERRORS | {"tail_share": 0.6}, FLAT, "a few paths"),
        (ERRORS | {"delta_error": None}, FLAT, "cannot tell their deltas"),
    ],
)
def test_each_side_warning(changes, losses, expected):
    estimate = replace(SOUND, **changes)
    warnings = [
        *side_warnings(model(), PLAN, "upper", estimate, losses, loss_still_falling(losses)),
        *delta_warnings("upper", estimate),
        *doubts(model(), PLAN, {"upper": estimate}),
    ]
    assert [expected in warning for warning in warnings] == ([True] if expected else [])


@pytest.mark.parametrize(
    ("lower", "steps", "paying", "expected"),
    [
        (24.005, 100, 1, None),
        (24.1, 100, 1, "above the upper"),
        (23, 3, 1, "time_steps=3"),
        (23, 100, 1e-3, None),
        (23, 100, 1e-5, "rare events"),
    ],
)
def test_each_run_warning(lower, steps, paying, expected):
    estimates = {"upper": SOUND, "lower": replace(SOUND, value=lower)}
    plan = make_plan(straddle(), JobSettings(time_steps=steps))
    warnings = list(doubts(model(paying), plan, estimates))
    assert [expected in warning for warning in warnings] == ([True] if expected else [])


def test_a_sample_with_heavy_tails_is_doubted_sooner():
    estimates = {"upper": replace(SOUND, **ERRORS, tail_share=0.2)}
    assert not list(doubts(model(), PLAN, estimates))
    assert "a few paths" in next(doubts(model(volatility=2.5), PLAN, estimates))
