import subprocess
import sys

import pytest
from helpers import ROOT, SAVED_RUN, job_of, with_examples

from bsde_cli.cli import process
from bsde_cli.cli.composition import Composer, checked_job
from bsde_cli.cli.overrides import claim_directory
from bsde_cli.storage import spec

REFUSED = {
    "dynamics.volatility=-0.2": "dynamics.volatility: must be positive",
    "dynamics.volatility=0": "dynamics.volatility: must be positive",
    "dynamics.volatility=20": "dynamics.volatility: 20 may be a percentage",
    "generator.borrowing_rate=5": "generator.borrowing_rate: 5 may be a percentage",
    "generator.borrowing_rate=0.01": "generator.borrowing_rate (0.01) is below",
    "generator.borrowing_rate=[[0,0.05],[0.5,0.02]]": "from time 0.5",
    "generator.lending_rate=[[0.1,0.02]]": "generator.lending_rate: the curve's times",
    "dynamics.volatilty=0.2": "did you mean volatility?",
    "volatility=0.2": "did you mean dynamics.volatility?",
    "+dynamics.colour=1": "dynamics.colour does not apply",
    "+speed=1": "speed does not apply",
    "method=backward_exakt": "did you mean backward_exact?",
    "step=tailor": "step: must be 'exact' or 'taylor'",
    "method=backward_exact step=taylor": "method=backward_exact contradicts step=taylor",
    "method=backward_exact start=uniform": "use method=backward_network",
    "method=backward_network start=fixed": "contradicts start=fixed",
    "start=fixed start.low=50": "start.low is not a key of start=fixed",
    "method=backward_network start.low=110": "dynamics.spot (100.0) lies outside start.low",
    "method=backward_intermediate method.dates=[0.123]": "method.dates: 0.123",
    "evaluation.extrapolate=false greeks=all": "evaluation.extrapolate=false contradicts greeks",
    "greeks=vega": "greeks: must be 'delta' or 'all'",
    "greeks=all dynamics.dim=2 dynamics.correlation=1": "dynamics.correlation is singular",
    "method=backward_staged training.rounds=2": "training.rounds does not apply",
    "payoff=call_combo payoff.strike=100": "payoff.strike is not a key of payoff=call_combo",
    "generator=zero generator.lending_rate=0.01": "generator.lending_rate is not a key",
    "payoff=portfolio": "payoff.legs: needs 1 to",
    "payoff=portfolio payoff.legs=[{kind:cal,strike:1}]": "payoff.legs.kind",
    "dynamics=cev dynamics.scheme=exact": "dynamics.scheme",
    "dynamics.dim=3 dynamics.spot=[1,2]": "dynamics.spot is for 2 assets",
    "dynamics.correlation=0.5": "dynamics.correlation does not apply",
    "dynamics.dim=3 dynamics.correlation=-0.9": "not positive semi-definite",
    "dynamics.correlation=[[1,0.5],[0.4,1]]": "not symmetric",
    "dynamics.correlation=[[1,0.9,-0.9],[0.9,1,0.9],[-0.9,0.9,1]]": "not positive semi-definite",
    "dynamics.correlation=é.csv": "dynamics.correlation: é.csv: no such file",
    "dynamics.spot=nan": "dynamics.spot: must be a finite number",
    "payoff.maturity=inf": "payoff.maturity: must be a finite number",
    "training.batch_size=1": "training.batch_size",
    "time_steps=1": "time_steps",
    "time_steps=true": "time_steps: must be a number",
    "dynamics.dim=100000": "dynamics.dim",
    "dynamics.dim=5000 time_steps=10000 training.batch_size=100000": "GB of memory",
    "payoff.barrier.level=150": "payoff.barrier.kind is required",
    "payoff.barrier={kind:up,level:150,dates:3}": "payoff.barrier.kind: must be",
    "payoff.barrier={kind:up_and_out,level:150,dates:[0.5,0.2]}": "barrier.dates: the times must",
    "payoff.barrier={kind:up_and_out,level:150,dates:[0.5,2]}": "2 is after payoff.maturity",
    "payoff.barrier={kind:up_and_out,level:150,dates:0.5}": "barrier.dates: must be continuous",
    "payoff.barrier.levle=150": "did you mean level?",
    "payoff.barrier={kind:up_and_out,levl:130}": "payoff.barrier.levl is not a key of "
    "payoff.barrier; did you mean level?",
    "payoff.barrier={level:1,level:2}": "payoff.barrier: the key level is given twice",
    "payoff.barrier=[1,2]": "payoff.barrier: must be a mapping with the keys",
    "payoff=portfolio payoff.legs={kind:call}": "payoff.legs: must be a list of mappings",
    "payoff=call_combo payoff.legs.0=[1]": "payoff.legs: must be a list of mappings",
    "payoff=call_combo payoff.legs.strike=1": "payoff.legs is a list of 2, numbered from 0",
    "payoff.clauses=[{dates:3}]": "payoff.clauses: each needs its class",
    "payoff.strike.x.y=[1]": "payoff.strike takes a value, not keys of its own",
    "payoff.strike=0100": "a number has no quotes and no leading zero",
    "dynamics=5": "dynamics: must be one of bender_zhang, black_scholes",
    "payoff.exercise=bermudan": "payoff.exercise: must be european, american, a count",
    "payoff.exercise=0": "payoff.exercise: a count of dates must lie between",
    "payoff.exercise=[0.5,1.5]": "payoff.exercise: 1.5 is after payoff.maturity",
    "payoff.exercise=4 method=forward": "use method=backward_exact",
    "payoff.exercise=4 method=forward start=uniform": "use method=backward_network",
    "payoff.exercise=american generator=hjb": "payoff.exercise needs generator=",
    "payoff.exercise=4 payoff.averaging.dates=4": "cannot be combined with payoff.averaging",
    "payoff=note payoff.exercise=4": "see payoff.issuer_call",
    "payoff=note payoff.coupon_level=70": "payoff.coupon_level: is a share, so write 0.7",
    "payoff=note payoff.knock_in_dates=12": "needs payoff.knock_in_level",
    "payoff.maturity=2027-06-18": "payoff.maturity: the date 2027-06-18 needs valuation_date",
    "valuation_date=2027-01-15 payoff.exercise=[2027-06-01,2027-03-01]": "payoff.exercise: the",
    "valuation_date=2027-01-15 payoff.exercise=[2029-03-01]": "2029-03-01 is after",
    "valuation_date=2027-01-15 payoff.averaging.dates=[2027-01-04,6M]": "2027-01-04 has passed",
    "valuation_date=2027-01-15 payoff.maturity=2026-06-18": "payoff.maturity",
    "day_count=act_366": "day_count",
    "payoff.weights=[1,-1] dynamics.dim=2": "unless payoff.underlying=sum",
    "payoff.initial_levels=[1,2]": "payoff.initial_levels is for 2 assets",
    "dynamics.payouts=[{time:0.5,cash:200}]": "dynamics.payouts.cash must be below",
    "dynamics=heston dynamics.variance=-0.04": "dynamics.variance: must not be negative",
    "dynamics=local_volatility": "dynamics.surface",
    "generator=funding generator.short_rate=0.04": "generator.short_rate (0.04) is above",
    "generator=funding generator.repo_share=0.5": "needs generator.repo_rate",
    "dynamics.table=é.csv": "dynamics.table: é.csv: no such file",
    "dynamics.names=[a,A]": "dynamics.names: A is there twice",
    "hydra.run.dir=${sead}": "hydra.run.dir: Interpolation key 'sead' not found",
    "-m seed=1,2 hydra.sweep.dir=${sead}": "hydra.sweep.dir: Interpolation key 'sead'",
    "payoff.exercise=4 evaluation.refinement=3": "evaluation.refinement: must be 2, 4",
    "evaluation.refinement=4": "does not apply without payoff.exercise",
    "seed=1 seed=2": "seed is given twice",
    "seed=1,2": "add -m",
    "preset.spot=1": "preset.spot",
    "straddle": "straddle",
    "hydra/launcher=joblib": "add -m",
    "generator._target_=nowhere.Class": "generator._target_: cannot import",
    "generator._target_=os.getcwd": "is not a bsde_cli.Generator",
    "resume=nowhere": "is not a run directory",
    "hydra.run.dir=/dev/null/run": "hydra.run.dir: cannot write",
}


