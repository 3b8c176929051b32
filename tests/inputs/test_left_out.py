"""Nothing that could change a number is left out of a table of assets unasked."""

import pytest
from helpers import advice, spots_in

from bsde_cli import BlackScholes, Brownian, InputError
from bsde_cli.resolve.files import with_files_read

PAIR = "name,spot,volatility\nA,40,10%\nB,60,20%\n"


def market(table):
    return with_files_read(BlackScholes(table=table))


def notes(dynamics):
    assert not dynamics.file_notes.cautions
    return " ".join(dynamics.file_notes.remarks)


def test_a_description_does_not_make_an_asset_a_total(saved):
    text = "name,kind,spot,vol\nA,Price,50,10%\nB,Total return,50,20%\nC,Price,50,30%\n"
    assert market(saved(text)).names == ("A", "B", "C")


@pytest.mark.parametrize(
    "row", ["Total,100,", "Total,100,30%", "Grand total,100,15%", "Average,50,15%"]
)
def test_a_total_is_left_out_and_logged(saved, row):
    dynamics = market(saved(PAIR + row))
    assert dynamics.spot == (40, 60)
    assert "left out totals on line 4" in notes(dynamics)


def test_subtotals_and_a_total_on_top_are_left_out(saved):
    text = "name,spot,vol\nTotal,105,\nA,40,0.1\nB,60,0.2\nSubtotal,100,\nC,5,0.3\nSubtotal,5,\n"
    assert market(saved(text)).spot == (40, 60, 5)


def test_an_asset_may_be_named_total(saved):
    assert market(saved(PAIR + "Total,55,25%")).spot == (40, 60, 55)
    path = saved(PAIR + "Total,100,25%")
    (names,) = advice("may be an asset, or may sum up", market, path)
    assert with_files_read(BlackScholes(table=path, names=names)).spot == (40, 60)
    assert with_files_read(BlackScholes(table=path, names=["Total", *names])).spot == (100, 40, 60)


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        ("name,spot\nA,40\nB,60\nTotal,100\n", ["A", "B", "Total"], [[40, 60, 100]]),
        ("book,kind,spot\nA,Price,50\nB,Total return,50\n", [], [[50], [50]]),
    ],
)
def test_spots_that_only_look_like_totals_are_kept(saved, text, names, expected):
    assert spots_in(saved(text), len(expected[0]), names) == expected


@pytest.mark.parametrize("heading", ["Payout", "", "Rendite (12 M)", "1"])
def test_an_unknown_column_of_numbers_must_be_named_or_ignored(saved, heading):
    path = saved(f"name,{heading},spot,vol\nA,400 bp,40,10%\nB,2%,60,20%\n")
    named, ignored = advice("no key reads the column", market, path)
    assert (market(named).dividend, market(ignored).dividend) == ((0.04, 0.02), 0)


@pytest.mark.parametrize("row", ["C,80,", "C,,30%", "C,80,n/a", "C Inc"])
def test_a_gap_is_refused_unless_its_asset_is_not_picked(saved, row):
    with pytest.raises(InputError, match="line 4"):
        market(path := saved(PAIR + row))
    assert with_files_read(BlackScholes(table=path, names=["B"])).spot == (60,)


@pytest.mark.parametrize(
    ("cells", "expected"), [("24%,0.5", 0.005), ("0.24,0.5", 0.005), ("24,0.2", 0.002)]
)
def test_each_column_has_its_own_unit(saved, cells, expected):
    path = saved(f"name,price,implied_vol,div_yield\nA,84,{cells}\n")
    dynamics = market(advice("the dividend .* has no unit", market, path)[0])
    assert (dynamics.volatility, dynamics.dividend) == ((0.24,), (expected,))


def test_a_normal_volatility_is_no_percentage(saved):
    assert with_files_read(Brownian(table=saved("spot,volatility\n100,20\n"))).volatility == (20,)


def test_a_column_that_a_key_overrides_is_reported(saved):
    (caution,) = with_files_read(
        BlackScholes(table=saved(PAIR), volatility=0.3)
    ).file_notes.cautions
    assert "column for volatility, since dynamics.volatility is set" in caution


def test_routine_things_need_no_warning(saved):
    text = (
        "Market,2026\n# Closing prices of 18 December\n\n,name,currency,date,spot,vol\n"
        "0,A,EUR,2026-12-18,40,10%\n,,,\n1,B,EUR,2026-12-18,60,20%\n# 2,C,EUR,2026-12-18,1,1%\n"
    )
    dynamics = market(saved(text))
    assert dynamics.spot == (40, 60)
    assert "left out the columns 'currency', 'date'" in notes(dynamics)


def test_rows_that_names_do_not_pick_take_one_line(saved):
    table = saved("name,spot\n" + "".join(f"S{i},{i + 1}\n" for i in range(30)))
    dynamics = with_files_read(BlackScholes(table=table, names=["S1", "S0"], volatility=0.2))
    assert "left out the assets S2, S3, S4, S5, S6 and 23 more" in notes(dynamics)


def test_a_table_that_changes_is_read_again(saved):
    assert market(saved(PAIR)).spot == (40, 60)
    assert market(saved(PAIR.replace("40", "41"))).spot == (41, 60)
