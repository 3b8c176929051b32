"""A file that is too large is refused with the limit that it passes."""

import pytest
from helpers import spots_in, straddle

from bsde_cli import BlackScholes, InputError, Linear, LocalVolatility
from bsde_cli.resolve.files import with_files_read
from bsde_cli.spec.dynamics.base import MAX_ASSETS

READERS = {
    "table": lambda path: with_files_read(BlackScholes(table=path, volatility=0.2)),
    "correlation": lambda path: with_files_read(
        BlackScholes(spot=1, volatility=0.2, correlation=path)
    ),
    "surface": lambda path: with_files_read(LocalVolatility(spot=1, surface=path)),
    "quotes": lambda path: with_files_read(LocalVolatility(spot=1, quotes=path)),
    "curve": lambda path: straddle(generator=Linear(rate=path)),
    "dividends": lambda path: with_files_read(BlackScholes(spot=1, volatility=0.2, payouts=path)),
    "spots": spots_in,
}


@pytest.mark.parametrize(
    ("kind", "rows", "columns", "expected"),
    [
        ("table", 50_100, 1, "50,000 rows, which is the limit for a table of assets"),
        ("table", 300_000, 1, "50,000 rows"),
        ("table", 1, 1_100, "1,000 columns"),
        ("correlation", MAX_ASSETS + 100, 1, f"{MAX_ASSETS:,} rows"),
        ("correlation", 1, MAX_ASSETS + 100, f"{MAX_ASSETS:,} columns"),
        ("surface", 10_100, 2, "10,000 rows"),
        ("surface", 600, 1_000, "500,000 cells"),
        ("quotes", 200_100, 1, "200,000 rows"),
        ("curve", 200_100, 1, "200,000 rows"),
        ("dividends", 50_100, 1, "50,000 rows"),
        ("spots", 1_000_100, 1, "1,000,000 rows"),
        ("spots", 1, 10_100, "10,000 columns"),
        ("spots", 1, 600_000, "10,000 columns"),
        ("spots", 3_000_000, 0, "limit of 2,097,152 lines"),
    ],
)
def test_the_limit_is_named(saved, kind, rows, columns, expected):
    path = saved("spot\n" + (";".join("1" * columns) + "\n") * rows)
    with pytest.raises(InputError, match=expected):
        READERS[kind](path)


def test_a_workbook_has_the_same_limits(saved):
    def edit(sheet):
        sheet["XFD2"] = 1

    with pytest.raises(InputError, match="more than 1,000 columns"):
        READERS["table"](saved([["spot"], [1]], edit=edit))


def test_a_table_may_hold_more_assets_than_a_job(saved):
    path = saved("name,spot\n" + "".join(f"S{i},{i + 1}\n" for i in range(MAX_ASSETS + 1)))
    with pytest.raises(
        InputError, match=r"limit for a job is 5,000; pick some with dynamics\.names"
    ):
        with_files_read(BlackScholes(table=path, volatility=0.2))
    assert with_files_read(BlackScholes(table=path, volatility=0.2, names=["S5000"])).spot == (
        5001,
    )
