"""Derivatives of the price, against closed forms and the PDE."""

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
from helpers import black_scholes, quick, results_in, straddle
from scipy.special import ndtr
from truth import truth_of

from bsde_cli import (
    CEV,
    Barrier,
    BlackScholes,
    Brownian,
    Call,
    DifferentialRates,
    Dynamics,
    Evaluation,
    Funding,
    Heston,
    Leg,
    Linear,
    LocalVolatility,
    Note,
    Payoff,
    Portfolio,
    Problem,
    Put,
    Training,
    equations,
    solve,
)
from bsde_cli.reference.lookup import find_reference, one_asset_equivalent
from bsde_cli.reference.pde import solve_pde

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SLACK = 1.6  # a test of many 95% bars needs about 3.3 standard errors
SHARES = {"delta": 0.05, "gamma": 0.2, "vega": 0.1, "rho": 0.1, "theta": 0.2}


def assert_right(estimate, truth, within):
    """Each Greek is within its error, and both that and its miss are below the share `within` of
    its size. `within` is one share, or one for each Greek."""
    for name, expected in truth.items():
        found = np.array(getattr(estimate, name))
        error = np.array(getattr(estimate, "error" if name == "value" else f"{name}_error"))
        most = (within[name] if isinstance(within, dict) else within) * np.abs(expected).max()
        allowed = np.minimum(SLACK * error, most)
        assert np.all(np.abs(found - expected) < allowed), (name, found, error, expected)
        assert error.max() < most, (name, error, expected)


def from_the_pde(problem, side):
    surface, spot = find_reference(problem, side).surface, problem.dynamics.spot

    def price(rate):
        accounts = problem.equation.driver.accounts
        lending, borrowing = (e.rates[0] + rate for e in (accounts.lending, accounts.borrowing))
        generator = DifferentialRates(lending_rate=lending, borrowing_rate=borrowing)
        changed = problem.model_copy(update={"generator": generator})
        return solve_pde(one_asset_equivalent(changed), side).value(spot)

    known = truth_of(problem, side)
    return {
        "delta": known["first delta"].value,
        "gamma": known["gamma"].value,
        "vega": known["vega"].value,
        "rho": (price(0.002) - price(-0.002)) / 0.004,
        "theta": (surface.value(spot, surface.times[1]) - surface.value(spot)) / surface.times[1],
    }


@pytest.mark.slow
def test_the_straddles_greeks_from_the_command_line(command, tmp_path):
    sizes = ["time_steps=40", "training.batches=300", "evaluation.paths=65536"]
    status, output, _ = command("bsde-run", "greeks=all", *sizes, "hydra.run.dir=run")
    table = pd.read_csv("run/greeks.csv").set_index(["side", "greek"])
    assert (status, len(table)) == (0, 10)
    for side, estimate in results_in("run")["y0"].items():
        for name, expected in from_the_pde(straddle(), side).items():
            row = table.loc[side, name]
            assert [row["value"], row["error"]] == pytest.approx(
                np.ravel([estimate[name], estimate[f"{name}_error"]])
            )
            assert abs(row["value"] - expected) < SLACK * row["error"], (side, name)
            assert row["error"] < (0.6 if name == "rho" else 0.05 * abs(expected))
        assert f"{estimate['theta']:.5g}" in output
    assert (tmp_path / "run/plots/greeks.png").is_file()
    assert max(len(line) for line in output.splitlines()[:-1]) <= 80


@pytest.mark.slow
def test_untrained_networks_give_right_greeks_for_a_digital():
    problem = straddle(
        dynamics=BlackScholes(spot=1.1, volatility=0.15, dividend=0.04, drift=0.2),
        payoff=Portfolio(legs=[Leg(kind="digital_call", strike=1.25)], maturity=0.5),
        generator=Linear(rate=0.02),
    )
    untrained = Training(batches=1, learning_rate=1e-12)
    sizes = {"time_steps": 16, "evaluation": Evaluation(paths=2**20)}
    estimate = solve(problem, greeks="all", training=untrained, **sizes)["upper"]

    def slope(position, order=1):
        terms, step = np.array([1.1, 1.25, 0.5, 0.15, 0.02, 0.04]), 1e-4 * np.eye(6)[position]
        values = [black_scholes("digital_call", *(terms + k * step)) for k in (-1, 0, 1)]
        return np.diff(values, order).mean() / 1e-4**order

    truth = {"delta": slope(0), "gamma": slope(0, 2), "vega": slope(3), "rho": slope(4)}
    assert_right(estimate, truth | {"theta": -slope(2)}, within=0.25)


