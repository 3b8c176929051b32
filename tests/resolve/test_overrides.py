"""A method that a user overrides on a built-in part is obeyed, or refused by name."""

import numpy as np
import pytest
import tensorflow as tf
from helpers import black_scholes, quick, straddle

from bsde_cli import (
    CEV,
    Averaging,
    Barrier,
    BlackScholes,
    Brownian,
    Call,
    DifferentialRates,
    Event,
    Funding,
    Heston,
    InputError,
    Leg,
    Linear,
    LocalVolatility,
    Portfolio,
    Put,
    Zero,
    solve,
)
from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.reference.lookup import find_reference
from bsde_cli.solver.simulation.grid import Grid
from bsde_cli.solver.simulation.paths import simulate
from bsde_cli.solver.simulation.random_numbers import Stream, random_key

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

HESTON = {"variance": 0.04, "mean_variance": 0.04, "reversion": 1.5, "vol_of_vol": 0.3}
MARKETS = {
    BlackScholes: {"volatility": 0.2},
    CEV: {"volatility": 0.2},
    Brownian: {"volatility": 20},
    LocalVolatility: {"surface": {"times": [0], "volatilities": [[0.2]]}},
    Heston: HESTON | {"variance_correlation": -0.5},
}


def twice(value):
    return [2 * each for each in value] if isinstance(value, list) else np.float64(2) * value


def doubling(kind, method):
    def doubled(self, *arguments):
        return twice(getattr(kind, method)(self, *arguments))

    return type(f"Doubled{kind.__name__}", (kind,), {method: doubled, "__module__": __name__})


def moves(dynamics):
    grid, key = Grid((0.05,), (5,), "float64"), random_key(0, Stream.PILOT, 0)
    return (
        simulate(straddle(dynamics=dynamics).equation, grid, key, 4096).end.x[0, -1].numpy() - 100
    )


@pytest.mark.parametrize("kind", [BlackScholes, CEV, Brownian, LocalVolatility])
def test_paths_follow_an_overridden_diffusion(kind):
    plain, own = (
        each(spot=100, **MARKETS[kind]) for each in (kind, doubling(kind, "diffusion_at"))
    )
    assert moves(own).std() / moves(plain).std() == pytest.approx(2, rel=0.01)
    assert not own.as_process.is_exact
    assert own.volatility_of_each() is None


@pytest.mark.parametrize("kind", MARKETS)
def test_paths_follow_an_overridden_drift(kind):
    fields = {"spot": 100, "drift": 50 if kind is Brownian else 0.5, **MARKETS[kind]}
    own = doubling(kind, "drift_at")(**fields)
    assert np.mean(moves(own) - moves(kind(**fields))) == pytest.approx(2.55, rel=0.03)
    assert not own.as_process.is_exact


@pytest.mark.parametrize("method", ["diffusion_at", "factors_at_start", "volatility_of_each"])
def test_hestons_scheme_refuses_what_it_cannot_follow(method):
    with pytest.raises(InputError, match=f"DoubledHeston overrides {method}"):
        solve(straddle(dynamics=doubling(Heston, method)(spot=100, **MARKETS[Heston])))


RATES = {"lending_rate": 0.03, "borrowing_rate": 0.05}


@pytest.mark.parametrize("method", ["value", "implicit_change"])
@pytest.mark.parametrize(
    ("kind", "fields"),
    [(Linear, {"rate": 0.03}), (DifferentialRates, RATES), (Funding, RATES), (Zero, {})],
)
def test_an_overridden_generator_is_priced_by_its_own_roll_back(kind, fields, method):
    assert kind(**fields).as_driver.only_discounts
    own = doubling(kind, method)(**fields)
    assert (own.as_driver.only_discounts, own.as_driver.is_tradable) == (False, False)


def test_a_closed_form_step_goes_with_the_formula_that_it_solves():
    own, y = doubling(Linear, "value")(rate=0.03), tf.ones((1, 1))
    state = own.condense(straddle().equation.state(0 * y, 0.1, y[None], y[None]))
    assert own.implicit_change(state, y, 0 * y, 0.1) is None


def test_an_overridden_payoff_is_paid_at_a_barrier_or_refused_with_an_average():
    barrier = Barrier(kind="down_and_out", level=90)
    put = doubling(Put, "value")(strike=100, maturity=1, exercise="american", barrier=barrier)
    problem = straddle(payoff=put)
    overshot = Point(tf.constant([[0.5]], "float64"), tf.constant([[[85.0]]], "float64"))
    assert problem.contract.event(overshot).paid.numpy().item() == pytest.approx(20)
    assert find_reference(problem, "upper") is None
    asian = doubling(Call, "value")(strike=100, maturity=1, averaging=Averaging(dates=2))
    with pytest.raises(InputError, match="final level"):
        solve(straddle(payoff=asian))


def test_a_subclass_that_a_field_could_not_restore_is_refused():
    leg = doubling(Leg, "value")(kind="call", strike=100)
    with pytest.raises(InputError, match=r"payoff\.legs"):
        solve(straddle(payoff=Portfolio(legs=[leg], maturity=1)))


class Doubled(BlackScholes):
    def diffusion_at(self, t, x):
        return 2 * super().diffusion_at(t, x)


class PaysAbove(Barrier):
    """Pays its rebate on each date beyond the level, and never knocks out."""

    def event(self, now):
        return Event(paid=super().event(now).paid)


def test_the_price_obeys_an_overridden_diffusion_and_event():
    clause = PaysAbove(kind="up_and_out", level=110, dates=[0.5], rebate=3)
    problem = straddle(
        dynamics=Doubled(spot=100, volatility=0.2),
        payoff=Call(strike=100, maturity=1, clauses=[clause]),
        generator=Linear(rate=0.03),
    )
    estimate = quick(problem, 300, 2**15, 24)["upper"]
    truth = 17.139 + 3 * black_scholes("digital_call", 100, 110, 0.5, 0.4, 0.03)
    assert abs(estimate.value - truth) < 1.6 * estimate.error < 0.06


def test_an_undocumented_hook_is_refused():
    class Jumps(BlackScholes):
        def advance(self, t, dt, x, dw, drift):
            return super().advance(t, dt, x, dw, drift) * tf.where(dw > 0.2, 0.9, 1.0)

    with pytest.raises(InputError, match="Jumps overrides advance"):
        solve(straddle(dynamics=Jumps(spot=100, volatility=0.2)))


def test_a_field_that_hides_a_method_is_refused():
    class Own(BlackScholes):
        has_unlike_spots: float = 1.0

    with pytest.raises(InputError, match="Own overrides has_unlike_spots"):
        solve(straddle(dynamics=Own(spot=100, volatility=0.2)))
