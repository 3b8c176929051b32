"""Greeks through a fit, by bucket and by trade, against new prices on moved inputs."""

import numpy as np
import pandas as pd
import pytest
from helpers import EXPIRIES, black_scholes, quick, results_in, skewed_quotes, straddle

from bsde_cli import (
    BlackScholes,
    Book,
    Call,
    DifferentialRates,
    Heston,
    Linear,
    LocalVolatility,
    Note,
    Put,
    Solution,
)
from bsde_cli.reference.lookup import find_reference

POINTS = (0.4, 0.9, 3.0)
NOTE = Note(
    maturity=1.5,
    dates=3,
    initial_levels=100,
    coupon=0.04,
    autocall_level=1,
    knock_in_level=0.75,
    payment_lag="2M",
)


def zero_rates(shifts=(0, 0, 0), spread=0):
    return {"zero_rates": np.c_[POINTS, 0.03 + np.array(shifts)].tolist(), "spread": spread}


def slope(price, h):
    return (price(h) - price(-h)) / (2 * h)


def assert_covered(table, truth, widest):
    """`truth` has a number for each row."""
    assert np.all(np.abs(table["value"] - truth) < 1.5 * table["error"] + 1e-3), (table, truth)
    assert table["error"].max() < widest


def rows_of(table, risk):
    """The total, and its buckets, which must add up to it."""
    own = table[(table["risk"] == risk) & table["trade"].isna()]
    total, buckets = own[own["bucket"].isna()], own.dropna(subset="bucket")
    assert buckets.empty or buckets["value"].sum() == pytest.approx(total["value"].sum(), abs=1e-3)
    return total, buckets


def test_rho_by_point_of_each_curve_from_the_command_line(command, tmp_path):
    """The seller of a call borrows throughout, so the lending rate does not matter."""
    job = "payoff=call payoff.maturity=0.6 generator.lending_rate=0.02 side=upper greeks=all"
    job += " generator.borrowing_rate={zero_rates:[[0.4,0.05],[0.9,0.05]]} hydra.run.dir=run"
    sizes = "time_steps=16 training.batches=200 evaluation.paths=8192 reference=none"
    status, printed, _ = command("bsde-run", *f"{job} {sizes}".split())
    table = pd.read_csv("run/risk.csv")
    assert status == 0
    assert list(table) == ["side", "trade", "risk", "asset", "bucket", "value", "error"]
    rho = slope(lambda h: black_scholes("call", 100, 100, 0.6, 0.2, 0.05 + h), 1e-4)
    _, buckets = rows_of(table, "rho")
    assert list(buckets["asset"]) == ["lending_rate", "borrowing_rate", "borrowing_rate"]
    assert list(buckets["bucket"]) == [0, 0.4, 0.9]
    assert list(buckets["value"]) == pytest.approx([0, 0.4 * rho, 0.6 * rho], abs=0.02 * rho)
    assert f"{results_in('run')['y0']['upper']['vega'][0] / 100:.4g} ±" in printed
    assert (tmp_path / "run/plots/risk.png").is_file()
    assert Solution.load("run").risk()["value"].tolist() == pytest.approx(table["value"].tolist())


