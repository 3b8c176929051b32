"""Books as contracts: their input, their payments, and their references."""

import numpy as np
import pytest
from exposure_truth import MIXED
from helpers import ROOT, problem_of

from bsde_cli import (
    BlackScholes,
    Book,
    Brownian,
    Call,
    DifferentialRates,
    Dynamics,
    Funding,
    Heston,
    InputError,
    Linear,
    Note,
    Problem,
    UniformStart,
    solve,
)
from bsde_cli.fbsde.contracts.action import alive_before
from bsde_cli.job.plan import JobSettings, make_plan
from bsde_cli.reference.books import closed_form
from bsde_cli.reference.lookup import find_reference
from bsde_cli.resolve.files import with_files_read
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.paths import simulate
from bsde_cli.solver.simulation.step import Step
from bsde_cli.storage import spec
from bsde_cli.support.recurrence import iterate, preceding
from bsde_cli.support.tensors import tf

MARKET = BlackScholes(spot=100, volatility=0.3)
THREE_ASSETS = BlackScholes(
    names=["A", "B", "C"], spot=[100, 50, 200], volatility=[0.2, 0.35, 0.25], correlation=0.4
)
TWO_RATES = DifferentialRates(lending_rate=0.03, borrowing_rate=0.05)
THREE_OPTIONS = [
    {"type": "call", "strike": 100, "maturity": 1},
    {"type": "call", "strike": 105, "maturity": 0.5, "quantity": -1},
    {"type": "put", "strike": 90, "maturity": 0.75},
]
CALL = {"name": "T1", "type": "call", "strike": 100, "maturity": 1}


def book(trades, dynamics=MARKET, generator=TWO_RATES, **others):
    return Problem(payoff=Book(trades=trades), dynamics=dynamics, generator=generator, **others)


def paths_of(problem, count=512, seed=0):
    grid = Grid.through(problem.equation.dates(), 12, "float64")
    return simulate(problem.equation, grid, np.array([seed, 0], "int32"), count)


def paid_alone(alone, t, x):
    """What one contract pays in all on given paths, by the solver's rules for a single contract."""
    terms, count = alone.contract, int(np.sum(t <= alone.contract.maturity))
    t, x = t[:count], x[:, :count]
    first = tuple(0 * x[0, :1] + each for each in terms.memory_at_start)
    after = first and iterate(lambda m, now: Step(terms, m, *now, ()).end.memory, first, (t, x))
    steps = Step(terms, tuple(map(preceding, first, after, strict=True)), t, x, ())
    paid, survives = (0 * x[0] + each for each in steps.event)
    alive = alive_before(survives)
    return np.sum(alive * paid, 0) + (alive * survives * terms.final_payment(steps.end))[-1]


def drawn_trade(rng, name):
    assets = rng.permutation(3)[: rng.integers(1, 4)]
    terms = {"name": name, "assets": ["ABC"[i] for i in assets], "initial_levels": "spot"}
    terms |= {"maturity": rng.integers(1, 5) / 4, "quantity": rng.normal()}
    strike = {"strike": rng.uniform(85, 115), "underlying": rng.choice(["min", "mean"])}
    barrier = {"kind": rng.choice(["up_and_out", "up_and_in"]), "level": 110, "dates": 2}
    note = {"dates": 4, "coupon": 0.02, "coupon_level": 0.95, "memory": True, "autocall_level": 1}
    kinds = [
        {"type": rng.choice(["call", "put", "forward", "digital_put"]), **strike},
        {"type": "call", **strike, "barrier": barrier | {"rebate": 1}},
        {"type": "put", **strike, "averaging": {"dates": 2}},
        {"type": "note", **note, "knock_in_level": 0.9, "payment_lag": rng.choice([0, 0.02, 0.3])},
    ]
    return terms | kinds[rng.integers(4)]


@pytest.mark.parametrize("seed", range(4))
def test_a_book_pays_the_sum_of_its_trades_on_every_path(seed):
    rng = np.random.default_rng(seed)
    problem = book([drawn_trade(rng, f"T{i}") for i in range(5)], THREE_ASSETS)
    paths, expected = paths_of(problem, seed=seed), 0
    for trade in problem.payoff.trades:
        places = ["ABC".index(name) for name in trade.assets]
        market = THREE_ASSETS.of_some_assets(places)
        alone = Problem(payoff=trade.contract, dynamics=market, generator=TWO_RATES)
        expected += trade.quantity * paid_alone(alone, paths.end.t, tf.gather(paths.end.x, places))
    np.testing.assert_allclose(np.sum(paths.event.paid, 0), expected, atol=1e-9)
    assert np.ptp(expected) > 1


