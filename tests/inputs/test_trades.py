"""A book of trades reads the same however it is saved, or is refused with the trade's name."""

import csv
import random
import time
from datetime import date, timedelta

import pytest
import yaml
from openpyxl import Workbook

from bsde_cli.inputs.limits import TRADES
from bsde_cli.inputs.trades import read_trades
from bsde_cli.support.errors import InputError

KNOWN = (
    *("name", "type", "quantity", "asset", "assets", "strike", "maturity", "exercise"),
    *("underlying", "weights", "initial_levels", "legs", "barrier", "barrier.kind"),
    *("barrier.level", "barrier.dates", "barrier.rebate", "barrier.start", "barrier.end"),
    *("averaging.dates", "averaging.kind", "averaging.of", "notional", "dates", "coupon"),
    *("memory", "issuer_call", "call_from", "knock_in_level", "payment_lag", "start", "pays"),
)


@pytest.fixture
def read(tmp_path):
    def reading(text, suffix="csv"):
        (path := tmp_path / f"book.{suffix}").write_text(text, encoding="utf-8")
        return read_trades(path, KNOWN)

    return reading


def fields(trades):
    return [{key: value for key, value in each.items() if key != "line"} for each in trades]


def typed(value):
    """It tells 4 from 4.0 and 1 from True, and a plain type from its subclass."""
    if isinstance(value, dict):
        return {key: typed(each) for key, each in value.items()}
    return [typed(each) for each in value] if isinstance(value, list) else (type(value), value)


def test_a_plain_book(read):
    trades, cautions, (remark,) = read("name,type,strike,maturity\nA,call,1,2Y\n\nB,put,,0.5\n")
    assert trades == [
        {"name": "A", "type": "call", "strike": 1, "maturity": "2Y", "line": 2},
        {"name": "B", "type": "put", "maturity": 0.5, "line": 4},
    ]
    assert cautions == []
    assert remark.endswith("book.csv, with times as tenors and years")


@pytest.mark.parametrize(
    ("heading", "cell", "expected"),
    [
        ("Barrier Level", "120", {"barrier": {"level": 120}}),
        ("barrier", "120", {"barrier": {"level": 120}}),
        ("barrier_kind", "Up-and Out", {"barrier": {"kind": "up_and_out"}}),
        ("barrier", '"{kind:Up-and-in,end:6M}"', {"barrier": {"kind": "up_and_in", "end": "6M"}}),
        ("Ticker", "0700", {"asset": "0700"}),
        ("asset", "NA", {"asset": "NA"}),
        ("underlying", "AAA", {"asset": "AAA"}),
        ("underlying", "Geometric Mean", {"underlying": "geometric_mean"}),
        ("asset", '"[A,B]"', {"assets": ["A", "B"]}),
        ("assets", "A 0700", {"assets": ["A", "0700"]}),
        ("assets", "A US;B US", {"assets": ["A US", "B US"]}),
        ("assets", "A|B|C", {"assets": ["A", "B", "C"]}),
        ("assets", '"[NO,0700,1e3]"', {"assets": ["NO", "0700", "1e3"]}),
        ("Qty", "(2)", {"quantity": -2}),
        ("Qty", '"($1,200.50)"', {"quantity": -1200.5}),
        ("Strike (USD)", "$95", {"strike": 95}),
        ("strike", "-", {}),
        ("coupon", "2 %", {"coupon": "2%"}),
        ("Coupon (%)", "2.5", {"coupon": "2.5%"}),
        ("memory", "Yes", {"memory": True}),
        ("issuer_call", "FALSE", {"issuer_call": False}),
        ("issuer_call", '"[1,18M]"', {"issuer_call": [1, "18M"]}),
        ("exercise", "4.0", {"exercise": 4}),
        ("exercise", "American", {"exercise": "american"}),
        ("dates", "{every:3M}", {"dates": {"every": "3M"}}),
        ("weights", '"[0.5,50%]"', {"weights": [0.5, "50%"]}),
        ("legs", '"[{kind:call,strike:95}]"', {"legs": [{"kind": "call", "strike": 95}]}),
        ("payment_lag", "3BD", {"payment_lag": "3BD"}),
        ("initial_levels", "18.06.2026", {"initial_levels": "2026-06-18"}),
        ("Expiry Date", "18-Jun-27", {"maturity": "2027-06-18"}),
        ("expiry", "46556", {"maturity": "2027-06-18"}),
        ("maturity", "2 years", {"maturity": "2Y"}),
        ("Maturity (months)", "18", {"maturity": "18M"}),
        ("Buy/Sell", "S", {"quantity": -1}),
        ("position", "Short", {"quantity": -1}),
    ],
)
def test_a_cell(read, heading, cell, expected):
    trades, cautions, _ = read(f"Trade ID,Product,{heading}\n007,Digital Call,{cell}\n")
    assert typed(fields(trades)) == typed([{"name": "007", "type": "digital_call", **expected}])
    assert cautions == []


