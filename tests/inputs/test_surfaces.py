"""Volatilities by time and level, in the layouts that people save."""

import numpy as np
import pytest
from helpers import advice, problem_of
from hypothesis import given, settings
from hypothesis import strategies as st

from bsde_cli import InputError, LocalVolatility
from bsde_cli.resolve.files import with_files_read

VOLATILITIES = [[0.35, 0.22, 0.19], [0.3, 0.25, 0.21]]
ROWS = [
    (t, k, v)
    for t, row in zip((0.5, 2), VOLATILITIES, strict=True)
    for k, v in zip((40, 50, 60), row, strict=True)
]


def lines(header, row):
    return "\n".join([header, *(row(*each) for each in reversed(ROWS))])


def surface(given, spot=50):
    return with_files_read(LocalVolatility(spot=spot, surface=given)).surface


def read(saved, content, spot=50, **fields):
    market = with_files_read(LocalVolatility(spot=spot, surface=saved(content), **fields))
    return market.surface, list(market.file_notes.cautions)


@pytest.mark.parametrize(
    "content",
    [
        "time,40,50,60\n0.5,0.35,0.22,0.19\n2,0.3,0.25,0.21\n",
        "strike,0.5,2\n40,0.35,0.3\n50,0.22,0.25\n60,0.19,0.21\n",
        ",0.5,2\n40,0.35,0.3\n50,0.22,0.25\n60,0.19,0.21\n",
        "Our surface\nK;2Y;6 months\n60;21,0;19,0\n50;25,0;22,0\n40;30,0;35,0\nSource: the desk\n",
        "months,80%,ATM,120%\n6,35%,22%,19%\n24,30%,25%,21%\n",
        "6M,2Y,strike,source\n0.35,0.3,40,us\n0.22,0.25,50,us\n0.19,0.21,60,them\n",
        "moneyness,6M,2Y\n0.8,0.35,0.3\n1,0.22,0.25\n1.2,0.19,0.21\n",
        [["expiry \\ strike", 40, 50, 60], ["6M", 35, 22, 19], ["2Y", 30, 25, 21]],
        lines("time,spot,vol", lambda t, k, v: f"{t},{k},{v}"),
        lines("Local vol (%)\tStrike\tYears", lambda t, k, v: f"{100 * v}\t{k}\t{t}"),
        lines(",maturity,K/S,sigma", lambda t, k, v: f"a,{t},{k / 50},{v}"),
    ],
)
def test_one_surface_in_many_layouts(saved, content):
    surface, cautions = read(saved, content)
    assert (surface.times, surface.spots, cautions) == ((0.5, 2), (40, 50, 60), [])
    assert np.array(surface.volatilities) == pytest.approx(np.array(VOLATILITIES))


@pytest.mark.parametrize("content", ["days,vol\n73,0.2\n365,0.3\n", "strike,73,365\n50,0.2,0.3\n"])
def test_days_must_be_called_so(saved, content):
    path = saved(content)
    given = path if "days" in content else advice("may be days or months", surface, path)[0]
    assert surface(given).times == pytest.approx((0.2, 1))


@pytest.mark.parametrize(
    ("corner", "spot", "lowest"),
    [
        ("time", 125, None),
        ("strike", 5000, None),
        ("time", 5000, 4000),
        ("time", 100, 80),
        ("strike", 125, 80),
    ],
)
def test_levels_that_may_be_moneyness_are_refused(saved, corner, spot, lowest):
    content = f"expiry \\ {corner},80,100,130\n1,0.3,0.2,0.2\n"
    if lowest:
        assert read(saved, content, spot)[0].spots[0] == lowest
    else:
        with pytest.raises(InputError, match=r"dynamics\.strikes=absolute"):
            read(saved, content, spot)


@pytest.mark.parametrize(
    ("content", "spot"),
    [("spot,40,50,60\n0.1,0.3,0.2,0.2\n", 50), (",0.5,1,2\n1,0.1,0.1,0.1\n1.2,0.1,0.1,0.1\n", 1)],
)
def test_a_grid_that_may_run_either_way_is_refused(saved, content, spot):
    down, _ = advice("either edge", lambda given: surface(given, spot), saved(content))
    assert len(surface(down, spot).spots) == 3


