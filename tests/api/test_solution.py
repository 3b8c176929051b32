"""Python gives all that the command gives."""

import _thread
import time

import numpy as np
import pytest
from helpers import FORMAT_1, FORMAT_2, STRADDLE, TINY, quick, results_in, straddle
from matplotlib.figure import Figure

from bsde_cli import InputError, Solution
from bsde_cli.analysis import analysis
from bsde_cli.reference import choice, refinement

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.slow
def test_python_and_the_command_agree(command, capsys, tmp_path):
    solution = quick(straddle(), 40, 4096, 10, side="lower", progress=True)
    assert "lower: batch 40 of 40" in capsys.readouterr().err
    assert solution["lower"].reference == pytest.approx(STRADDLE[100][2], abs=1e-4)

    sizes = ["time_steps=10", "training.batches=40", "evaluation.paths=4096"]
    assert command("bsde-run", *sizes, "side=lower", "hydra.run.dir=run")[0] == 0
    results, loaded = results_in("run"), Solution.load("run")
    assert (loaded["lower"], loaded.warnings) == (solution["lower"], solution.warnings)
    for table in (solution.backtest(), loaded.backtest()):
        for _, row in table.iterrows():
            written = results["backtest"][row["side"]][row["hedge"]]
            assert [row["std"], row["1%"]] == [written["std"], written["quantiles"]["0.01"]]
        assert len(table) == 3
    assert set(solution.plot_names) == {path.stem for path in (tmp_path / "run/plots").iterdir()}
    picture = solution.plot("backtest")
    assert isinstance(picture, Figure)
    assert picture._repr_png_() == (tmp_path / "run/plots/backtest.png").read_bytes()


def test_a_run_of_the_first_release_gains_a_table_a_back_test_and_plots():
    solution = Solution.load(FORMAT_1 / "random_start")
    for side in solution.sides:
        assert f"<td>{solution.price(side):.4f}</td>" in solution._repr_html_()
    written = results_in(FORMAT_1 / "random_start")["backtest"]["upper"]["learned"]["std"]
    assert solution.backtest()["std"][0] == pytest.approx(written, rel=1e-4)
    (value, *_) = (axes for axes in solution.plot("later_value").axes)
    pde, network = (line.get_ydata() for line in value.lines)
    assert 0 < np.abs(pde - network).max() < 1


def test_what_does_not_apply_is_refused_by_name():
    solution = Solution.load(FORMAT_1 / "general")
    with pytest.raises(InputError, match="generator: a back-test needs interest rates"):
        solution.backtest()
    with pytest.raises(InputError, match="did you mean loss"):
        solution.plot("los")


def test_a_failed_reference_costs_no_price_and_silence_is_the_default(monkeypatch, capsys):
    monkeypatch.setattr(choice, "work_out_reference", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="could not produce the reference"):
        solution = quick(straddle(), 40, 4096, 10, side="upper")
    assert (solution["upper"].reference, round(solution.price())) == (None, 24)
    assert capsys.readouterr().err == ""


def long_reference(*_):
    """Takes a minute unless it is stopped, and then fails the test."""
    for _ in range(6000):
        time.sleep(0.01)
    pytest.fail("the reference was not stopped")


def test_ctrl_c_during_the_reference_costs_no_price(monkeypatch):
    monkeypatch.setattr(
        choice, "work_out_reference", lambda *_: long_reference(_thread.interrupt_main())
    )
    with pytest.warns(UserWarning, match="the reference was interrupted"):
        solution = quick(straddle(), 40, 4096, 10, side="upper")
    assert (solution["upper"].reference, round(solution.price())) == (None, 24)


@pytest.mark.parametrize("reason", ["budget of work", "not ready after"])
def test_a_loaded_run_is_back_tested_without_a_reference_that_is_left_out(monkeypatch, reason):
    lines = []
    monkeypatch.setattr(analysis.log, "warning", lambda text, *parts: lines.append(text % parts))
    if reason == "budget of work":
        monkeypatch.setattr(refinement, "_BUDGET", 1000)
    else:
        monkeypatch.setattr(choice, "work_out_reference", long_reference)
        monkeypatch.setattr(analysis, "_MOST_SECONDS_A_SIDE", 0)
    solution = Solution.load(FORMAT_2 / "straddle")
    assert set(solution.backtest()["hedge"]) == {"learned", "none"}
    assert "backtest" in solution.plot_names
    (line,) = lines
    assert line.startswith("upper and lower: the reference is left out")
    assert reason in line


def test_a_simulation_stands_in_for_a_pde_that_is_left_out(command, monkeypatch):
    monkeypatch.setattr(refinement, "_BUDGET", 1000)
    _, output, errors = command("bsde-run", *TINY, "side=upper")
    assert "upper: the PDE is left out: with 1 date(s)" in errors
    assert "Reference: Sobol simulation" in output