@pytest.mark.parametrize(
    ("headings", "cells", "fault"),
    [
        ("strike", "abc", "strike: 'abc' is not a number"),
        ("strike", "#N/A", "strike: holds the spreadsheet's error"),
        ("strike", "1e999", "'1e999' is not a finite number"),
        ("quantity", "-", "quantity: '-' is not a number"),
        ("quantity", '"1,000"', "'1,000' may hold a decimal mark"),
        ("maturity", "soon", "maturity: 'soon' must be years"),
        ("maturity", "5%", "maturity: '5%' must be years"),
        ("maturity", "03/04/2027", "maturity: '03/04/2027' may be"),
        ("start,maturity", "13/04/2027,04/13/2028", "maturity: some dates have the day first"),
        ("memory", "maybe", "memory: 'maybe' must be true"),
        ("dates,strike", "[1,2]", r"dates: '\[1' is not a whole list"),
        ("weights", '"[1,000]"', "weights: '000' has a leading zero"),
        ("side,quantity", "sell,-2", "side: 'sell' with the quantity -2"),
        ("side,quantity", "buy,-2", "side: 'buy' with the quantity -2"),
        ("direction", "up", "side: 'up' must be buy"),
        ("qty,units", "1,2", "units: quantity is given twice"),
        ("barrier,barrier.level", "{level:1},2", "barrier.level: barrier.level is given twice"),
    ],
)
def test_a_bad_cell_names_its_trade(read, headings, cells, fault):
    with pytest.raises(InputError, match=f"book.csv, line 3, trade T2: {fault}"):
        read(f"name,type,{headings}\nT1,put\nT2,call,{cells}\n")


def test_a_side_gives_the_sign(read):
    trades, _, (remark,) = read("name,Side,qty\nA,Buy,2\nB,SELL,3\nC,,-4\n")
    assert [each["quantity"] for each in trades] == [2, -3, -4]
    assert "'Side'" in remark
    with pytest.raises(InputError, match="'Client' says which trades are sold"):
        read("name,Client,qty\nA,Buy,2\nB,SELL,3\n")


def test_columns_share_the_order_of_dates_and_the_decimal_mark(read):
    trades, *_ = read("start;maturity;strike;qty\n03/04/2027;18/06/2028;1.250;0,5\n")
    assert fields(trades) == [
        {"start": "2027-04-03", "maturity": "2028-06-18", "strike": 1250, "quantity": 0.5}
    ]
    with pytest.raises(InputError, match="'0,5' may be one number or two"):
        read("name;dates\nA;[0,5]\n")


def test_a_ticker_may_look_like_a_pooling(read):
    trades, *_ = read("name,underlying\nA,AAA\nB,MAX\nC,max\n")
    assert [each.get("asset") for each in trades] == ["AAA", "MAX", None]


def test_all_that_is_left_out_is_reported(read):
    trades, cautions, _ = read(
        "Our book\nid,name,type,qty,Trader,,Status\n1,Total,call,2,Ann,x,live\n2,B,put,3\n"
        "Total,,,5\nSource: our desk, as of today\nAll figures are indicative\n```\n"
    )
    assert [each["name"] for each in trades] == ["Total", "B"]
    assert [each.partition(": ")[2] for each in cautions] == [
        "left out line 5, taken for a total.",
        "left out lines 6, 7, 8, taken for a footnote.",
        "ignored the columns 'id', 'Trader', without a heading, 'Status'.",
    ]


def test_a_guess_gets_a_caution(read):
    trades, cautions, _ = read("strike,maturity\nNaN,2\n1,180\n")
    assert fields(trades) == [{"maturity": "2D"}, {"strike": 1, "maturity": "180D"}]
    assert "took 'NaN' for no strike, on line 2" in cautions[0]
    assert "under 'maturity' as days" in cautions[1]


@pytest.mark.parametrize("heading", ["stirke", "barier level", "rebate", "Notional (m)", "tpye"])
def test_a_near_miss_is_refused(read, heading):
    with pytest.raises(InputError, match="did you mean"):
        read(f"name,asset,{heading}\nA,B,1\n")