def test_a_continuous_knock_in_and_knock_out_make_the_plain_option_on_every_path():
    legs = [
        CALL | {"name": kind, "barrier": {"kind": kind, "level": 120}}
        for kind in ("up_and_in", "up_and_out")
    ]
    paths = paths_of(book(legs), 4096)
    plain = np.maximum(paths.end.x[0, -1] - 100, 0)
    np.testing.assert_allclose(np.sum(paths.event.paid, 0), plain, atol=1e-9)


def test_a_late_payment_is_made_on_its_own_date():
    note = Note(maturity=1, dates=2, coupon=0.02, payment_lag=0.1)
    paths = paths_of(book([{"contract": note}]), 4)
    paid = dict(
        zip(paths.end.t[:, 0].numpy().round(6), paths.event.paid[:, 0].numpy(), strict=True)
    )
    assert {time: each for time, each in paid.items() if each} == pytest.approx({0.6: 2, 1.1: 102})


def test_each_trade_has_its_own_history_and_schedule():
    note = {"type": "note", "asset": "B", "maturity": "2027-07-01", "dates": {"every": "3M"}}
    note |= {"coupon": 0.02, "autocall_level": 1, "initial_levels": "2026-07-01"}
    trades = [note | {"name": "called"}, note | {"name": "alive", "asset": "A"}]
    closes = {"2026-07-01": [110, 45, 1], "2026-10-01": [105, 48, 1]}
    problem = book(trades, THREE_ASSETS, valuation_date="2026-11-02", fixings=closes)
    assert [each.has_ended for each in problem.contract.held] == [True, False]
    again = spec.build(spec.describe(problem, make_plan(problem, JobSettings())))[0]
    assert again.payoff == problem.payoff
    assert again.contract.memory_at_start == problem.contract.memory_at_start


def test_some_assets_keep_their_own_figures_and_correlation():
    matrix = [[1, 0.2, 0.5], [0.2, 1, -0.3], [0.5, -0.3, 1]]
    fields = {"mean_variance": 0.04, "reversion": 1, "vol_of_vol": 0.3, "variance_correlation": 0}
    market = Heston(spot=[1, 2, 3], variance=[0.1, 0.2, 0.3], correlation=matrix, **fields)
    part, rows = market.of_some_assets([2, 0]), market.as_process.rows_of([2, 0])
    assert (
        part.as_process.start.tolist() == market.as_process.start[rows].tolist() == [3, 1, 0.3, 0.1]
    )
    assert part.as_process.noise.matrix()[0, 1] == 0.5


class Own(Dynamics):
    def drift_at(self, t, x):
        return 0 * x

    def diffusion_at(self, t, x):
        return 1.0


@pytest.mark.parametrize(
    ("trade", "message"),
    [
        (CALL | {"type": "cal"}, "T1: type: unknown 'cal'; did you mean call"),
        (CALL | {"strike": None}, "T1: strike is required"),
        (CALL | {"maturity": None}, "T1: maturity is required"),
        (CALL | {"coupon": 0.1}, "T1: coupon does not apply to Call"),
        (CALL | {"asset": "D"}, "T1: asset: unknown 'D'; choose from A, B, C"),
        (CALL | {"assets": ["A", "a"]}, "T1: assets: one is there twice"),
        (CALL | {"quantity": "many"}, "T1: quantity: must be a number"),
        (
            CALL | {"maturity": "2027-01-01"},
            "T1: maturity: the date 2027-01-01 needs valuation_date",
        ),
        (CALL | {"exercise": [2]}, "T1: exercise: 2 is after maturity"),
        (CALL | {"name": "first"}, "first: an earlier trade has the same name"),
        (CALL | {"type": "forward", "strike": None}, "T1: a forward needs strike"),
    ],
)
def test_a_bad_trade_is_refused_by_name(trade, message):
    with pytest.raises(InputError, match=f"^payoff.trades: {message}"):
        book([CALL | {"name": "first"}, trade], THREE_ASSETS)


