"""Matrices, tables of assets, spots and surfaces, as people bring them."""

import numpy as np
import pytest
from helpers import problem_of
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import BlackScholes, InputError, LocalVolatility
from bsde_cli.cli.price import file_spots
from bsde_cli.resolve.files import with_files_read

MATRIX = ((1, 0.5, 0.3), (0.5, 1, 0.4), (0.3, 0.4, 1))
NAMES = ["AAA", "BBB", "CCC"]
# Rounded from a valid matrix, it has the eigenvalue -0.002.
ROUNDED = [[1, 0.9, 0.9], [0.9, 1, 0.61], [0.9, 0.61, 1]]


def market(**fields):
    return with_files_read(BlackScholes(**{"spot": 100, "volatility": 0.2} | fields))


@pytest.mark.parametrize(
    "content",
    [
        "\ufeff,AAA,BBB,CCC\nAAA,1,,\nBBB,0.5,1,\nCCC,0.3,0.4,1\n",
        ",AAA,BBB,CCC\nAAA,1,0.5,0.3\nBBB,,1,0.4\nCCC,,,1\n",
        "1 0.5 0.3\n1 0.4\n1\n",
        ",CCC,AAA,BBB\nAAA,0.3,1,0.5\nBBB,0.4,0.5,1\nCCC,1,0.3,0.4\n",
        [["Correlations"], [], [None, *NAMES], ["AAA", 1], ["BBB", 0.5, 1], ["CCC", 0.3, 0.4, 1]],
    ],
)
def test_triangles_orders_and_workbooks(saved, content):
    assert market(correlation=saved(content)).correlation == MATRIX


@given(st.permutations(range(3)), st.integers(2, 3))
def test_names_pick_and_order_a_matrix(tmp_path_factory, order, count):
    path = tmp_path_factory.mktemp("files") / "c.csv"
    path.write_text(",AAA,BBB,CCC\nAAA,1,,\nBBB,0.5,1,\nCCC,0.3,0.4,1\n")
    picked = order[:count]
    found = market(correlation=path, names=[NAMES[i] for i in picked]).correlation
    assert np.array_equal(found, np.array(MATRIX)[np.ix_(picked, picked)])


def test_a_missing_name_is_refused(saved):
    with pytest.raises(InputError, match=r"ZZZ, of dynamics\.names, is nowhere"):
        market(correlation=saved(",a,b\na,1,0.2\nb,0.2,1\n"), names=["a", "ZZZ"])


def test_rounding_is_repaired_with_a_warning():
    dynamics = market(correlation=ROUNDED)
    change = np.abs(np.subtract(dynamics.correlation, ROUNDED)).max()
    assert 0 < change < 0.01
    assert np.linalg.eigvalsh(dynamics.correlation)[0] > 0
    (caution,) = dynamics.file_notes.cautions
    assert f"the largest change is {change:.2g}" in caution


def test_more_is_repaired_only_on_request():
    given = [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
    with pytest.raises(InputError, match="repair_correlation=true"):
        market(correlation=given)
    # The example in Higham (2002).
    repaired = market(correlation=given, repair_correlation=True).correlation
    assert repaired[0][1:] == pytest.approx([0.7607, 0.1573], abs=3e-4)


@pytest.mark.parametrize(
    "content",
    [
        "name,spot,volatility,dividend\nAAA,80,20%,0\nBBB,100,25%,2%\nCCC,120,35%,1%\n",
        "Book\nTicker;Vol (%);Price;Dividend\nAAA;20;80;0\nBBB;25;100;0,02\nCCC;35;120;0,01\n"
        "Total;;300;\n",
        [
            ["name", "spot", "volatility", "dividend"],
            *zip(NAMES, [80, 100, 120], [0.2, 0.25, 0.35], [0, 0.02, 0.01], strict=True),
        ],
    ],
)
def test_a_table_of_assets(saved, content):
    dynamics = with_files_read(BlackScholes(table=saved(content)))
    assert list(dynamics.names) == NAMES
    assert dynamics.spot == (80, 100, 120)
    assert (dynamics.volatility, dynamics.dividend) == ((0.2, 0.25, 0.35), (0, 0.02, 0.01))


def test_files_that_disagree_on_order_are_matched_by_name(saved):
    table = saved("name,spot,volatility\nCCC,1,0.2\nAAA,2,0.2\nBBB,3,0.2\n", "table.csv")
    matrix = saved(",AAA,BBB,CCC\nAAA,1,,\nBBB,0.5,1,\nCCC,0.3,0.4,1\n")
    dynamics = with_files_read(BlackScholes(table=table, correlation=matrix))
    assert dynamics.correlation[0] == (1, 0.3, 0.4)


@pytest.mark.parametrize(
    ("content", "names", "expected"),
    [
        ("CCC,AAA,BBB\n120,80,100\n", NAMES, [[80, 100, 120]]),
        ("name,spot\nCCC,120\nAAA,80\nBBB,100\n", NAMES, [[80, 100, 120]]),
        ([["CCC", "AAA", "BBB"], [120, 80, 100]], NAMES, [[80, 100, 120]]),
        ('spot,comment\n95.25,"first\nsecond"\n101.5,plain\n', None, [[95.25], [101.5]]),
        ("book,spot\nA,95.25\nB,101.5\nTotal,196.75\n", None, [[95.25], [101.5]]),
        ("book,spot\nShell,30\nTotal,55\n", None, [[30], [55]]),
    ],
)
def test_spots(saved, content, names, expected):
    assert file_spots(str(saved(content)), market(names=names)).tolist() == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("time,60,100,140\n0,0.4,0.25,0.2\n1,0.48,0.3,0.24\n", [0.44, 0.3575, 0.22]),
        ("Surface\n;140;100;60\n0;20%;25%;40%\n1;24%;30%;48%\n", [0.44, 0.3575, 0.22]),
        ([["time", 60, 100, 140], [0, 0.4, 0.25, 0.2], [1, 0.48, 0.3, 0.24]], [0.44, 0.3575, 0.22]),
        ("time,volatility\n0,0.2\n1,0.3\n", [0.25] * 3),
    ],
)
def test_a_surface_is_linear_between_its_nodes_and_flat_beyond(saved, content, expected):
    (surface,) = with_files_read(LocalVolatility(spot=100, surface=saved(content))).surfaces
    assert [surface.at(0.5, spot) for spot in (10, 80, 500)] == pytest.approx(expected)


def test_a_percent_sign_settles_what_a_bare_number_leaves_in_doubt():
    assert market(volatility="500%").volatility == 5
    assert problem_of("dynamics.volatility=2.5").dynamics.volatility == 2.5
    with pytest.raises(InputError, match=r"dynamics\.volatility: 2\.5 may be a percentage"):
        problem_of("dynamics.volatility=2.5 dynamics.names=[A]")
