"""A job on real data takes no number that is only an example, and each says what it assumed."""

import re

import pytest
from helpers import ROOT, results_in, straddle

from bsde_cli import BlackScholes, InputError, solve
from bsde_cli.cli.composition import Composer, checked_job

EXAMPLES = ROOT / "docs/examples"
CALL = "payoff=call payoff.strike=90 payoff.maturity=1Y"
MARKET = "dynamics.spot=80 dynamics.volatility=25%"
ONE_RATE = "generator=linear generator.rate=3%"
RATES = "generator.lending_rate generator.borrowing_rate"


def job(overrides):
    return checked_job(Composer(extra_dir=str(EXAMPLES / "contract")).compose(overrides.split()))


@pytest.mark.parametrize(
    ("overrides", "missing"),
    [
        (
            f"payoff=note payoff.maturity=2 {ONE_RATE} dynamics.table={EXAMPLES}/market/assets.csv",
            "payoff.dates payoff.coupon dynamics.correlation",
        ),
        (
            f"{CALL} {MARKET} generator.lending_rate={EXAMPLES}/market/zero_rates.csv",
            "generator.borrowing_rate",
        ),
        (
            f"payoff=book payoff.trades={EXAMPLES}/book/trades.csv dynamics.names=[ACME,BOLT,CORE]",
            f"dynamics.spot dynamics.volatility dynamics.correlation {RATES}",
        ),
        (
            f"{MARKET} {ONE_RATE} valuation_date=2027-01-15",
            "payoff.strike payoff.maturity",
        ),
        (
            f"{CALL} {MARKET} {ONE_RATE} dynamics=cev dynamics.names=[A]",
            "dynamics.elasticity",
        ),
        (
            "dynamics=hull_white payoff=swap valuation_date=2027-01-15",
            "payoff.strike payoff.maturity dynamics.curve dynamics.reversion dynamics.volatility",
        ),
        (
            "experiment=collar dynamics=heston dynamics.variance=0.05",
            "dynamics.mean_variance dynamics.reversion dynamics.vol_of_vol "
            "dynamics.variance_correlation",
        ),
    ],
)
def test_one_refusal_lists_all_that_is_missing(overrides, missing):
    with pytest.raises(InputError) as refusal:
        job(overrides)
    listed = re.search(r"Give (.*?)\.( |$)", str(refusal.value))[1].split(", ")
    assert sorted(listed) == sorted(missing.split())


def test_a_number_that_equals_the_example_counts_as_given():
    given = f"{CALL} {ONE_RATE} dynamics.names=[A,B] dynamics.spot=100 dynamics.volatility=0.2"
    assumed = job(f"{given} dynamics.correlation=0").plan.assumed
    assert "dynamics.dividend" in assumed
    assert not {"dynamics.spot", "dynamics.correlation"} & set(assumed)


def test_python_takes_no_correlation_for_named_assets():
    with pytest.raises(InputError, match=r"Give dynamics\.correlation\."):
        solve(straddle(dynamics=BlackScholes(names=["A", "B"], spot=100, volatility=0.3)))


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("generator=funding generator.collateral_rate=2%", "without generator.collateral_share"),
        ("generator=funding generator.repo_rate=2%", "without generator.repo_share"),
        ("exposure.quantile=99%", "needs exposure.dates"),
        ("exposure.paths=4096", "needs exposure.dates"),
        ("dynamics.strikes=moneyness", "has no effect"),
        ("dynamics=hull_white payoff=swap payoff.last_fixing=2%", "last_fixing"),
    ],
)
def test_a_key_with_no_effect_is_refused(overrides, expected):
    with pytest.raises(InputError, match=expected):
        job(overrides)


def test_a_note_in_a_file_of_trades_needs_its_initial_levels(saved):
    trades = saved("name,type,maturity,dates,coupon\nN1,note,1Y,4,2%\n")
    with pytest.raises(InputError, match="line 2, N1: a note in a file needs its initial_levels"):
        job(f"payoff=book payoff.trades={trades} {MARKET} {ONE_RATE}")


def test_a_run_records_and_prints_what_it_assumed(command):
    overrides = "payoff=call", "payoff.strike=90", "generator=linear", "train=false"
    status, output, _ = command("bsde-run", *overrides, "hydra.run.dir=run")
    assumed = results_in("run")["assumed"]
    assert status == 0
    assert assumed.items() >= {"dynamics.spot": 100, "generator.rate": 0.04}.items()
    assert "payoff.strike" not in assumed
    assert "Call: maturity 0.5*, strike 90\n" in output