@pytest.mark.slow
def test_an_option_that_is_a_quote_has_blacks_greeks():
    problem = straddle(
        dynamics=LocalVolatility(spot=100, quotes=skewed_quotes()),
        payoff=Call(strike=100, maturity=1),
        generator=Linear(rate=0.03),
    )
    found = quick(problem, 300, 2**15, greeks="all")["upper"]
    assert found.delta[0] == pytest.approx(0.5973, abs=0.005)
    assert found.model_delta[0] == pytest.approx(found.reference_delta[0], abs=0.005)
    assert found.model_delta[0] < 0.56
    assert found.vega_by_expiry[0] == pytest.approx([0, 0, 38.70, 0], abs=0.03 * 38.70)
    assert found.rho == pytest.approx(49.54, rel=0.01)
    assert found.fit_error < 0.005


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "payoff", "follows"),
    [
        (LocalVolatility, NOTE, "strikes"),
        (BlackScholes, Put(strike=105, maturity=0.8, exercise=4), "spot"),
        (Heston, Put(strike=90, maturity=0.8), "spot"),
    ],
    ids=["a note", "a Bermudan", "Heston"],
)
def test_each_bucket_is_the_slope_of_a_new_price(model, payoff, follows):
    def problem(spot=100, quotes=(0, 0, 0, 0), rates=(0, 0, 0)):
        curves = zero_rates(rates), zero_rates(rates, 0.02)
        two_rates = DifferentialRates(lending_rate=curves[0], borrowing_rate=curves[1])
        return straddle(
            dynamics=model(spot=spot, quotes=skewed_quotes(spot, quotes, follows)),
            payoff=payoff,
            generator=Linear(rate=curves[0]) if model is Heston else two_rates,
        )

    def price(**moved):
        return find_reference(problem(**moved), "lower").value

    table = quick(problem(), 400, 2**15, 24, side="lower", greeks="all", reference="none").risk()
    assert_covered(rows_of(table, "delta")[0], slope(lambda h: price(spot=100 + h), 0.5), 0.03)
    vegas = [slope(lambda h, e=e: price(quotes=h * e), 0.002) for e in np.eye(len(EXPIRIES))]
    assert_covered(rows_of(table, "vega")[1], vegas, 5)
    rhos = [slope(lambda h, e=e: price(rates=h * e), 0.002) for e in np.eye(len(POINTS))]
    assert_covered(rows_of(table, "rho")[1], rhos, 2)


@pytest.mark.slow
def test_prices_of_options_keep_their_forward_when_the_spot_or_the_rate_moves():
    """The implied dividends then move, and an American put depends on them."""
    strikes = np.array([80.0, 90, 100, 110, 120])
    prices = {
        f"{e}s": black_scholes(e, 100, strikes, 1, 0.2, 0.03, 0.01).tolist()
        for e in ("call", "put")
    }

    def problem(spot=100, rate=0.03):
        chain = {
            "spot": spot,
            "follows": "spot",
            "smiles": [{"time": 1, "strikes": list(strikes), **prices}],
        }
        return straddle(
            dynamics=BlackScholes(spot=spot, quotes=chain),
            payoff=Put(strike=110, maturity=0.5, exercise="american"),
            generator=Linear(rate=rate),
        )

    def price(**moved):
        return find_reference(problem(**moved), "upper").value

    table = quick(problem(), 600, 2**14, 16, greeks="all", reference="none").risk()
    assert_covered(rows_of(table, "delta")[0], slope(lambda h: price(spot=100 + h), 0.1), 0.04)
    assert_covered(rows_of(table, "rho")[0], slope(lambda h: price(rate=0.03 + h), 1e-4), 3)


@pytest.mark.slow
def test_each_trade_has_its_own_greeks_and_they_add_up():
    trades = [
        {"name": "quoted", "type": "call", "asset": 1, "strike": 100, "maturity": 1, "quantity": 2},
        {"name": "sold", "type": "put", "asset": 2, "strike": 100, "maturity": 0.5, "quantity": -3},
        {"name": "pair", "type": "forward", "underlying": "sum", "strike": 0, "maturity": 1},
    ]
    problem = straddle(
        dynamics=LocalVolatility(spot=[100, 100], quotes=[skewed_quotes()] * 2, correlation=0.5),
        payoff=Book(trades=trades),
        generator=Linear(rate=0.03),
    )
    table = quick(problem, 100, 2**14, 24, greeks="all", reference="none").risk()
    own = table.dropna(subset="trade")
    assert list(own["asset"]) == [1, 2, 1, 2] * 2

    def quotes(spot=100, sigma=0.22):
        return np.array([2, -3]) * [
            black_scholes(kind, spot, 100, years, sigma, 0.03)
            for kind, years in (("call", 1), ("put", 0.5))
        ]

    assert_covered(
        own[own["risk"] == "delta"], [*slope(lambda h: quotes(100 + h), 0.01), 1, 1], 0.03
    )
    vegas = slope(lambda h: quotes(sigma=0.22 + h), 1e-4)
    assert_covered(own[own["risk"] == "vega"], [*vegas, 0, 0], 3)
    for risk in ("delta", "vega"):
        sums = own[own["risk"] == risk].groupby("asset")["value"].sum()
        assert list(sums) == pytest.approx(list(rows_of(table, risk)[0]["value"]))