AGAINST_THE_PDE = {
    "an American put": {
        "dynamics": BlackScholes(spot=36, volatility=0.2),
        "payoff": Put(strike=40, maturity=1, exercise="american"),
        "generator": Linear(rate=0.06),
    },
    "a Bermudan knock-in under two rates": {
        "payoff": Put(
            strike=110,
            maturity=1,
            exercise=[0.2, 0.7],
            barrier=Barrier(kind="down_and_in", level=95, dates=[0.2, 0.5]),
        )
    },
    "a continuous knock-out": {
        "dynamics": BlackScholes(spot=120, volatility=0.3),  # At 100, delta is all but zero.
        "payoff": Call(strike=100, maturity=1, barrier=Barrier(kind="up_and_out", level=140)),
    },
    "CEV at spot 5000": {
        "dynamics": CEV(spot=5000, volatility=0.4, dividend=0.03),
        "payoff": Put(strike=5200, maturity=2),
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", AGAINST_THE_PDE)
def test_other_contracts(name):
    problem = straddle(**AGAINST_THE_PDE[name])
    paths = 2**18 if name == "a continuous knock-out" else 2**16
    estimate = quick(problem, 800, paths, None, side="lower", greeks="all")["lower"]
    # The American put is near its exercise boundary, where theta is small and its bias is not.
    shares = SHARES | ({"theta": 0.3} if name == "an American put" else {})
    assert_right(estimate, from_the_pde(problem, "lower"), shares)


@pytest.mark.slow
def test_a_continuous_knock_in_whose_paths_go_on_after_a_crossing():
    barrier = Barrier(kind="down_and_in", level=94)
    problem = straddle(
        dynamics=BlackScholes(spot=100, volatility=0.15),
        payoff=Put(strike=103, maturity=0.5, barrier=barrier),
        generator=Linear(rate=0.03),
    )
    # A poor hedge makes the most of any score whose mean is not zero.
    untrained = Training(batches=1, learning_rate=1e-12)
    sizes = {"time_steps": 16, "evaluation": Evaluation(paths=2**20)}
    estimate = solve(problem, greeks="all", training=untrained, **sizes)["upper"]
    assert_right(estimate, {"vega": truth_of(problem, "upper")["vega"].value}, within=0.25)


@pytest.mark.slow
def test_a_note_and_its_cost_of_funding():
    note = Note(maturity=1, dates=2, coupon=0.04, coupon_level=0.8, knock_in_level=0.8)
    problem = straddle(payoff=note)
    estimate = quick(problem, 300, 2**16, 24, side="lower", greeks="all")["lower"]
    assert_right(estimate, from_the_pde(problem, "lower"), SHARES)
    at_one_rate = find_reference(straddle(payoff=note, generator=Linear(rate=0.03)), "upper")
    truth = {"funding_cost": estimate.reference - at_one_rate.value}
    assert truth["funding_cost"] < -0.5
    assert_right(estimate, truth, within=0.05)


@pytest.mark.slow
def test_delta_where_repo_finances_the_asset_at_another_rate():
    """The asset then grows as if it paid the lending rate as a dividend."""
    desk = Funding(lending_rate=0.1, borrowing_rate=0.1, repo_share=1, repo_rate=0)
    problem = straddle(payoff=Call(strike=100, maturity=1), generator=desk)
    estimate = quick(problem, 300, 2**16, 24, side="upper")["upper"]
    up, down = (black_scholes("call", 100 + h, 100, 1, 0.3, 0.1, 0.1) for h in (0.01, -0.01))
    assert abs(estimate.delta[0] - (up - down) / 0.02) < 1.5 * estimate.delta_error[0] < 0.0015


@pytest.mark.slow
def test_an_earnings_day_in_the_local_volatility():
    """With a term structure the price is Black and Scholes's at the mean variance."""
    surface = {"times": [0, "99D", "100D", "101D"], "volatilities": [[0.2], [0.2], [1.5], [0.2]]}
    problem = Problem(
        dynamics=LocalVolatility(spot=100, surface=surface),
        payoff=Call(strike=100, maturity=1),
        generator=Linear(rate=0.03),
    )
    estimate = quick(problem, 300, 2**15, 24, greeks="all")["upper"]

    def price(spot=100, shift=0, rate=0.03, elapsed=0):
        low, high, left = 0.2 + shift, 1.5 + shift, 1 - elapsed
        variance = low**2 * (left - 2 / 365) + (low**2 + low * high + high**2) / 3 * 2 / 365
        return black_scholes("call", spot, 100, left, (variance / left) ** 0.5, rate)

    assert price() == pytest.approx(9.8380, abs=1e-4)
    assert_right(estimate, {"value": price()}, within=0.001)
    assert_right(estimate, by_differences(price, 100, 0.03), within=0.06)


@pytest.mark.slow
def test_a_spot_at_or_near_a_kink_of_the_local_volatility():
    smile = {"times": [0], "spots": [70, 100, 130], "volatilities": [[0.4, 0.25, 0.32]]}
    for spot in (97.5, 100, 101):
        problem = Problem(
            dynamics=LocalVolatility(spot=spot, surface=smile),
            payoff=Put(strike=100, maturity=0.5),
            generator=DifferentialRates(lending_rate=0.03, borrowing_rate=0.05),
        )
        estimate = solve(problem, side="upper", greeks="all")["upper"]
        assert_right(estimate, from_the_pde(problem, "upper"), within=0.025)


def by_differences(price, spot, rate):
    def slope(name, centre, order=1):
        step = 1e-3 * (centre or 0.1)
        values = [price(**{name: centre + k * step}) for k in (-1, 0, 1)]
        return np.diff(values, order).mean() / step**order

    found = {"delta": slope("spot", spot), "gamma": slope("spot", spot, 2)}
    return found | {
        "vega": slope("shift", 0),
        "rho": slope("rate", rate),
        "theta": slope("elapsed", 0),
    }


def heston(payoff, spot=100, volatility=0.2, rate=0.02, **fields):
    fields = {"mean_variance": 0.04, "reversion": 0.5, "vol_of_vol": 1} | fields
    market = Heston(spot=spot, variance=volatility**2, variance_correlation=-0.7, **fields)
    return Problem(dynamics=market, payoff=payoff, generator=Linear(rate=rate))


@pytest.mark.slow
def test_a_heston_call_against_fourier_inversion():
    def problem(spot=100, shift=0, rate=0.02, elapsed=0):
        call = Call(strike=100, maturity=1 - elapsed)
        return heston(call, spot, 0.2 + shift, rate, reversion=1.5, vol_of_vol=0.6)

    truth = by_differences(lambda **at: find_reference(problem(**at), "upper").value, 100, 0.02)
    assert_right(quick(problem(), 800, 2**16, greeks="all")["upper"], truth, SHARES)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "level"), [("up_and_out", 115), ("down_and_out", 90)])
