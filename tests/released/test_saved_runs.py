"""Runs that the releases wrote. Each `expected.json` holds the numbers that they gave."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import FORMAT_1, FORMAT_2, FORMAT_3, results_in

from bsde_cli import InputError, Solution
from bsde_cli.api.solve import check_job
from bsde_cli.storage import files, spec
from bsde_cli.storage.migrations import migrated

FINISHED = sorted(path.parent for path in FORMAT_1.parent.glob("*/*/networks.npz"))


def assert_gives(solution, directory, tolerance):
    expected = json.loads((directory / "expected.json").read_text())
    spots = expected["spots"]
    assert {side: solution.price(side) for side in solution.sides} == pytest.approx(
        expected["prices"], rel=tolerance
    )
    for hedge in expected["hedges"]:
        found = solution.hedge(spots, hedge["time"], hedge["side"])
        assert found == pytest.approx(np.array(hedge["delta"]), rel=tolerance, abs=tolerance)
    for quote in expected["quotes"]:
        found = solution.quote(spots, quote["time"])["value"]
        assert list(found) == pytest.approx(quote["value"], rel=tolerance)


def assert_continued(run, interrupted, tolerance):
    assert_gives(Solution.load(run), interrupted, tolerance)
    before = pd.read_csv(interrupted / "history.csv")
    pd.testing.assert_frame_equal(pd.read_csv(run / "history.csv")[: len(before)], before)


@pytest.mark.parametrize("directory", FINISHED, ids=lambda path: path.name)
def test_a_finished_run_opens_whole_and_survives_being_saved_again(directory, tmp_path):
    solution = Solution.load(directory)
    assert_gives(solution, directory, 1e-9)
    results = results_in(directory)
    assert solution.warnings == results["warnings"]
    pd.testing.assert_frame_equal(solution.history, pd.read_csv(directory / "history.csv"))
    for side, written in results["y0"].items():
        assert {name: getattr(solution[side], name) for name in written} == written
    solution.save(tmp_path)
    assert_gives(Solution.load(tmp_path), directory, 1e-9)


def test_resuming_a_finished_run_prints_its_prices(command, tmp_path):
    run = shutil.copytree(FORMAT_1 / "high_precision", tmp_path / "run")
    status, output, _ = command("bsde-run", f"resume={run}")
    assert status == 0
    assert f"{results_in(FORMAT_1 / 'high_precision')['y0']['lower']['value']:.4f}" in output


def test_a_saved_reference_is_worked_out_again(command, tmp_path):
    run = shutil.copytree(FORMAT_3 / "reference_alone", tmp_path / "run")
    assert command("bsde-run", f"resume={run}")[0] == 0
    found, saved = (results_in(each)["y0"]["upper"] for each in (run, FORMAT_3 / "reference_alone"))
    assert found["reference"] == pytest.approx(saved["reference"], abs=2 * saved["reference_error"])


def test_an_interrupted_run_resumes_to_the_numbers_of_the_release(command, tmp_path):
    """Repeating one of its keys changes nothing, though today's defaults differ from its own."""
    run = shutil.copytree(FORMAT_1 / "interrupted", tmp_path / "run")
    assert command("bsde-run", f"resume={run}", "training.recipe=tuned")[0] == 2
    status, _, errors = command("bsde-run", f"resume={run}", "plots=false", "seed=0")
    assert status == 0, errors
    assert_continued(run, FORMAT_1 / "interrupted", 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("release", [FORMAT_2, FORMAT_3], ids=lambda path: path.name)
def test_an_interrupted_run_of_a_later_format_resumes(command, tmp_path, release):
    """SOAP's eigenvectors are not unique, so another processor may take another path."""
    run = shutil.copytree(release / "interrupted", tmp_path / "run")
    assert command("bsde-run", f"resume={run}", "plots=false")[0] == 0
    assert_continued(run, release / "interrupted", 0.005)


@pytest.mark.parametrize("change", [{"valuation_date": "2027-03-01"}, {"day_count": "act_360"}])
def test_a_run_that_saved_its_dates_as_years_refuses_to_roll(change, tmp_path):
    Solution.load(FORMAT_2 / "weighted_note").save(tmp_path)
    for directory in (FORMAT_2 / "weighted_note", tmp_path):
        problem = Solution.load(directory).problem
        same_day = problem.model_copy(update={"valuation_date": "2027-01-15"})
        with pytest.raises(InputError, match="saved its dates as years"):
            same_day.model_copy(update=change)


@pytest.mark.parametrize(
    ("run", "key", "bare", "expected"),
    [
        (FORMAT_1 / "shared", "generator.borrowing_rate", [[0, 0.3]], ((0, 0.3),)),
        (FORMAT_2 / "straddle", "generator.lending_rate", -0.05, -0.05),
        (FORMAT_3 / "live_note", "dynamics.dividend", [0.3, 0, -0.1], (0.3, 0, -0.1)),
        (FORMAT_3 / "live_note", "dynamics.volatility", 1.2, 1.2),
        (FORMAT_3 / "hull_white", "payoff.strike", 0.5, 0.5),
    ],
)
def test_a_rate_that_now_needs_a_percent_sign_opens_without_one(run, key, bare, expected):
    saved, (section, name) = files.read_archive(run / files.NETWORKS)[0]["spec"], key.split(".")
    saved[section][name] = bare
    problem, plan = spec.build(migrated(saved))
    check_job(problem, plan)
    assert getattr(getattr(problem, section), name) == expected
