import errno
import shutil
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from helpers import BSDE_RUN, TINY, results_in

from bsde_cli import InputError, Solution
from bsde_cli.report import run_plots
from bsde_cli.storage import files
from bsde_cli.storage.directory import held, prepare

LONG = ["method=backward_staged", "time_steps=20", "training.batches=4000", *TINY[2:]]


def test_a_run_writes_its_directory_and_is_never_overwritten(command, tmp_path):
    run = tmp_path / "prix d'été, 1"
    arguments = ["time_steps=25", "training.batches=400", "evaluation.paths=65536"]
    status, output, errors = command("bsde-run", *arguments, f"hydra.run.dir={run}")
    assert status == 0, errors
    results = results_in(run)
    assert (results["format_version"], results["status"], results["seed"]) == (4, "finished", 0)
    for side, estimate in results["y0"].items():
        assert estimate["value"] == pytest.approx(estimate["reference"], abs=0.08)
        assert f"{estimate['value']:.4f}" in output
        assert f"{estimate['reference']:.4f}" in output
        learned, pde, none = (
            results["backtest"][side][hedge] for hedge in ("learned", "pde", "none")
        )
        assert abs(learned["mean"]) < 0.2
        assert learned["std"] == pytest.approx(pde["std"], rel=0.05)
        assert learned["std"] < none["std"] / 4
    history = pd.read_csv(run / "history.csv").groupby("side").last()
    assert history.loc["lower", "y0_mean_100"] == pytest.approx(23.11, abs=0.15)
    assert {"config.yaml", "run.log", "y0.csv", "networks.npz"} <= {p.name for p in run.iterdir()}
    assert {p.stem for p in (run / "plots").iterdir()} == {
        *("loss", "y0_convergence", "strategy", "y_paths", "positions", "backtest")
    }

    before = {path: path.read_bytes() for path in run.rglob("*.*") if path.is_file()}
    assert command("bsde-run", *TINY, f"hydra.run.dir={run}")[0] == 2
    assert command("bsde-run", f"resume={run}")[:2] == (0, output)
    assert before == {path: path.read_bytes() for path in before}
    assert "start=fixed" in command("bsde-price", run, "--spot", 100)[2]


