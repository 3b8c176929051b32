import numpy as np
import pytest
import tensorflow as tf
from rate_problems import TEN_YEARS, hull_white, libor_market, reference

from bsde_cli import (
    Book,
    Dynamics,
    Floor,
    InputError,
    Payoff,
    Problem,
    ShortRate,
    Solution,
    Swap,
    Swaption,
    solve,
)

SMALL = {"training": {"batches": 200}, "evaluation": {"paths": 2**15}}
CURVE = [[0, -0.005], [2, 0.02]]


def slope(price_at, size=1e-4):
    return (price_at(size) - price_at(-size)) / (2 * size)


def assert_within(found, error, truth):
    assert np.all(np.abs(np.subtract(found, truth)) <= 1.5 * np.array(error))


@pytest.mark.slow
def test_a_funded_bermudan_has_greeks_within_one_percent():
    """A spread calls for a second grid, on which the dual's dates are further from the best."""

    def problem(shift=0.0, more=0.0):
        terms = {"strike": 0.053, "start": 1, "maturity": 9, "period": "1Y", "pays": "floating"}
        model = {"curve": 0.055 + shift, "reversion": 0.175, "volatility": 0.009 + more}
        return hull_white(Swaption(**terms, exercise="bermudan"), 0.003, **model)

    found = solve(problem(), side="upper", greeks="all", evaluation={"refinement": 2})["upper"]
    delta, vega = (
        slope(lambda e, k=key: reference(problem(**{k: e}))) for key in ("shift", "more")
    )
    assert_within(
        [*found.delta, *found.vega], [*found.delta_error, *found.vega_error], [delta, vega]
    )
    assert [*found.delta, *found.vega] == pytest.approx([delta, vega], rel=0.01)


@pytest.mark.slow
def test_a_bermudan_swaption_and_its_greeks_agree_with_the_pde(tmp_path):
    def problem(near=0.0, far=0.0, more=0.0):
        payoff = Swaption(strike=0.01, start=1, maturity=4, period="1Y", exercise="bermudan")
        curve = np.add(CURVE, [[0, near], [0, far]]).tolist()
        return hull_white(payoff, curve=curve, volatility=0.01 + more)

    def greek(key):
        return slope(lambda size: reference(problem(**{key: size})))

    solution = solve(problem(), greeks="all", **SMALL)
    found = solution["upper"]
    assert found.low <= reference(problem()) <= found.high < found.low + 0.02
    assert_within(found.delta, found.delta_error, [greek("near"), greek("far")])
    assert_within(found.vega, found.vega_error, greek("more"))
    assert found.delta_per_bp == pytest.approx(1e-4 * np.array(found.delta))
    solution.save(tmp_path / "run")
    loaded = Solution.load(tmp_path / "run")
    assert loaded.hedge(0.01, 0.5) == solution.hedge(0.01, 0.5) > loaded.hedge(-0.01, 0.5)
    with pytest.raises(InputError, match="today's curve only"):
        loaded.quote(0.01)


@pytest.mark.slow
def test_a_floor_on_negative_forwards_agrees_with_blacks_formula():
    def problem(shift=0.0):
        payoff = Floor(strike=0.0, maturity=2, period="3M")
        forwards = (np.linspace(-0.01, 0.005, 8) + shift).tolist()
        return libor_market(payoff, forwards=forwards, displacement=0.04)

    found = solve(problem(), **SMALL)["upper"]
    assert_within(found.value, found.error, reference(problem()))
    assert_within(
        sum(found.delta), found.delta_sum_error, slope(lambda size: reference(problem(size)))
    )
    assert found.error < 0.002


@pytest.mark.slow
def test_a_funded_swap_and_its_exposure():
    problem = hull_white(Swap(**TEN_YEARS | {"start": 0}), borrowing_spread=0.02)
    solution = solve(problem, exposure={"dates": [1, 3, 5, 8]})
    for side, truth in {"upper": 1.0463, "lower": 0.2010}.items():
        assert_within(solution[side].value, solution[side].error, truth)
        assert solution[side].error < 0.005
    # On a payment date, the EPE is a payer swaption and the ENE a receiver swaption.
    profile = solution.exposure()
    for column, pays in {"epe": "fixed", "ene": "floating"}.items():
        options = [Swaption(**TEN_YEARS | {"start": t}, pays=pays) for t in (1, 3, 5, 8)]
        truth = [reference(hull_white(each)) for each in options]
        assert_within(profile[column], profile[f"{column}_error"], truth)


@pytest.mark.slow
def test_a_floor_and_a_swap_offset_one_cap_of_a_books_two():
    terms = {"strike": 0.04, "maturity": 3, "period": "1Y"}
    trades = [{"type": "cap"}, {"type": "floor", "quantity": -1}, {"type": "swap", "quantity": -1}]
    problem = hull_white(Book(trades=[each | terms for each in [*trades, {"type": "cap"}]]))
    solution = solve(problem, exposure={"dates": [0.5]}, **SMALL)
    value, profile = reference(problem), solution.exposure()
    assert_within(solution["upper"].value, solution["upper"].error, value)
    assert_within(profile["epe"], profile["epe_error"], value)


class Vasicek(Dynamics):
    def drift_at(self, t, x):
        return 0.5 * (0.05 - x)

    def diffusion_at(self, t, x):
        return 0.03 + 0 * x

    def short_rate_over(self, t, dt, x):
        return x[0]


class ZeroBond(Payoff):
    def value(self, x):
        return 100 + tf.zeros_like(x[0])


@pytest.mark.slow
def test_a_users_own_short_rate_discounts_along_the_path():
    problem = Problem(
        dynamics=Vasicek(spot=0.01), payoff=ZeroBond(maturity=2), generator=ShortRate()
    )
    b = (1 - np.exp(-1)) / 0.5
    bond = 100 * np.exp((0.05 - 0.03**2 / 0.5) * (b - 2) - 0.03**2 * b**2 / 2 - b * 0.01)
    found = solve(problem, **SMALL)["upper"]
    assert_within(found.value, found.error, bond)
    assert_within(found.delta, found.delta_error, -b * bond)
    assert found.error < 0.02