def test_yaml_keeps_what_was_typed(read):
    trades, cautions, _ = read(
        "trades:\n- &first\n  name: 0700\n  asset: NO\n  strike: 0100\n  maturity: 60\n"
        "  dates: {every:3M}\n- <<: *first\n  name: 1.10\n  strike: ~\n  desk: x\n",
        "yml",
    )
    shared = {"asset": "NO", "maturity": 60, "dates": {"every": "3M"}}
    assert typed(trades) == typed(
        [{"name": "0700", "strike": 100, "line": 2} | shared, {"name": "1.10", "line": 8} | shared]
    )
    assert trades[0]["dates"] is not trades[1]["dates"]
    assert cautions[0].endswith("ignored the key 'desk'.")


BOMB = "- a0: &a0 [x, x]\n" + "".join(
    f"  a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(12)
)


@pytest.mark.parametrize(
    ("suffix", "text", "fault"),
    [
        ("csv", "", "needs a header"),
        ("csv", "name,type\n", "no row under the header"),
        ("csv", "name,type\n" + "A,call\n" * (TRADES.rows + 1), "more than 100,000 rows"),
        ("yaml", "- {name: A}\n" * (TRADES.rows + 1), "more than 100,000 rows"),
        ("yaml", "[" + "{}," * (TRADES.rows + 1) + "]", "more than 100,000 rows"),
        ("yaml", "", "has no trades"),
        ("yaml", "trades: []\nother: 1\n", "must hold a list of trades"),
        ("yaml", "- call\n", "item 1 must be a trade"),
        ("yaml", "- name: A\n  name: B\n", "line 2: name is given twice"),
        ("yaml", "- name: A\n  strike: 1:30\n", "line 1, trade A: strike: '1:30' is not a number"),
        ("yaml", "- name: A\n---\n- name: B\n", "second document"),
        ("yaml", "- name: [A\n", "not valid YAML"),
        ("yaml", "- &a {legs: *a}\n", "contains itself"),
        ("yaml", "[" * 30 + "]" * 30, "more than 20 levels"),
        ("yaml", BOMB, "stands for more than"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_quickly(read, suffix, text, fault):
    start = time.process_time()
    with pytest.raises(InputError, match=fault):
        read(text, suffix)
    assert time.process_time() - start < 5


def random_trade(rng, number):
    day = date(2027, 1, 1) + timedelta(rng.randrange(999))
    optional = {
        "quantity": rng.choice([-3, 1500, 0.25, -12.5]),
        "asset": rng.choice(["0700", "NO", "1e3", "BRK.B", "Société Générale"]),
        "assets": rng.sample(["0700", "NO", "AAA", "null"], 2),
        "maturity": rng.choice([2, 0.75, "18M", day.isoformat()]),
        "exercise": rng.choice([4, "american", [0.5, "1Y"], {"every": "3M"}]),
        "coupon": rng.choice(["2%", 0.02, ["1%", 0.02]]),
        "memory": rng.random() < 0.5,
        "legs": [{"kind": "put", "strike": rng.randrange(1, 200), "quantity": -1.5}],
        "barrier": {"kind": "up_and_out", "level": rng.choice([120, 130.5]), "end": "6M"},
    }
    kept = {key: value for key, value in optional.items() if rng.random() < 0.6}
    return {"name": f"{number:03}", "type": "call", "strike": rng.randrange(99) + 0.5, **kept}


def as_table(trades, rng, number):
    def cell(value):
        if isinstance(value, list | dict):
            return yaml.safe_dump(value, default_flow_style=True, width=999).strip()
        return number(value) if isinstance(value, float) else value

    rows = [
        {key: value for key, value in each.items() if key != "barrier"}
        | {f"barrier.{key}": value for key, value in each.get("barrier", {}).items()}
        for each in trades
    ]
    keys = sorted({key for row in rows for key in row})
    rng.shuffle(keys)
    spell = rng.choice([str, str.upper, lambda key: key.replace(".", " ").title()])
    return [list(map(spell, keys)), *([cell(row.get(key)) for key in keys] for row in rows)]


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("form", [",", ";", "\t", "xlsx", "yaml"])
def test_a_random_book_comes_back_as_it_was_written(tmp_path, form, seed):
    rng = random.Random(seed)
    trades = [random_trade(rng, number) for number in range(rng.randrange(1, 9))]
    path = tmp_path / f"book.{form if form.isalpha() else 'csv'}"
    if form == "yaml":
        path.write_text(yaml.safe_dump(rng.choice([trades, {"trades": trades}])))
    elif form == "xlsx":
        book = Workbook()
        for row in as_table(trades, rng, float):
            book.active.append(row)
        book.save(path)
    else:
        mark = "," if form == ";" else "."
        with path.open("w", newline="", encoding="utf-8") as file:
            table = as_table(trades, rng, lambda number: str(number).replace(".", mark))
            csv.writer(file, delimiter=form).writerows(table)
    found, cautions, _ = read_trades(path, KNOWN)
    assert typed(fields(found)) == typed(trades)
    assert cautions == []
