"""The prices are safe before the reference, the back-test and the plots, which can be stopped."""

import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from helpers import FORMAT_2, TINY, results_in

from bsde_cli import Solution
from bsde_cli.analysis import analysis
from bsde_cli.analysis.stopping import unless_stopped
from bsde_cli.cli import process
from bsde_cli.reference import choice
from bsde_cli.report import run_plots
from bsde_cli.solver.engine import Engine
from bsde_cli.storage.answers import read_answer
from bsde_cli.support.errors import StoppedError


def stop_here(*_):
    """Ask for a stop as a signal does, and then go on working for a minute."""
    process.stop_requested.set()
    for _ in range(6000):
        time.sleep(0.01)
    pytest.fail("the request to stop was ignored")


def test_stopped_work_is_ended_and_not_merely_waited_for():
    stop, workers, finished = threading.Event(), [], []

    def work():
        workers.append(threading.current_thread())
        stop.set()
        for _ in range(3000):
            with suppress(Exception):  # as a library might
                time.sleep(0.01)
        finished.append(True)

    with pytest.raises(StoppedError):
        unless_stopped([work], stop.is_set)
    assert (finished, workers[0].is_alive()) == ([], False)


def test_a_run_that_ends_during_the_reference_is_whole_and_resumes(command, monkeypatch, capsys):
    shown = []

    def reference(*_):
        shown.append(capsys.readouterr().err)
        shutil.copytree("run", "killed")
        stop_here()

    with monkeypatch.context() as patch:
        patch.setattr(choice, "work_out_reference", reference)
        _, output, errors = command("bsde-run", *TINY, "side=upper", "hydra.run.dir=run")
    killed = Solution.load("killed")
    price = killed.price()
    assert (round(price), killed["upper"].reference, len(killed.history)) == (24, None, 40)
    assert results_in("killed")["y0"] == results_in("run")["y0"]
    assert f"upper: price {price:.7g}" in shown[0]
    assert f"{price:.4f}" in output
    assert "resume=" in errors

    process.stop_requested.set()
    assert f"{price:.4f}" in command("bsde-run", "resume=killed")[1]
    assert Solution.load("killed").price() == price

    assert command("bsde-run", "resume=killed", "plots=false")[0] == 0
    completed, results = Solution.load("killed")["upper"], results_in("killed")
    assert (completed.value, completed.reference) == (price, pytest.approx(24.0704, abs=1e-4))
    assert results["y0"]["upper"]["reference"] == completed.reference
    assert "pde" in results["backtest"]["upper"]
    assert not list(Path("killed").glob("checkpoint_*"))


@pytest.mark.parametrize(
    ("module", "name"), [(analysis, "backtest"), (analysis, "sample_paths"), (run_plots, "draw")]
)
def test_the_back_test_and_the_plots_stop_when_asked(command, monkeypatch, module, name):
    saved = FORMAT_2 / "american_random_start"
    answer = read_answer(saved)
    monkeypatch.setattr(Engine, "run", lambda *_: answer)
    monkeypatch.setattr(module, name, stop_here)
    Path("run").mkdir()
    shutil.copy(saved / "config.yaml", "run")
    output = command("bsde-run", "resume=run")[1]
    assert f"{answer.estimates['upper'].value:.4f}" in output
    (problem,) = results_in("run")["problems"]
    assert problem.startswith("stopped after pricing")
    assert ("backtest" in results_in("run")) == (name != "backtest")
    pd.testing.assert_frame_equal(pd.read_csv("run/y0.csv"), pd.read_csv(saved / "y0.csv"))
