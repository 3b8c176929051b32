"""Term sheets in each market, against prices from elsewhere, the PDE and plain simulations."""

import numpy as np
import pytest
from cases import AUTOCALL, CASES, COLLATERAL, LINEAR, MARKET, RATES
from helpers import ROOT, TINY, black_scholes, problem_of, quick, results_in
from scipy.special import ndtr

from bsde_cli import Solution
from bsde_cli.job.plan import JobSettings, make_plan

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SLACK = 1.6  # a test of many 95% bars needs about 3.3 standard errors
SURFACE = CASES["local_volatility"][0]


def assert_near(estimate, truth, share, doubt=0.0):
    assert abs(estimate.value - truth) < SLACK * estimate.error + doubt
    assert estimate.error < share * abs(truth)


@pytest.mark.slow
def test_the_manuals_note_runs_and_opens_again(command):
    example = ["--config-dir", ROOT / "docs/examples/contract", "experiment=worst_of_note"]
    status, output, _ = command("bsde-run", *example, *TINY, "side=upper", "hydra.run.dir=run")
    saved, solution = results_in("run")["y0"]["upper"], Solution.load("run")
    assert status == 0
    assert "ends at 2028-07-17" in output
    assert max(map(len, output.splitlines()[:-1])) <= 80
    assert sum(saved["ending_chances"]) == pytest.approx(1)
    life = np.dot(saved["ending_chances"], saved["ending_times"])
    assert solution["upper"].expected_life == pytest.approx(life, rel=1e-5)
    assert list(solution.greeks()["name"]) == ["Share", "Index", "Fund"]
    assert solution.hedge([34, 4850, 110], "2027-07-15").shape == (1, 3)
    assert solution.plot("note_life").get_suptitle() == "When the note ends"


@pytest.mark.slow
def test_a_weighted_note_against_a_plain_simulation():
    note = (
        "payoff=note payoff.dates=2 payoff.coupon=0.04 payoff.knock_in_level=0.85 "
        "payoff.knock_in_dates=2 payoff.underlying=mean payoff.weights=[0.5,0.3,0.2]"
    )
    market = f"dynamics.spot=[35,4800,110] dynamics.volatility=0.3 {LINEAR}=0.03"
    estimate = quick(problem_of(f"{note} {market}"), 200, 2**15, 12)["upper"]
    logs = np.random.default_rng(0).normal(-0.0075, 0.3 * 0.5**0.5, (2, 3, 10**6)).cumsum(0)
    basket = [0.5, 0.3, 0.2] @ np.exp(logs)
    knocked_in = basket.min(0) <= 0.85
    repaid = 100 * np.where(knocked_in, np.minimum(basket[1], 1), 1)
    assert_near(estimate, 4 * np.exp(-0.015) + np.exp(-0.03) * (4 + repaid.mean()), 0.001, 0.02)
    miss = abs(estimate.knock_in_chance - knocked_in.mean())
    assert miss < SLACK * estimate.knock_in_chance_error < 0.05 * knocked_in.mean()


def test_a_barrier_that_is_already_breached_pays_its_rebate():
    problem = problem_of("payoff=call payoff.barrier={kind:up_and_out,level:95,rebate:2}")
    solution = quick(problem, 1, 256, 10, side="lower")
    assert (solution.price(), solution["lower"].delta) == (2, [0])
    assert "already breached" in solution.warnings[0]


@pytest.mark.slow
def test_steps_that_float32_cannot_resolve_get_float64():
    problem = problem_of(
        "payoff=call payoff.strike=111 payoff.maturity=0.00137 dynamics.spot=111.205 "
        f"dynamics.volatility=0.00001 {LINEAR}=0"
    )
    assert make_plan(problem, JobSettings()).dtype == "float64"
    assert quick(problem, 50, 4096, 10).price() == pytest.approx(0.205, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("up_and_out", 0.005),
        ("arithmetic", 0.002),
        ("spread", 0.002),
        ("note_with_memory", 0.0005),
        ("local_volatility", 0.0005),
        ("heston_american", 0.01),
    ],
)
def test_prices_from_elsewhere(name, share):
    overrides, prices = CASES[name]
    side = ("upper", "lower")[len(prices) - 1]
    paths = 2**15 if "exercise" in overrides else 2**17
    estimate = quick(problem_of(overrides), 500, paths, side=side)[side]
    assert_near(estimate, prices[-1], share, doubt=7e-5 * prices[-1])


