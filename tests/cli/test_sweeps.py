import errno
import os
import signal
import subprocess

import hydra.core.utils
import pandas as pd
import pytest
from helpers import BSDE_RUN, TINY, results_in

from bsde_cli.report.sweep import over_seeds, report_sweep, summarise


@pytest.mark.slow
def test_a_failed_job_is_a_row_and_no_job_affects_another(command):
    status, output, _ = command(
        "bsde-run", "-m", "dynamics.volatility=-1,0.3", "seed=1,2", *TINY, "hydra.sweep.dir=sweep"
    )
    summary = pd.read_csv("sweep/summary.csv")
    assert status == 1
    assert list(summary["status"]) == ["failed"] * 2 + ["finished"] * 4
    assert list(summary["seed"]) == [1, 2, 1, 1, 2, 2]
    assert "dynamics.volatility: must be positive" in summary["reason"][0]
    assert f"{summary[summary['side'] == 'upper']['value'].mean():.4f}" in output

    assert command("bsde-run", "seed=2", *TINY, "hydra.run.dir=alone")[0] == 0
    assert summary["value"].iloc[-1] == results_in("alone")["y0"]["lower"]["value"]
    assert command("bsde-run", "-m", "seed=1,2", "hydra.sweep.dir=sweep")[0] == 2


FAULTY_PAYOFF = """
from bsde_cli import Payoff

class Faulty(Payoff):
    divisor: int

    def model_post_init(self, _):
        1 / self.divisor

    def value(self, x):
        raise LookupError("no table")
"""


def test_any_exception_in_a_users_class_is_a_row(command, tmp_path):
    (tmp_path / "faulty.py").write_text(FAULTY_PAYOFF)
    (tmp_path / "payoff").mkdir()
    (tmp_path / "payoff/faulty.yaml").write_text("_target_: faulty.Faulty\nmaturity: 1\ndivisor: 1")
    jobs = ["payoff=faulty", "payoff.divisor=0,1", "side=upper", "hydra.sweep.dir=sweep"]
    assert command("bsde-run", "--config-dir", tmp_path, "-m", *jobs, *TINY)[0] == 1
    assert list(pd.read_csv("sweep/summary.csv")["reason"]) == [
        "ZeroDivisionError: division by zero",
        "LookupError: no table",
    ]


@pytest.mark.slow
def test_the_summary_is_printed_though_a_full_disk_ends_the_sweep(command, monkeypatch):
    save = hydra.core.utils._save_config

    def save_until_full(config, name, folder):
        if folder.parent.name == "1":
            raise OSError(errno.ENOSPC, "No space left on device")
        save(config, name, folder)

    monkeypatch.setattr(hydra.core.utils, "_save_config", save_until_full)
    jobs = ["seed=1,2", "side=upper", "hydra.sweep.dir=sweep"]
    status, output, errors = command("bsde-run", "-m", *jobs, *TINY)
    assert status == 1
    assert f"{results_in('sweep/0')['y0']['upper']['value']:.4f}" in output
    assert errors.rstrip().endswith("sweep'")


@pytest.mark.slow
def test_ctrl_c_ends_a_sweep_at_the_running_job(tmp_path):
    jobs = ["-m", "seed=1,2", "side=upper", "training.batches=1000000"]
    with subprocess.Popen(
        [BSDE_RUN, *jobs, f"hydra.sweep.dir={tmp_path}"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as child:
        next(line for line in child.stderr if "batch 1 of" in line)
        os.killpg(child.pid, signal.SIGINT)
        child.communicate()
    assert child.returncode == 130
    assert list(pd.read_csv(tmp_path / "summary.csv")["status"]) == ["interrupted"]
    assert results_in(tmp_path / "0")["status"] == "interrupted"
    assert not (tmp_path / "1").exists()


def test_summary_needs_only_what_the_jobs_return(tmp_path):
    def job(seed, value):
        results = {
            "status": "finished",
            "problems": [],
            "y0": {"upper": {"value": value, "stderr": 0.1}},
        }
        return {"label": f"=$\\frac{{{value > 5}", "seed": seed, "same": "1"}, results

    summary, swept = summarise([job("1", 1.0), job("2", 3.0), job("1", 9.0)])
    assert swept == ["label", "seed"]
    first = over_seeds(summary, swept).iloc[0]
    assert [first["runs"], first["mean"], first["spread"]] == pytest.approx([2, 2, 2**0.5])
    report_sweep(summary, swept, tmp_path)
    assert pd.read_csv(tmp_path / "summary.csv")["label"][0].startswith("'=")
    assert (tmp_path / "comparison.png").stat().st_size > 0


def test_jobs_fill_in_their_directory_and_find_their_files(command, tmp_path):
    (tmp_path / "c.csv").write_text("1,0.25\n0.3,1\n")
    jobs = ["seed=1,2", "dynamics.correlation=c.csv", "hydra.job.chdir=true"]
    assert command("bsde-run", "-m", *jobs, "hydra.sweep.dir=out/${seed}")[0] == 2
    assert [path.parent.name for path in sorted(tmp_path.glob("out/*/[01]"))] == ["1", "2"]
    assert pd.read_csv("out/0/summary.csv")["reason"].str.contains("not symmetric").all()
