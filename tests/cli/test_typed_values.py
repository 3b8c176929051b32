"""Neither YAML nor Hydra may turn a name or a number into another without a word."""

import pytest
import yaml
from helpers import job_of

from bsde_cli import InputError
from bsde_cli.cli.composition import Composer, checked_job
from bsde_cli.cli.overrides import checked
from bsde_cli.storage import spec

NAMES = ("0700", "0005", "7203", "NO", "ON", "Y", "1e3", "7203.10", "null", "true", "1_000", "+5")
LISTED = f"[{', '.join(NAMES)}]"


@pytest.fixture
def job_from(tmp_path):
    def job_from(text, group="experiment"):
        (tmp_path / group).mkdir()
        header = "# @package _global_\n" * (group == "experiment")
        (tmp_path / group / "mine.yaml").write_text(header + text)
        return job_of([f"{group}=mine"], Composer(extra_dir=str(tmp_path)))

    return job_from


@pytest.mark.parametrize(
    ("group", "text"),
    [
        ("experiment", f"dynamics:\n  names: {LISTED}"),
        ("dynamics", f"defaults: [black_scholes, _self_]\nnames: {LISTED}"),
    ],
)
def test_names_in_a_file_are_as_typed(job_from, group, text):
    assert job_from(text, group).problem.dynamics.names == NAMES


@pytest.mark.parametrize("form", ["dynamics.names=%s", "dynamics={names:%s}"])
def test_names_on_the_command_line_are_as_typed_and_survive_being_saved(tmp_path, form):
    job = job_of(checked([form % LISTED]))
    assert job.problem.dynamics.names == NAMES
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(spec.describe(job.problem, job.plan)))
    assert checked_job(Composer(str(tmp_path)).compose([])).problem.dynamics.names == NAMES


def test_each_list_of_a_sweep_is_quoted_but_null_still_means_no_names():
    assert checked(["dynamics.names=[1e3,A],[7,1.50],null"]) == [
        "dynamics.names=['1e3',A],['7','1.50'],null"
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("payoff:\n  strike: 0100", "line 3: payoff.strike: 0100 would be read as 64"),
        ("dynamics: {spot: [90, -010]}", "dynamics.spot: -010 would be read as -8"),
        ("payoff: {maturity: 1:30}", "payoff.maturity: 1:30 would be read as 90"),
        ("payoff: {maturity: 0:30.5}", "payoff.maturity: 0:30.5 would be read as 30.5"),
        ("payoff:\n  strike: 90\n  strike: 95", "line 4: payoff.strike is given twice"),
    ],
)
def test_a_misread_number_or_a_repeated_key_in_a_file_is_refused(job_from, text, expected):
    with pytest.raises(InputError, match=r"mine\.yaml") as refusal:
        job_from(text)
    assert expected in str(refusal.value)


def test_what_yaml_reads_as_meant_is_kept(job_from):
    job = job_from(
        "day_count: 30_360\nseed: 007\nplots: no\nevaluation: {paths: 65_536}\n"
        "dynamics: {<<: {spot: 1}, spot: 1_000.5, names: null}"
    )
    dynamics = job.problem.dynamics
    assert (job.problem.day_count, dynamics.spot, dynamics.names) == ("30_360", 1000.5, None)
    plan = job.plan.plain()
    assert (plan["seed"], plan["evaluation"]["paths"], job.plots) == (7, 65536, False)
    assert checked(["day_count=30_360"]) == ["day_count=30_360"]