def test_delta_under_heston_with_a_continuous_barrier(kind, level):
    """The variance often reaches zero, so a step is far from normal."""
    problem = heston(Call(strike=100, maturity=1, barrier=Barrier(kind=kind, level=level)))
    estimate, known = quick(problem, 300, 2**17)["upper"], truth_of(problem, "upper")
    assert_right(estimate, {"value": known["price"].value}, within=0.015)
    # On so few steps, most of the error is the allowance for an inexact scheme.
    delta = known["first delta"].value
    assert_right(estimate, {"delta": delta}, within=0.085)
    assert estimate.delta[0] == pytest.approx(delta, rel=0.055)


@pytest.mark.slow
def test_a_poor_hedge_does_not_bias_a_digitals_delta_where_the_variance_sticks_at_zero():
    digital = Portfolio(legs=[Leg(kind="digital_call", strike=103, quantity=10)], maturity=1.5)
    problem = heston(digital)
    estimate = quick(problem, 30, 2**17)["upper"]
    assert_right(estimate, {"delta": find_reference(problem, "upper").delta}, within=0.15)


class Exchange(Payoff):
    def value(self, x):
        return tf.nn.relu(x[0] - x[1])


class Mixed(Dynamics):
    """Two lognormal assets, whose correlation of 0.6 is in σ."""

    positive = True

    def drift_at(self, t, x):
        return 0.1 * x

    def diffusion_at(self, t, x):
        return tf.constant([[0.2, 0], [0.18, 0.24]])[..., None, None] * x[:, None]


@pytest.mark.parametrize(
    "dynamics",
    [
        BlackScholes(spot=[110, 100], volatility=[0.2, 0.3], correlation=[[1, 0.6], [0.6, 1]]),
        pytest.param(Mixed(spot=[110, 100]), marks=pytest.mark.slow),
    ],
    ids=lambda each: type(each).__name__,
)
def test_each_of_two_correlated_assets(dynamics):
    problem = Problem(dynamics=dynamics, payoff=Exchange(maturity=1), generator=Linear(rate=0.03))
    estimate = quick(problem, 300, 2**16, 24, greeks="all")["upper"]
    width = (0.04 + 0.09 - 2 * 0.6 * 0.06) ** 0.5
    d1 = np.log(1.1) / width + width / 2
    peak = 110 * np.exp(-(d1**2) / 2) / (2 * np.pi) ** 0.5
    truth = {
        "delta": [ndtr(d1), -ndtr(d1 - width)],
        "gamma": peak / width / np.array([110, 100]) ** 2,
        "theta": -peak * width / 2,
    }
    if estimate.vega is not None:
        truth["vega"] = peak * np.array([0.2 - 0.6 * 0.3, 0.3 - 0.6 * 0.2]) / width
    assert_right(estimate, truth, within=0.15)
    assert abs(estimate.rho) < SLACK * estimate.rho_error < 1
    assert (estimate.vega is None) == isinstance(dynamics, Mixed)


@pytest.mark.slow
def test_a_generator_that_depends_on_z():
    def problem(spot=0.8, volatility=1.0, maturity=1.0):
        return Problem(
            dynamics=Brownian(spot=spot, volatility=volatility),
            payoff=equations.HJBPayoff(maturity=maturity),
            generator=equations.HJB(strength=2),
        )

    def slope(name, centre, order=1):
        changed = (problem(**{name: centre + step}) for step in (-0.01, 0, 0.01))
        values = [find_reference(each, "upper").value for each in changed]
        return np.diff(values, order).mean() / 0.01**order

    truth = {"delta": slope("spot", 0.8), "gamma": slope("spot", 0.8, 2)}
    truth |= {"vega": slope("volatility", 1), "theta": -slope("maturity", 1)}
    estimate = solve(problem(), greeks="all")["upper"]
    assert_right(estimate, truth, within=0.15)
    assert estimate.rho is None