@pytest.mark.parametrize("overrides", REFUSED)
def test_bad_input_is_refused_in_one_line_and_writes_nothing(command, tmp_path, overrides):
    words = overrides.split()
    if overrides.startswith(("valuation_date", "dynamics.names")):
        words = with_examples(words)
    status, _, errors = command("bsde-run", *words)
    assert status == 2
    assert REFUSED[overrides] in errors
    assert errors.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("argument", "status"), [("--help", 0), ("dynamics.volatility=-1", 2)])
def test_help_and_refusals_load_no_heavy_library(argument, status):
    script = (
        "import sys; from bsde_cli.cli.run import main; status = main();"
        "assert not {'tensorflow', 'pandas', 'scipy', 'matplotlib'} & set(sys.modules);"
        "sys.exit(status)"
    )
    done = subprocess.run([sys.executable, "-c", script, argument], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert ("backward_staged" in done.stdout) == (argument == "--help")


@pytest.mark.slow
def test_keras_is_not_loaded_with_tensorflow_but_still_works():
    script = (
        "import sys; from bsde_cli.support.tensors import tf; tf.zeros(1);"
        "assert 'keras' not in sys.modules;"
        "from tensorflow.keras.optimizers import Adam; assert Adam is tf.keras.optimizers.Adam"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("path", sorted((ROOT / "conf/experiment").iterdir()), ids=lambda p: p.stem)
def test_each_experiment_composes_and_survives_being_saved(path):
    job = checked_job(Composer().compose([f"experiment={path.stem}"]))
    described = spec.describe(job.problem, job.plan)
    assert spec.describe(*spec.build(described)) == described
    assert path.stem.endswith("taylor") == (job.plan.step == "taylor")
    assert ("random" in path.stem) == (job.problem.start is not None)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("payoff=straddle", [50, 150]),
        ("payoff=call_combo", [70, 170]),
        ("payoff=call_combo dynamics.spot=2", [1, 3]),
        ("start.high=130", [50, 130]),
    ],
)
def test_backward_network_selects_a_random_start(overrides, expected):
    job = checked_job(Composer().compose(["method=backward_network", *overrides.split()]))
    assert [job.problem.start.low, job.problem.start.high] == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("above", ["", "---\r\n# Société\r\n"])
