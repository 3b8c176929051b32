import pandas as pd
import pytest
from helpers import ROOT, TINY, results_in

BOOK = ROOT / "docs" / "examples" / "book"


@pytest.mark.slow
def test_the_manuals_book_runs_from_the_command_line(command, tmp_path):
    status, printed, _ = command(
        "bsde-run",
        *("payoff=book", f"payoff.trades={BOOK / 'trades.csv'}", "generator=linear"),
        *("generator.rate=4%", "dynamics.correlation=0.5"),
        *(f"dynamics.table={BOOK / 'market.csv'}", "exposure.dates=2"),
        *("credit.counterparty_intensity=3%", "hydra.run.dir=run", *TINY),
    )
    assert status == 0
    xva = results_in(tmp_path / "run")["xva"]
    assert abs(xva["clean"] - xva["clean_reference"]) < 2 * xva["clean_error"]
    assert "CVA" in printed
    assert len(pd.read_csv(tmp_path / "run" / "exposure.csv")) == 2
