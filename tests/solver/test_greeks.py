"""Derivatives of the price, against closed forms and the PDE."""

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
from helpers import black_scholes, quick, results_in, straddle
from scipy.special import ndtr

from bsde_cli import (
    CEV,
    Barrier,
    BlackScholes,
    Brownian,
    Call,
    DifferentialRates,
    Dynamics,
    Evaluation,
    Leg,
    Linear,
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


def assert_right(estimate, truth, within):
    """Each Greek lies within its error, and that is below the share `within` of its size."""
    for name, expected in truth.items():
        found, error = (np.array(getattr(estimate, name + end)) for end in ("", "_error"))
        assert np.all(np.abs(found - expected) < SLACK * error), (name, found, error, expected)
        assert error.max() < within * np.abs(expected).max(), (name, error, expected)


def from_the_pde(problem, side):
    surface, spot = find_reference(problem, side).surface, problem.dynamics.spot

    def price(volatility=0.0, rate=0.0):
        lending, borrowing = (curve.rates[0] + rate for curve in problem.generator.curves())
        changed = {"volatility": problem.dynamics.volatility + volatility}
        parts = {
            "dynamics": problem.dynamics.model_copy(update=changed),
            "generator": DifferentialRates(lending_rate=lending, borrowing_rate=borrowing),
        }
        return solve_pde(one_asset_equivalent(problem.model_copy(update=parts)), side).value(spot)

    return {
        "delta": surface.delta(spot),
        "gamma": np.diff(surface.delta([0.995 * spot, 1.005 * spot]))[0] / (0.01 * spot),
        "vega": (price(volatility=0.002) - price(volatility=-0.002)) / 0.004,
        "rho": (price(rate=0.002) - price(rate=-0.002)) / 0.004,
        "theta": (surface.value(spot, surface.times[1]) - surface.value(spot)) / surface.times[1],
    }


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
        "payoff": Call(strike=100, maturity=1, barrier=Barrier(kind="up_and_out", level=140))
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
    estimate = quick(problem, 800, 2**16, None, side="lower", greeks="all")["lower"]
    assert_right(estimate, from_the_pde(problem, "lower"), within=0.35)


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