def test_a_bad_row_is_refused_with_its_line(tmp_path):
    (path := tmp_path / "book.csv").write_text(
        "name,type,asset,strike,maturity\nT1,call,A,100,1Y\n\nT2,put,Z,90,1Y\n"
    )
    with pytest.raises(InputError, match=r"line 4, T2: asset: unknown 'Z'"):
        book(path, THREE_ASSETS)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Book(trades=[]), "must be a file, or a list"),
        (lambda: Book(trades=[CALL], maturity=2), "payoff.maturity does not apply to a book"),
        (lambda: Book(trades=[{"contract": Book(trades=[CALL])}]), "cannot hold a book"),
        (lambda: book([CALL], start=UniformStart(low=50, high=150)), "start=uniform"),
        (
            lambda: book([CALL | {"asset": 1}], Own(spot=[1, 2])),
            "under Own, a trade must be on all",
        ),
        (lambda: solve(book([CALL]), credit={"threshold": 1}), "need exposure.dates or an"),
        (lambda: solve(book([CALL]), credit={"own_recovery": 0.2}), "needs credit.own_intensity"),
        (lambda: solve(book([CALL]), credit={"own_intensity": -0.01}), "must not be negative"),
        (lambda: solve(book([CALL]), credit={"margin_period": 14}), "in days such as 10D"),
        (lambda: solve(book([CALL]), exposure={"dates": 4, "quantile": 95}), "write 0.95 or 95%"),
        (lambda: solve(book([CALL]), exposure={"dates": [-1, 1]}), "-1 has passed"),
        (lambda: problem_of("experiment=hjb_d100 exposure.dates=4"), "needs a generator with"),
        (
            lambda: solve(book([CALL | {"exercise": 4}]), solve_for="dynamics.spot", target=1),
            "a trade has a right",
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_only_european_trades_on_one_positive_price_are_plain():
    trades = [CALL, CALL | {"name": "T2", "exercise": 2}]
    assert list(book(trades).trades_alone()) == ["T2"]
    assert list(book(trades, Brownian(spot=100, volatility=20)).trades_alone()) == ["T1", "T2"]


def test_the_pde_nets_the_funding_of_three_options():
    problem = book(THREE_OPTIONS)
    prices = [find_reference(problem, side).value for side in ("upper", "lower")]
    assert prices == pytest.approx([11.5859, 10.8003], abs=3e-4)
    assert closed_form(problem).value == pytest.approx(11.1604, abs=1e-4)


def test_the_manuals_book_has_its_closed_form():
    files = ROOT / "docs/examples/book"
    market = with_files_read(BlackScholes(table=files / "market.csv", correlation=0.4))
    problem = book(files / "trades.csv", market, Linear(rate=0.03))
    alone = [
        Problem(
            payoff=trade.contract,
            dynamics=market.of_some_assets([market.names.index(trade.assets[0])]),
            generator=problem.generator,
        )
        for trade in problem.payoff.trades
    ]
    quantities = [trade.quantity for trade in problem.payoff.trades]
    by_pde = np.dot(quantities, [find_reference(each, "upper").value for each in alone])
    assert find_reference(problem, "upper").value == pytest.approx(by_pde, abs=2e-3)


@pytest.mark.slow
def test_at_one_rate_the_pde_of_a_mixed_book_is_the_sum_of_its_trades():
    trades = [{"name": name, "quantity": q, "contract": each} for name, (q, each) in MIXED.items()]
    problem = book(trades, generator=Linear(rate=0.03))
    alone = [find_reference(each, "upper").value for each in problem.trades_alone().values()]
    expected = np.dot([quantity for quantity, _ in MIXED.values()], alone)
    assert find_reference(problem, "upper").value == pytest.approx(expected, abs=1e-3)


def test_close_out_at_the_risky_value_discounts_an_asset_and_a_debt_apart():
    desk = Funding(
        lending_rate=0.03, borrowing_rate=0.03, counterparty_spread=0.06, own_spread=0.012
    )
    forward = book([{"type": "forward", "strike": 100, "maturity": 2}], generator=desk)
    for side in ("upper", "lower"):
        assert find_reference(forward, side).value == pytest.approx(4.4252, abs=2e-4)
    call = Problem(payoff=Call(strike=100, maturity=1), dynamics=MARKET, generator=desk)
    assert find_reference(call, "lower").value == pytest.approx(13.28331 * np.exp(-0.06), abs=2e-4)
    assert [desk.as_driver.is_convex_for(sign) for sign in (1, -1)] == [False, True]


def test_a_trade_that_expires_today_counts_as_settled():
    trades = [CALL | {"maturity": "2028-01-15"}, {**CALL, "name": "T2", "maturity": "2027-01-15"}]
    both, one = (book(each, valuation_date="2027-01-15") for each in (trades, trades[:1]))
    assert closed_form(both).value == closed_form(one).value
    assert "T2 expires today, so it counts as settled" in both.noted("remark")


def test_plain_trades_take_the_closed_form_at_one_rate_and_the_pde_agrees():
    """Several trades share a date. A book of long calls always lends for its buyer."""
    calls = [{**CALL, "name": f"T{i}", "strike": 80 + i, "maturity": 1 + i % 3} for i in range(30)]
    exact = find_reference(book(calls, generator=Linear(rate=0.03)), "upper")
    by_pde = find_reference(book(calls), "lower")
    assert (exact.method, by_pde.method) == ("formula", "PDE")
    assert by_pde.value == pytest.approx(exact.value, rel=2e-5)
