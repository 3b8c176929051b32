"""A table's column goes before our default, and after a key that the user set anywhere."""

import pickle

import pytest
import yaml
from helpers import job_of, with_examples
from hydra.types import RunMode

from bsde_cli.cli.composition import Composer, checked_job
from bsde_cli.storage import spec

TABLE = "dynamics.table=m.csv"


@pytest.fixture(autouse=True)
def write(tmp_path, monkeypatch):
    def write(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    write("m.csv", "name,spot,dividend,variance\nAAA,80,5%,0.09\nBBB,90,5%,0.16\n")
    write("experiment/mine.yaml", "# @package _global_\ndynamics: {dividend: 0}")
    return write


def market(*overrides, **flags):
    composer = Composer(**flags or {"extra_dir": "."})
    return job_of(overrides, composer).problem.dynamics


@pytest.mark.parametrize(
    "overrides",
    ["experiment=mine", "dynamics=mine", "dynamics.dividend=0.0", "dynamics={dividend:0}"],
)
def test_a_key_that_equals_the_default_goes_before_its_column(write, overrides):
    write("dynamics/mine.yaml", "defaults: [black_scholes, _self_]\ndividend: 0.0")
    dynamics = market(TABLE, overrides)
    assert (dynamics.spot, dynamics.dividend, dynamics.volatility) == ((80, 90), 0, 0.3)


def test_so_does_a_key_of_the_users_main_file(write):
    write("main.yaml", "defaults: [config, _self_]\ndynamics: {table: m.csv, dividend: 0.0}")
    dynamics = market(path=".", name="main")
    assert (dynamics.spot, dynamics.dividend) == ((80, 90), 0)


def test_so_does_a_key_of_a_saved_run_until_it_is_null(write):
    job = checked_job(Composer().compose([]))
    write("run/config.yaml", yaml.safe_dump(spec.describe(job.problem, job.plan)))
    dynamics = market(TABLE, "dynamics.spot=null", path="run")
    assert (dynamics.spot, dynamics.dividend) == ((80, 90), 0)


def test_a_column_goes_before_the_defaults_of_any_dynamics(write):
    assert market(TABLE, "dynamics=heston").variance == (0.09, 0.16)
    write("own_market.py", "import bsde_cli\nclass Own(bsde_cli.BlackScholes): ...")
    write("dynamics/own.yaml", "_target_: own_market.Own\nspot: ${preset.spot}\nvolatility: 0.1")
    assert market(f"+{TABLE}", "dynamics=own").spot == (80, 90)


def test_a_launcher_composes_its_jobs_by_the_same_rule():
    composer = Composer(extra_dir=".")
    stated = with_examples([TABLE])
    sweep = composer.compose([*stated, "seed=1,2"], RunMode.MULTIRUN)
    loader = pickle.loads(pickle.dumps(composer.loader))
    jobs = (loader.load_sweep_config(sweep, [*stated, *more]) for more in ([], ["experiment=mine"]))
    assert [checked_job(job).problem.dynamics.dividend for job in jobs] == [(0.05, 0.05), 0]


def test_the_printed_job_says_what_counts_and_gives_the_same_job(command, write):
    flags = ["--config-dir", ".", "experiment=mine", "dynamics.table=${hydra:runtime.cwd}/m.csv"]
    _, output, errors = command("bsde-run", *flags, "--cfg", "job", "--resolve")
    printed = yaml.safe_load(output)["dynamics"]
    assert [printed[key] for key in ("spot", "volatility", "dividend")] == [None, 0.3, 0]
    assert not errors
    stated = with_examples([TABLE, "dynamics.drift=0.03"])
    write("copy/config.yaml", command("bsde-run", *stated, "--cfg", "job")[1])
    assert market(path="copy") == market(*stated)


def test_an_edited_table_is_read_again(write):
    assert market(TABLE).volatility == 0.3
    write("m.csv", "volatility\n10%\n15%\n")
    assert market(TABLE).volatility == (0.1, 0.15)