def test_configuration_saved_on_windows(tmp_path, encoding, above):
    (tmp_path / "experiment").mkdir()
    text = f"{above}# @package _global_\r\n# Société\r\ndynamics:\r\n  spot: 90\r\n"
    (tmp_path / "experiment/mine.yaml").write_bytes(text.encode(encoding))
    config = Composer(extra_dir=str(tmp_path)).compose(["experiment=mine"])
    assert checked_job(config).problem.dynamics.spot == 90


@pytest.mark.parametrize(
    ("text", "expected"),
    [("seed: 1\ndynamics:\n\tspot: 90\n", "mine.yaml, line 3"), ("seed: 1", "@package _global_")],
)
def test_broken_yaml_is_named(command, tmp_path, text, expected):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(text)
    status, _, errors = command("bsde-run", "--config-dir", tmp_path, "experiment=mine")
    assert status == 2
    assert expected in errors


def test_the_working_directory_can_be_interpolated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.csv").write_text("1,0.25\n0.25,1\n")
    job = job_of(["dynamics.correlation=${hydra:runtime.cwd}/c.csv"])
    assert job.problem.equation.process.noise.mean() == 0.25


def test_a_saved_configuration_takes_plots_as_a_key(command, tmp_path):
    (tmp_path / "run/plots").mkdir(parents=True)
    (tmp_path / "run/config.yaml").write_text((SAVED_RUN / "config.yaml").read_text())
    flags = ["-cp", tmp_path / "run", "-cn", "config", "--cfg", "job"]
    status, output, _ = command("bsde-run", *flags, "plots=false")
    assert status == 0
    assert "plots: false" in output


@pytest.mark.parametrize(
    ("overrides", "spots", "volatilities"),
    [
        ([], (80, 100), (0.2, 0.25)),
        (["dynamics.volatility=0.3", "dynamics.names=[BBB,AAA]"], (100, 80), 0.3),
    ],
)
def test_a_table_replaces_defaults_but_not_what_is_typed(tmp_path, overrides, spots, volatilities):
    (tmp_path / "m.csv").write_text("name,spot,volatility\nAAA,80,20%\nBBB,100,25%\n")
    dynamics = job_of([f"dynamics.table={tmp_path}/m.csv", *overrides]).problem.dynamics
    assert (dynamics.spot, dynamics.volatility) == (spots, volatilities)


def test_the_default_directory_keeps_the_time_at_which_it_was_chosen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = Composer().compose(["hydra.run.dir='out/${now:%f}'"])
    directory, located = claim_directory([], "hydra.run.dir", config)
    assert Composer().compose(located).hydra.run.dir == str(directory)


@pytest.mark.parametrize(("asked", "shown"), [("true", 1), ("bsde_cli", 1), ("[hydra]", 0)])
def test_hydra_verbose_shows_our_whole_log(capsys, asked, shown):
    config = Composer().compose([f"hydra.verbose={asked}"])
    process.configure_logging(process.is_verbose(config.hydra))
    process.log.debug("a detail")
    assert capsys.readouterr().err.count("a detail") == shown