def test_a_first_run_prints_its_prices_and_no_library_news(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLCONFIGDIR", str(tmp_path / "no fonts cached"))
    arguments = [*TINY[:3], "side=upper", f"hydra.run.dir={tmp_path / 'run'}"]
    done = subprocess.run([BSDE_RUN, *arguments], capture_output=True, text=True, check=True)
    assert done.stdout.split()[:2] == ["side", "price"]
    assert len(list(tmp_path.glob("run/plots/*.png"))) == 6  # drawn by other processes


def test_runs_in_the_same_second_get_their_own_directories(tmp_path):
    assert len({prepare(tmp_path / "12-00-00", "key", may_rename=True) for _ in range(3)}) == 3


def test_a_directory_in_use_is_refused(tmp_path):
    with held(tmp_path), pytest.raises(InputError, match="in use"), held(tmp_path):
        pass


def stopped_by(number, run, arguments, after):
    """Signal a real process once the log shows `after`; returns its exit status."""
    with subprocess.Popen([BSDE_RUN, *arguments], stderr=subprocess.PIPE, text=True) as child:
        seen = 0
        for line in child.stderr:
            seen += "batch" in line
            if seen == after:
                break
        while not list(run.glob("checkpoint_*.npz")) and child.poll() is None:
            time.sleep(0.01)
        child.send_signal(number)
        child.communicate()
    return child.returncode


@pytest.mark.slow
def test_resuming_after_real_signals_gives_the_unbroken_numbers(command, tmp_path):
    run = tmp_path / "broken"
    assert stopped_by(signal.SIGTERM, run, [*LONG, f"hydra.run.dir={run}"], after=1) == 130
    assert results_in(run)["status"] == "interrupted"
    assert stopped_by(signal.SIGINT, run, [f"resume={run}"], after=3) == 130
    assert 0 < len(pd.read_csv(run / "history.csv")) < 8000
    assert stopped_by(signal.SIGKILL, run, [f"resume={run}"], after=2) == -signal.SIGKILL

    status, _, errors = command("bsde-run", f"resume={run}", "dynamics.spot=101")
    assert (status, "dynamics.spot" in errors) == (2, True)
    for name, content, expected in (
        ("config.yaml", (run / "config.yaml").read_bytes().replace(b"seed: 0", b"seed: 1"), "seed"),
        ("checkpoint_upper.npz", b"PK cut short", "damaged"),
    ):
        copy = shutil.copytree(run, tmp_path / expected)
        (copy / name).write_bytes(content)
        status, _, errors = command("bsde-run", f"resume={copy}")
        assert (status, expected in errors.replace(str(copy), "")) == (2, True)

    assert command("bsde-run", f"resume={run}", *LONG)[0] == 0
    assert command("bsde-run", *LONG, "hydra.run.dir=whole")[0] == 0
    assert results_in(run)["y0"] == results_in("whole")["y0"]
    broken, whole = (
        pd.read_csv(f"{d}/history.csv").drop(columns="seconds") for d in (run, "whole")
    )
    pd.testing.assert_frame_equal(broken, whole, check_exact=True)


def test_divergence_stops_at_once_and_prints_no_price(command):
    status, output, errors = command(
        "bsde-run", *TINY, "training.learning_rate=1e20", "hydra.run.dir=run"
    )
    assert (status, output) == (1, "")
    assert "at batch 2" in errors
    assert "training.learning_rate" in errors
    assert (results_in("run")["status"], results_in("run")["y0"]) == ("diverged", {})
    assert pd.read_csv("run/history.csv")["batch"].max() == 2


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("payoff=call payoff.strike=1000", "zero on all"),
        ("payoff.maturity=1e-12 dtype=float32", "dtype=float64"),
    ],
)
def test_what_simulation_cannot_price_is_refused(command, overrides, expected):
    status, output, errors = command("bsde-run", *TINY, *overrides.split())
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert expected in errors


@pytest.mark.slow
def test_a_failed_plot_and_a_full_disk_cost_no_results(command, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(run_plots, "draw", fail)
        status, output, errors = command("bsde-run", *TINY[:3], "hydra.run.dir=run")
    value = results_in("run")["y0"]["upper"]["value"]
    assert (status, "the plots" in errors, f"{value:.4f}" in output) == (1, True, True)

    monkeypatch.setattr(files.os, "fsync", fail)
    status, output, errors = command("bsde-run", "resume=run", "plots=false")
    assert (status, "No space left" in errors, f"{value:.4f}" in output) == (1, True, True)
    assert results_in("run")["y0"]["upper"]["value"] == value
    assert np.load("run/networks.npz")["format_version"] == 4


@pytest.mark.slow
def test_resume_completes_a_book_whose_files_could_not_be_written(command, monkeypatch):
    def write_archive(path, *contents):
        if path.name == "networks.npz":
            raise OSError(errno.ENOSPC, "No space left on device")
        return unpatched(path, *contents)

    unpatched = files.write_archive
    book = "payoff=book", "payoff.trades=[{type:put,strike:100,maturity:0.25,exercise:2}]"
    with monkeypatch.context() as patch:
        patch.setattr(files, "write_archive", write_archive)
        status, first, errors = command("bsde-run", *book, *TINY, "side=upper", "hydra.run.dir=run")
    assert (status, "learning the hedge of trade 1" in errors) == (1, True)
    status, second, errors = command("bsde-run", "resume=run", "plots=false")
    assert (status, second, "learning the hedge" in errors) == (0, first, False)
    assert Solution.load("run").price() == results_in("run")["y0"]["upper"]["value"]
