"""Names are matched with a file's labels, and never silently by position."""

import pytest
from helpers import advice, spots_in

from bsde_cli import BlackScholes, InputError
from bsde_cli.resolve.files import with_files_read

MATRIX = ",C,B,A\nC,1,0.4,0.3\nB,0.4,1,0.5\nA,0.3,0.5,1\n"


def cautions(dynamics):
    return " ".join(dynamics.file_notes.cautions)


@pytest.mark.parametrize(
    "text",
    [
        "Stock,spot\nA,70\nB,90\nC,110\n",
        "sector,spot,RIC\nOil,70,a\nGas,90,b\nOil,110,c\n",
        "name,ticker,spot\nAlpha,A,70\nBeta,B,90\nGamma,C,110\n",
    ],
)
def test_names_are_found_under_any_heading(saved, text):
    dynamics = with_files_read(
        BlackScholes(table=saved(text), names=["C", "B", "A"], volatility=0.2)
    )
    assert (dynamics.spot, cautions(dynamics)) == ((110, 90, 70), "")


def test_a_column_with_only_some_of_the_names_is_refused(saved):
    with pytest.raises(InputError, match=r"Z, of dynamics\.names, is nowhere"):
        with_files_read(
            BlackScholes(table=saved("Stock,spot\nA,70\nB,90\n"), names=["B", "Z"], volatility=0.2)
        )


@pytest.mark.parametrize("text", ["Stock,spot\nA,70\nB,90\n", "spot,Firm\n70,A\n90,B\n"])
def test_labels_are_never_matched_with_other_names_by_position(saved, text):
    with pytest.raises(
        InputError, match=r"X, of dynamics\.names, is nowhere among its labels A, B"
    ):
        with_files_read(BlackScholes(table=saved(text), names=["X", "Y"], volatility=0.2))


def test_a_column_of_labels_gives_the_names(saved):
    table = saved("Firm,spot\nA,70\nB,90\nC,110\n", "table.csv")
    dynamics = with_files_read(BlackScholes(table=table, volatility=0.2, correlation=saved(MATRIX)))
    assert (dynamics.names, dynamics.correlation[0]) == (("A", "B", "C"), (1, 0.5, 0.3))
    assert cautions(dynamics) == ""


def test_an_asset_without_a_name_is_refused(saved):
    with pytest.raises(InputError, match=r"input\.csv, line 3: the cell under 'name' is empty"):
        with_files_read(BlackScholes(table=saved("name,spot\nA,70\n,90\n"), volatility=0.2))


def test_the_user_pairs_other_names_with_a_matrixs_labels(saved):
    def market(matrix):
        return with_files_read(
            BlackScholes(
                names=["Gamma", "Beta", "Alpha"], spot=1, volatility=0.2, correlation=matrix
            )
        )

    (paired,) = advice("Gamma, of dynamics.names, is nowhere", market, saved(MATRIX))
    assert market(paired).correlation[0] == (1, 0.4, 0.3)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1,0.4,0.3,C\n0.4,1,0.5,B\n0.3,0.5,1,A\n", ["A", "B", "C"]),
        (",A,B,C,note\nC,0.3,0.4,1,x\nB,0.5,1,0.4,y\nA,1,0.5,0.3,z\n", ["A", "B", "C"]),
        ("C,Oil,1,0.4,0.3\nB,Gas,0.4,1,0.5\nA,Oil,0.3,0.5,1\n", ["A", "B", "C"]),
        (",1,2,3\n1,1,0.4,0.3\n2,0.4,1,0.5\n3,0.3,0.5,1\n", [3, 2, 1]),
        ("code,0700,0005,0011\n0700,1\n0005,0.4,1\n0011,0.3,0.5,1\n", ["0011", 5, "0700"]),
    ],
)
def test_a_matrix_is_ordered_by_whichever_column_holds_the_names(saved, text, names):
    dynamics = with_files_read(
        BlackScholes(spot=1, volatility=0.2, correlation=saved(text), names=names)
    )
    assert (dynamics.correlation[0], cautions(dynamics)) == ((1, 0.5, 0.3), "")


def test_a_matrix_that_is_partly_labelled_is_refused(saved):
    with pytest.raises(InputError, match="is nowhere"):
        with_files_read(
            BlackScholes(
                spot=1, volatility=0.2, correlation=saved("B,1,0.4\n,0.4,1\n"), names=["A", "B"]
            )
        )


def padded(sheet):
    for cell in sheet["A"]:
        cell.number_format = "0000"


@pytest.mark.parametrize(
    "content",
    [
        "name,spot\n0700,300\n0005,60\n",
        "Code,spot\n0700,300\n0005,60\n",
        [["name", "spot"], ["0700", 300], ["0005", 60]],
        [["name", "spot"], [700, 300], [5, 60]],
    ],
)
def test_codes_keep_their_zeros(saved, content):
    assert with_files_read(
        BlackScholes(table=saved(content, edit=padded), volatility=0.2)
    ).names == ("0700", "0005")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Code,spot\n700,300\n5,60\n", ["0005", "0700"]),
        ("name,spot\n0700,300\n0005,60\n", [5, 700]),
        ("name,spot\n05,300\n005,60\n", ["005", "05"]),
    ],
)
def test_zeros_count_only_where_they_tell_codes_apart(saved, text, names):
    assert with_files_read(BlackScholes(table=saved(text), names=names, volatility=0.2)).spot == (
        60,
        300,
    )


def test_two_names_cannot_take_one_row(saved):
    with pytest.raises(InputError, match=r"5 and 05, of dynamics\.names, match one label"):
        with_files_read(
            BlackScholes(table=saved("name,spot\n5,60\n"), names=["5", "05"], volatility=0.2)
        )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("700,5\n300,60\n", [[60, 300]]),
        ("5,300\n6,310\n", [[5, 300], [6, 310]]),
        ("code,currency,spot\n0700,HKD,300\n0005,HKD,60\n", [[60, 300]]),
        ("spot,code\n300,700\n60,5\n", [[60, 300]]),
    ],
)
def test_spots_are_matched_by_code(saved, text, expected):
    assert spots_in(saved(text), 2, ["0005", "0700"]) == expected


def test_spots_with_the_assets_down_are_not_read_across(saved):
    with pytest.raises(InputError, match="names label its rows"):
        spots_in(saved("name,spot_1,spot_2\nB,1,2\nA,3,4\n"), 2, ["A", "B"])


def test_one_asset_takes_its_own_rows(saved):
    assert spots_in(saved("name,spot\nA,70\nB,90\nA,75\n"), 1, ["A"]) == [[70], [75]]


def test_numbered_spots_are_put_in_order(saved):
    assert spots_in(saved("id,spot_2,Spot 1\n7,90,70\n"), 2) == [[70, 90]]
