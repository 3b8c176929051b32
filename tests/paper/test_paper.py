from types import SimpleNamespace

import pandas as pd
import pytest
from helpers import straddle

from bsde_cli.paper import trainings
from bsde_cli.paper.tables import write_tables
from bsde_cli.reference.lookup import one_asset_equivalent


def runs_ending_at(errors):
    """Histories that end at the PDE's prices, plus the error given for an experiment."""

    def side(price):
        columns = dict.fromkeys(("y0_batch_mean", "y0_mean_100", "y0_learned"), (0, price))
        return SimpleNamespace(history=pd.DataFrame({"batch": [1, 2], **columns}))

    return {
        each: {"upper": side(24.0704), "lower": side(23.1093 + errors.get(each.experiment, 0))}
        for each in trainings.FOR_TABLES
    }


@pytest.mark.parametrize(
    ("errors", "disagreeing"),
    [
        ({}, []),
        ({"straddle_forward": 0.06}, ["Forward"]),
        ({"straddle_learned_y0_taylor": 0.01}, ["Exact minus Taylor"]),
    ],
)
def test_verdicts(tmp_path, errors, disagreeing):
    agreed = write_tables(runs_ending_at(errors), one_asset_equivalent(straddle()), tmp_path, "")
    table = pd.read_csv(tmp_path / "lower_price.csv")
    assert agreed == (not disagreeing)
    assert list(table[table["verdict"] == "DISAGREES"]["method"]) == disagreeing
    assert (len(table), table["verdict"].isna().sum()) == (14, 4)


@pytest.mark.slow
def test_undertrained_tables_fail_are_labelled_and_are_reused(command, tmp_path):
    status, output, errors = command("bsde-reproduce", "tables", "--batches", 2)
    assert (status, "DISAGREES" in output) == (1, True)
    for suffix in ("csv", "md", "tex"):
        table = tmp_path / f"outputs/paper-quick/tables/upper_price.{suffix}"
        assert "QUICK MODE" in table.read_text()
    assert "0 of 5 trainings are reused" in errors
    status, again, errors = command("bsde-reproduce", "tables", "--batches", 2)
    assert (status, again) == (1, output)
    assert "5 of 5 trainings are reused" in errors