@pytest.mark.parametrize("cells", ["2.8,2.5", "30,0.3", "1.2,1.3"])
def test_volatilities_between_the_two_units_are_refused(saved, cells):
    percent, *_ = advice("has no unit", surface, saved(f"time,40,60\n1,{cells}\n"))
    assert surface(percent).volatilities[0] == pytest.approx(
        np.array(cells.split(","), float) / 100
    )


def test_the_key_settles_what_the_headings_leave_open(saved):
    content = "time,80,100,130\n1,0.3,0.2,0.2\n"
    for strikes, lowest in (("absolute", 80), ("moneyness", 100)):
        surface, cautions = read(saved, content, 125, strikes=strikes)
        assert (surface.spots[0], cautions) == (lowest, [])


@settings(max_examples=6)
@given(st.lists(st.integers(30, 2500), min_size=2, max_size=2), st.sampled_from(["", "%"]))
def test_volatilities_in_points_can_be_saved_with_a_run(tmp_path_factory, tenths, sign):
    bid, ask = (f"{each / 10}{sign}" for each in sorted(tenths))
    path = tmp_path_factory.mktemp("surface") / "points.csv"
    path.write_text(f"years,bid vol,ask vol\n1,{bid},{ask}\n")
    market = problem_of(f"dynamics=local_volatility dynamics.surface={path}").dynamics
    assert market.volatility_of_each() == pytest.approx([sum(tenths) / 2000])


def test_a_gap_is_filled_from_its_neighbours(saved):
    surface, (caution,) = read(saved, "time,40,50,60\n0.5,0.3,-,0.2\n2,0.3,0.25,\n")
    assert surface.volatilities == ((0.3, 0.25, 0.2), (0.3, 0.25, 0.25))
    assert "filled 2 gap(s) on lines 2, 3" in caution


@pytest.mark.parametrize(
    "content",
    [
        "name,time,90%,110%\nB,1,0.3,0.2\nA,1,0.5,0.4\nC,1,0.1,0.1\n",
        "time,moneyness,vol,ticker\n1,0.9,0.3,B\n1,1.1,0.2,B\n1,0.9,0.5,A\n1,1.1,0.4,A\n1,1,0.1,C\n",
    ],
)
def test_several_assets_in_one_file(saved, content):
    market = with_files_read(
        LocalVolatility(names=["A", "B"], spot=[10, 200], surface=saved(content))
    )
    assert [each.spots for each in market.surface] == [(9, 11), (180, 220)]
    assert market.volatility_of_each() == pytest.approx([0.45, 0.25])
    assert "left out the asset C" in market.file_notes.remarks[0]
    assert with_files_read(LocalVolatility(spot=10, surface=saved(content))).names == (
        "B",
        "A",
        "C",
    )
    assert advice("in which order", lambda e: surface(e, [200, 10, 1]), saved(content)) == [
        ["B", "A", "C"]
    ]


@pytest.mark.parametrize(
    ("content", "fields", "expected"),
    [
        ("time,delta,vol\n1,0.25,0.2\n", {}, "levels by delta"),
        ("time,forward moneyness,vol\n1,0.9,0.2\n", {}, "logarithm or forward"),
        ("By forward moneyness\ntime,0.9,1.1\n1,0.3,0.2\n", {}, "logarithm or forward"),
        ("tenor,10D,25D\n1Y,0.2,0.2\n", {}, "is not a number"),
        ("time,strike,vol\n1,50,0.2\n1,50,0.3\n", {}, "line 3: has a second figure"),
        ("By % moneyness\ntime,90,110\n1,0.3,0.2\n", {}, "0.3 has no unit"),
        ("time,40,about 60\n1,0.3,0.2\n", {}, "no key reads the column 'about 60'"),
        ("a,b,c\n0.5,40,0.3\n1,50,0.2\n", {}, "or a grid"),
        ("strike,vol\n50,0.2\n", {}, "has no column for time"),
        ("time,90%,110%\n1,0.3,0.2\n", {"strikes": "absolute"}, "its headings say moneyness"),
        ("name,time,vol\nA,1,0.2\n", {"names": ["X"]}, "is for A, and not for X"),
        ("name,time,vol\nA,1,0.2\nB,1,0.3\n", {"names": ["X"]}, "X, of dynamics.names, is nowhere"),
    ],
)
def test_refusals(saved, content, fields, expected):
    with pytest.raises(InputError, match=rf"^dynamics\.surface: .*{expected}"):
        read(saved, content, **fields)
