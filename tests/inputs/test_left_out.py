"""Every row or column of a file that is left out is reported, and no asset is taken for a total."""

import pytest
from helpers import job_of

from bsde_cli import BlackScholes, LocalVolatility
from bsde_cli.inputs.spots import read_spots

PAIR = "name,spot,volatility\nA,40,10%\nB,60,20%\n"


def cautions(dynamics):
    return " ".join(dynamics.input_cautions())


def test_a_description_does_not_make_an_asset_a_total(saved):
    text = "name,kind,spot,vol\nA,Price,50,10%\nB,Total return,50,20%\nC,Price,50,30%\n"
    dynamics = BlackScholes(table=saved(text))
    assert (dynamics.names, cautions(dynamics)) == (("A", "B", "C"), "")


@pytest.mark.parametrize(
    "row", ["Total,100,", "Total,100,30%", "Grand total,100,15%", "Average,50,15%"]
)
def test_a_total_is_left_out_and_reported(saved, row):
    dynamics = BlackScholes(table=saved(PAIR + row))
    assert dynamics.spot == (40, 60)
    assert f"left out line 4, '{row.split(',')[0]}'" in cautions(dynamics)


def test_subtotals_and_a_total_on_top_are_left_out(saved):
    text = "name,spot,vol\nTotal,105,\nA,40,0.1\nB,60,0.2\nSubtotal,100,\nC,5,0.3\nSubtotal,5,\n"
    assert BlackScholes(table=saved(text)).spot == (40, 60, 5)


@pytest.mark.parametrize(
    ("row", "names", "spots", "expected"),
    [
        ("Total,100,25%", None, (40, 60, 100), "read line 4, 'Total', as an asset"),
        ("Total,100,25%", ["A", "B"], (40, 60), "left out row Total, not among"),
        ("Total,100,30%", ["Total", "A", "B"], (100, 40, 60), None),
        ("Total,55,25%", None, (40, 60, 55), None),
    ],
)
def test_an_asset_may_be_named_total(saved, row, names, spots, expected):
    dynamics = BlackScholes(table=saved(PAIR + row), names=names)
    assert dynamics.spot == spots
    assert expected in cautions(dynamics) if expected else not cautions(dynamics)


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        ("name,spot\nA,40\nB,60\nTotal,100\n", ["A", "B", "Total"], [[40, 60, 100]]),
        ("book,kind,spot\nA,Price,50\nB,Total return,50\n", [], [[50], [50]]),
    ],
)
def test_spots_that_only_look_like_totals_are_kept(saved, text, names, expected):
    spots, found = read_spots(saved(text), len(expected[0]), names, ())
    assert (spots.tolist(), found) == (expected, [])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (PAIR + "# C,80,30%\n", "left out the numbers on line 4, marked by #"),
        (PAIR + "#C,80,30%\n", "did not take line 4 for a comment"),
        ("C,80,30%\n" + PAIR, "left out the numbers on line 1, above the data"),
        ("name,spot,vol,Div Yld\nA,40,10%,4%\nB,60,20%,\n", "ignored the column 'Div Yld'"),
        ("name,spot,vol,repo\nA,40,10%,35 bp\nB,60,20%,n/a\n", "ignored the column 'repo'"),
        ("name,,spot,vol\nA,7,40,10%\nB,9,60,20%\n", "ignored the column number 2"),
    ],
)
def test_what_a_table_leaves_out_is_reported(saved, text, expected):
    assert expected in cautions(BlackScholes(table=saved(text)))


def test_a_column_that_a_key_overrides_is_reported(saved):
    dynamics = BlackScholes(table=saved(PAIR), volatility=0.3)
    assert "column for volatility, since dynamics.volatility is set" in cautions(dynamics)


def test_routine_things_are_not_reported(saved):
    text = (
        "Market,2026\n# Closing prices of 18 December\n\n,name,currency,date,spot,vol\n"
        "0,A,EUR,2026-12-18,40,10%\n,,,\n1,B,EUR,2026-12-18,60,20%\n"
    )
    dynamics = BlackScholes(table=saved(text))
    assert (dynamics.spot, cautions(dynamics)) == ((40, 60), "")


def test_rows_that_names_do_not_pick_take_one_line(saved):
    table = saved("name,spot\n" + "".join(f"S{i},{i + 1}\n" for i in range(30)), "table.csv")
    matrix = saved(",S0,S1,X\nS0,1\nS1,0.5,1\nX,0.3,0.4,1\n")
    dynamics = BlackScholes(table=table, correlation=matrix, names=["S1", "S0"], volatility=0.2)
    of_table, of_matrix = dynamics.input_cautions()
    assert "left out rows S2, S3, S4, S5, S6 and 23 more" in of_table
    assert "left out row X," in of_matrix
    assert (
        "left out row X," in read_spots(saved("n,spot\nA,1\nX,2\nB,3\n"), 2, ["A", "B"], ())[1][0]
    )


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("time,80,120\n0,0.3,0.2\n# 0.5,0.3,0.2\n1,0.3,0.2\n", 3),
        ("time,vol\n0,n/a\n1,0.3\n", 2),
        ("SPOT,0.2\n1,0.3\n", 1),
    ],
)
def test_what_a_surface_leaves_out_is_reported_once(saved, text, line):
    (caution,) = LocalVolatility(spot=100, surface=[saved(text)] * 2).input_cautions()
    assert caution.startswith("dynamics.surface: ")
    assert f"left out the numbers on line {line}" in caution


def test_cautions_about_every_file_reach_the_job(saved):
    files = {
        "table": "name,spot\nA,90\nB,110\n# C,100\n",
        "correlation": "1,0.5\n0.5,1\n# 0.3,0.3\n",
        "surface": "0,0.2\n# 1,0.3\n",
    }
    keys = [f"dynamics.{key}={saved(text, f'{key}.csv')}" for key, text in files.items()]
    job = job_of(["dynamics=local_volatility", *keys])
    reported = [each.partition(":")[0] for each in job.problem.cautions() if "marked by #" in each]
    assert sorted(reported) == sorted(f"dynamics.{key}" for key in files)


def test_a_table_that_changes_is_read_again(saved):
    assert BlackScholes(table=saved(PAIR)).spot == (40, 60)
    assert BlackScholes(table=saved(PAIR.replace("40", "41"))).spot == (41, 60)
