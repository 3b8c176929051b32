"""The command line picks an option that lacks some of an experiment's keys."""

import pytest
from helpers import ROOT, with_examples

from bsde_cli import InputError
from bsde_cli.cli import run, sweep
from bsde_cli.cli.composition import Composer, checked_job
from bsde_cli.cli.loader import notes_of

EXAMPLES = str(ROOT / "docs/examples/contract")
NOTE, PUT = "experiment=worst_of_note", "experiment=american_put"


def composed(overrides, folder=EXAMPLES):
    config = Composer(extra_dir=str(folder)).compose(overrides.split())
    return checked_job(config).problem, notes_of(config.hydra).remarks


@pytest.mark.parametrize(
    ("overrides", "rates", "remarks"),
    [
        (f"{NOTE} generator=linear", [0.03], 1),
        (f"{NOTE} generator=linear generator.rate=0.04", [0.04], 1),
        (f"{PUT} generator=differential_rates ~generator.rate", [0.04, 0.06], 0),
        (f"{NOTE} generator=differential_rates", [0.03, 0.045], 0),
        ("experiment=bermudan_max_call generator=differential_rates", [0.05, 0.05], 1),
        (f"{PUT} generator=differential_rates generator.borrowing_rate=8%", [0.06, 0.08], 1),
        (f"{PUT} generator=zero", [], 1),
    ],
)
def test_the_experiments_rate_carries_over_unless_one_is_given(overrides, rates, remarks):
    problem, said = composed(overrides)
    assert (list(problem.generator.plain().values()), len(said)) == (rates, remarks)


def test_only_the_keys_that_the_option_lacks_are_dropped():
    switched = f"{NOTE} dynamics=heston payoff=call".split()
    problem, remarks = composed(" ".join(with_examples(switched, Composer(extra_dir=EXAMPLES))))
    assert problem.dynamics.spot == (34.1, 4850, 110)
    assert problem.payoff.initial_levels == (35.2, 4800, 112)
    assert remarks[0].startswith("dynamics=heston does not take volatility: dropped")
    assert remarks[1].startswith("payoff=call does not take notional, dates, coupon")


@pytest.fixture
def mine(tmp_path):
    def mine(text, overrides):
        (tmp_path / "experiment").mkdir()
        (tmp_path / "experiment/mine.yaml").write_text(f"# @package _global_\n{text}")
        return composed(f"experiment=mine {overrides}", tmp_path)

    return mine


@pytest.mark.parametrize(
    ("text", "overrides", "expected"),
    [
        ("generator: {lendng_rate: 0.01}", "generator=linear", "lendng_rate does not apply"),
        ("generator: {rate: 0.01}", "", "generator.rate does not apply"),
        ("generator: {rate: 0.01}", "generator=zero generator.rate=0.02", "rate does not apply"),
    ],
)
def test_a_mistake_is_still_refused(mine, text, overrides, expected):
    with pytest.raises(InputError, match=expected):
        mine(text, overrides)


def test_a_key_that_the_class_takes_stays_though_its_file_lacks_it(mine, tmp_path):
    (tmp_path / "dynamics").mkdir()
    (tmp_path / "dynamics/short.yaml").write_text("_target_: bsde_cli.CEV\nspot: 9\nvolatility: 1")
    problem, remarks = mine("dynamics: {elasticity: 0.7}", "dynamics=short")
    assert (problem.dynamics.elasticity, remarks) == (0.7, [])


def test_methods_and_starts_follow_the_same_rule(mine):
    problem, remarks = mine("method: {stages: 2}\nstart: {low: 80}", "method=forward start=fixed")
    assert (problem.start, len(remarks)) == (None, 2)


def test_an_option_that_the_experiment_overrules_is_reported(mine):
    _, remarks = mine("network: {kind: shared}", "network=per_step")
    assert remarks == [
        "experiment/mine sets network.kind, which goes before that of network=per_step"
    ]


@pytest.mark.parametrize("flags", [[], ["-m"], ["--cfg", "job"]])
def test_each_command_warns_once(command, monkeypatch, flags):
    monkeypatch.setattr(run, "_execute", lambda *_: 0)
    monkeypatch.setattr(sweep.worker, "run", lambda *_: {"status": "finished"})
    monkeypatch.setattr(sweep, "_reported", lambda *_: [])
    _, _, errors = command("bsde-run", "--config-dir", EXAMPLES, *flags, NOTE, "generator=linear")
    assert errors == (
        "warning: generator=linear does not take lending_rate, borrowing_rate: dropped from "
        "experiment/worst_of_note; generator.rate takes its lending_rate, 3%\n"
    )