CROSSINGS = {
    "a note under local volatility and funding": (
        f"{AUTOCALL} payoff.memory=true {SURFACE} {COLLATERAL} generator.short_rate=0.02"
    ),
    "an American knock-out with short sales": (
        f"payoff=put {MARKET} payoff.exercise=american generator=funding generator.short_rate=0.02 "
        "payoff.barrier={kind:up_and_out,level:120,rebate:1}"
    ),
    "a callable note with a payout": (
        "payoff=note payoff.coupon=0.03 payoff.issuer_call=true payoff.knock_in_level=0.7 "
        f"dynamics.volatility=0.3 dynamics.payouts=[{{time:0.4,cash:3}}] {RATES}"
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CROSSINGS)
def test_crossings_against_the_pde(name):
    solution = quick(problem_of(CROSSINGS[name]), 600, 2**15, 32, side="upper")
    estimate = solution["upper"]
    assert_near(estimate, estimate.reference, 0.01)
    miss = abs(estimate.delta[0] - estimate.reference_delta[0])
    assert miss < SLACK * estimate.delta_error[0] < 0.05
    learned = solution.backtest().iloc[0]
    assert abs(learned["mean"]) < 4 * learned["std"] / learned["paths"] ** 0.5 + 0.03


@pytest.mark.slow
def test_the_manuals_lookback_against_spitzers_identity():
    problem = problem_of(
        f"payoff=call payoff.maturity=1 dynamics.volatility=0.3 {LINEAR}=0.05 "
        "payoff.clauses=[{_target_:lookback.Highest,dates:6}]"
    )
    times = np.arange(1, 7) / 6
    floored = 1 + black_scholes("call", 1, 1, times, 0.3, 0.05) * np.exp(0.05 * times)
    highest = [1.0]  # the mean of the highest price so far, today's included, over today's
    for count in range(1, 7):
        highest.append(np.dot(floored[:count], highest[::-1]) / count)
    assert_near(quick(problem)["upper"], 100 * np.exp(-0.05) * (highest[-1] - 1), 0.002)


def simulated_heston_note(assets, paths, steps_a_date=32):
    """`AUTOCALL` at the rate 0.03, by Euler's scheme with full truncation."""
    rng, dt = np.random.default_rng(0), 0.25 / steps_a_date
    logs, v = np.zeros((assets, paths), "f"), np.full((assets, paths), 0.04, "f")
    alive, paid = np.ones(paths), np.zeros(paths)
    for date in range(1, 9):
        for _ in range(steps_a_date):
            common, *own = rng.standard_normal((1 + 2 * assets, paths), "f")
            w, kept = 0.5**0.5 * (common + own[:assets]), np.maximum(v, 0)
            root = np.sqrt(kept * dt)
            logs += (0.02 - kept / 2) * dt + root * w
            b = -0.7 * w + 0.51**0.5 * np.array(own[assets:])
            v += 1.5 * (0.04 - kept) * dt + 0.6 * root * b
        worst, discount = np.exp(logs.min(0)), np.exp(-0.03 * date / 4)
        paid += discount * alive * (2 * (worst >= 0.7) + 100 * (worst >= 1))
        alive *= worst < 1
    paid += discount * alive * 100 * np.where(worst <= 0.6, worst, 1)
    return paid.mean(), 2 * paid.std() / paths**0.5


@pytest.mark.slow
def test_a_heston_note_against_a_plain_simulation():
    market = f"dynamics=heston dynamics.dim=2 dynamics.correlation=0.5 {LINEAR}=0.03"
    estimate = quick(problem_of(f"{AUTOCALL} {market}"), 300, 2**15)["upper"]
    value, error = simulated_heston_note(2, 100_000)
    assert_near(estimate, value, 0.002, doubt=SLACK * error)


@pytest.mark.slow
def test_a_notes_life_and_the_cost_of_funding():
    note = "payoff=note payoff.dates=2 payoff.autocall_level=1.05 dynamics.volatility=0.3"
    estimate = quick(problem_of(f"{note} {RATES}"), 300, 2**16, side="upper")["upper"]
    # The seller of this note always lends, so that funding costs nothing.
    called = ndtr(((0.03 - 0.045) / 2 - np.log(1.05)) / (0.3 * 0.5**0.5))
    assert abs(estimate.ending_chances[0] - called) < SLACK * estimate.ending_chances_error[0]
    assert estimate.knock_in_chance == 0
    assert abs(estimate.funding_cost) <= SLACK * estimate.funding_cost_error < 0.01
