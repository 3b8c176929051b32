import io
import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SAVED_RUN, STRADDLE, results_in

from bsde_cli import BlackScholes, InputError, Solution
from bsde_cli.report.text import as_csv, as_latex
from bsde_cli.runs import files

MATRICES = [
    "1,0.25\n0.25,1",
    "1;0,25\r\n0,25;1\r\n",
    "Corrélations 2026\n\n;A;b\nA;1;0,25\n;;\nB;0,25;1\n",
    'sep=,\nname,x,y\nx,"1,00","0,25"\ny,"0,25","1,00"\n',
    "1\t0.25\t\n0.25\t1\t\n",
    "1.0  0.25\n0.25 1.0\n",
    "100%,25%\n25%,100%\n",
    ",0,1\n0,1,0.25\n1,0.25,1\n",
    "Correlations,2026\n,a,b\na,1,0.25\nb,0.25,1\n",
]


@given(
    st.sampled_from(MATRICES),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_correlation_files_as_people_save_them(tmp_path_factory, text, encoding):
    path = tmp_path_factory.mktemp("files") / "corrélation file.CSV"
    path.write_bytes(text.encode(encoding))
    dynamics = BlackScholes(spot=1, volatility=0.2, correlation=path)
    assert dynamics.correlation == ((1, 0.25), (0.25, 1))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,0.2\n0.2,\n", "line 2: a number is missing"),
        ("1,0.2\nn/a,1\n", "line 2: 'n/a' is not a number"),
        ("1,nan\nnan,1\n", "not a finite number"),
        ("1,0,25\n0,25,1\n", "must be square"),
        ("100,25\n25,100\n", "percentages"),
        (",a,b\nb,1,0.2\na,0.2,1\n", "different orders"),
        ("", "no row of numbers"),
    ],
)
def test_faulty_correlation_files_name_the_cause(tmp_path, text, expected):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(InputError, match=f"c.csv.*{expected}"):
        BlackScholes(spot=1, volatility=0.2, correlation=tmp_path / "c.csv")


@pytest.mark.parametrize(
    "text",
    [
        "95.5\n105\n",
        "Book, 2026\nid,SPOT,size\n7,95.5,3\n\n8,105,4\n",
        "name;Spot\na;95,5\nb;105\n",
        "Spot\n95,5\n105\n",
        "price\n95.5\n105\n",
    ],
)
def test_spot_files_as_people_save_them(command, tmp_path, text):
    (tmp_path / "spots.csv").write_text(text, encoding="utf-16")
    expected = command("bsde-price", SAVED_RUN, "--spot", 95.5, 105)
    assert expected[0] == 0
    assert command("bsde-price", SAVED_RUN, "--spots", "spots.csv") == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;spot\nx;1,250\n", "thousands"),
        ("95,5\n105,5\n", "decimal commas"),
        ("spot\n-1\n", "-1"),
        ("#N/A\n95\n", "line 1: '#N/A' is not a number"),
    ],
)
def test_doubtful_spot_files_are_refused(command, tmp_path, text, expected):
    (tmp_path / "spots.csv").write_text(text)
    status, output, errors = command("bsde-price", SAVED_RUN, "--spots", "spots.csv")
    assert (status, output) == (2, "")
    assert expected in errors


def test_a_saved_run_of_format_1_prices_as_when_it_was_written(command):
    status, output, _ = command("bsde-price", SAVED_RUN, "--spot", *STRADDLE)
    quotes = pd.read_csv(io.StringIO(output))
    assert (status, list(quotes)) == (0, ["spot", "side", "value", "delta", "cash"])
    expected = np.reshape(list(STRADDLE.values()), (-1, 2))
    assert np.abs(quotes["value"] - expected[:, 0]).max() < 0.15
    assert np.abs(quotes["delta"] - expected[:, 1]).max() < 0.02
    assert np.allclose(quotes["cash"], quotes["value"] - quotes["spot"] * quotes["delta"])
    for side, written in results_in(SAVED_RUN)["y0"].items():
        row = quotes.set_index(["spot", "side"]).loc[100, side]
        assert [row["value"], row["delta"]] == pytest.approx(
            [written["learned"], *written["delta"]]
        )
    assert len(Solution.load(SAVED_RUN).history) > 0


def test_pricing_a_saved_run_does_not_load_tensorflow():
    script = (
        "import sys; from bsde_cli.cli.price import main;"
        "sys.exit(main() or 'tensorflow' in sys.modules)"
    )
    arguments = [SAVED_RUN, "--spot", "95", "--time", "0.5"]
    assert subprocess.run([sys.executable, "-c", script, *arguments]).returncode == 0


def test_a_spot_outside_the_trained_range_is_flagged(command):
    _, output, errors = command("bsde-price", SAVED_RUN, "--spot", 100, 151)
    assert "outside the trained range" in errors
    assert list(pd.read_csv(io.StringIO(output))["extrapolated"]) == [False, False, True, True]


@pytest.mark.parametrize("time", [0.25, 1, -1, "nan"])
def test_a_date_that_was_not_learned_is_refused(command, time):
    status, _, errors = command("bsde-price", SAVED_RUN, "--spot", 100, "--time", time)
    assert status == 2
    assert "the nearest are 0 and 0.5" in errors


@pytest.mark.parametrize("fault", ["damaged", "newer"])
def test_unreadable_networks_are_refused(command, tmp_path, fault):
    path = shutil.copytree(SAVED_RUN, tmp_path / "run") / files.NETWORKS
    if fault == "damaged":
        content = bytearray(path.read_bytes())
        content[len(content) // 2 : len(content) // 2 + 200] = bytes(200)
        path.write_bytes(content)
    else:
        np.savez(path, format_version=2, notes=json.dumps({}))
    status, _, errors = command("bsde-price", "run", "--spot", 100)
    assert status == 2
    assert files.NETWORKS in errors
    assert fault in errors


def test_text_stays_text():
    table = pd.DataFrame({"key": ["=1+1", "-0.02", "@a", r"50% of $x_1 \input"]})
    assert as_csv(table).split()[1:4] == ["'=1+1", "-0.02", "'@a"]
    assert r"50\% of \$x\_1 \textbackslash{}input" in as_latex(table, "")
