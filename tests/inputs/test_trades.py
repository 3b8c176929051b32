"""A book of trades reads the same however it is saved, or is refused with its line."""

import csv
import random
from datetime import date, timedelta

import pytest
import yaml
from helpers import advice
from openpyxl import Workbook

from bsde_cli.inputs.source import Source
from bsde_cli.inputs.trades import LIMITS, read_trades
from bsde_cli.spec.payoffs.trade import keys_by_type
from bsde_cli.support.errors import InputError


def trades_in(given, assets=("A",)):
    return read_trades(Source("payoff.trades", given), keys_by_type(), assets)


@pytest.fixture
def read(saved):
    return lambda text, suffix="csv", **market: trades_in(saved(text, f"book.{suffix}"), **market)


def fields(trades):
    return [{key: value for key, value in each.items() if key != "line"} for each in trades]


def typed(value):
    """It tells 4 from 4.0 and 1 from True, and a plain type from its subclass."""
    if isinstance(value, dict):
        return {key: typed(each) for key, each in value.items()}
    return [typed(each) for each in value] if isinstance(value, list) else (type(value), value)


def test_a_plain_book(read):
    assert read("name,type,strike,maturity\nA,call,1,2Y\n\nB,put,,0.5\n") == [
        {"name": "A", "type": "call", "strike": 1, "maturity": "2Y", "line": 2},
        {"name": "B", "type": "put", "maturity": 0.5, "line": 4},
    ]


@pytest.mark.parametrize(
    ("heading", "cell", "expected"),
    [
        ("knock_in_level", "0.6", {"knock_in_level": 0.6}),
        ("Knock-in Dates", "daily", {"knock_in_dates": "daily"}),
        ("Knocked In", "true", {"knocked_in": True}),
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
        ("style", "American", {"exercise": "american"}),
        ("position", "Short", {"quantity": -1}),
    ],
)
def test_a_cell(read, heading, cell, expected):
    trades = read(f"Trade ID,Product,{heading}\n007,Digital Call,{cell}\n")
    assert typed(fields(trades)) == typed([{"name": "007", "type": "digital_call", **expected}])


@pytest.mark.parametrize(
    ("headings", "cells", "fault"),
    [
        ("strike", "abc", "'abc' under 'strike' is not a number"),
        ("strike", "#N/A", "is a spreadsheet's error"),
        ("strike", "1e999", "is not a finite number"),
        ("quantity", "-", "the cell under 'quantity' is empty"),
        ("side,strike", ",1", "the cell under 'side' is empty"),
        ("quantity", '"1,000"', "may hold a decimal mark"),
        ("maturity", "soon", "must be years"),
        ("maturity", "5%", "must be years"),
        ("maturity", "30", "may be days or months or years"),
        ("maturity", "03/04/2027", "may be more than one date"),
        ("memory", "maybe", "must be true"),
        ("dates,comment", "[1,2]", "is not a whole list"),
        ("weights", '"[1,000]"', "leading zero"),
        ("side,quantity", "sell,-2", "has 'sell' and the quantity -2"),
        ("direction", "up", "'up' must be buy"),
        ("barrier,barrier.level", "{level:1},2", "barrier.level is given twice"),
    ],
)
def test_a_bad_cell_names_its_line(read, headings, cells, fault):
    with pytest.raises(InputError, match=f"book.csv, line 2: .*{fault}"):
        read(f"name,type,{headings}\nT2,call,{cells}\n")


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("asset", "call,A", "call,"),
        ("quantity", "call,2", "call,"),
        ("multiplier", "call,100", "call,"),
        ("exercise", "put,European", "put,"),
        ("Pay/Rec", "swap,Rec", "swap,"),
        ("notional", "swap,1e6", "swap,n/a"),
        ("assets,underlying", "call,A B,min", "call,A B,"),
    ],
)
def test_an_empty_cell_lets_no_default_stand_in(read, heading, first, second):
    with pytest.raises(InputError, match=r"line 3: the cell under .* is empty"):
        read(f"type,{heading}\n{first}\n{second}\n", assets=["A", "B"])


def test_an_empty_cell_may_say_that_a_trade_lacks_a_feature(read):
    text = "type,quantity,notional,exercise,barrier\nput,2,,American,\nput,1,,,80\nnote,,500,,\n"
    assert fields(read(text)) == [
        {"type": "put", "quantity": 2, "exercise": "american"},
        {"type": "put", "quantity": 1, "barrier": {"level": 80}},
        {"type": "note", "notional": 500},
    ]


@pytest.mark.parametrize(
    ("heading", "cell", "expected"),
    [
        ("Contracts", "10", {"quantity": 10}),
        ("barier level", "120", {"barrier": {"level": 120}}),
        ("Notional", "400000", {"quantity": 400000}),
        ("Cross", "B", {"asset": "B"}),
        ("Client", "Sell", {"quantity": -1}),
        ("E/A", "American", {"exercise": "american"}),
        ("Verfall", "18.06.2027", {"maturity": "2027-06-18"}),
    ],
)
def test_the_first_advice_names_an_unknown_column(saved, heading, cell, expected):
    def read(given):
        return fields(trades_in(given, ["A", "B"]))

    named, *_ = advice(None, read, saved(f"type,strike,{heading}\ncall,1,{cell}\n"))
    assert read(named) == [{"type": "call", "strike": 1} | expected]


@pytest.mark.parametrize(("strike", "rate"), [("2.5", "2.5%"), ("0.025", 0.025), ("85bp", "0.85%")])
def test_a_swaps_strike_is_a_rate(read, strike, rate):
    swap, call = read(f"type,Direction,strike\nswap,Receive,{strike}\nput,Pay,0.85\n")
    assert (swap["strike"], swap["pays"], call["strike"]) == (rate, "floating", 0.85)


def test_a_swaps_strike_may_need_its_unit(saved):
    percent, _ = advice("has no unit", trades_in, saved("type,fixedRate\nswap,0.85\n"))
    assert trades_in(percent)[0]["strike"] == "0.85%"


def test_a_side_and_a_multiplier_give_the_quantity(read):
    trades = read("type,Side,qty,Multiplier\nC,Buy,2,100\nP,SELL,3,10\n")
    assert fields(trades) == [{"type": "call", "quantity": 200}, {"type": "put", "quantity": -30}]


def test_columns_share_the_order_of_dates_and_the_decimal_mark(read):
    trades = read("type;start;maturity;strike;qty\nput;03/04/2027;18/06/2028;1.250;0,5\n")
    dates = {"start": "2027-04-03", "maturity": "2028-06-18"}
    assert fields(trades) == [{"type": "put", "strike": 1250, "quantity": 0.5} | dates]
    with pytest.raises(InputError, match="may hold a decimal comma"):
        read("type;dates\nnote;[0,5]\n")


def test_a_ticker_may_look_like_a_pooling(read):
    trades = read("type,underlying\ncall,AAA\ncall,MAX\ncall,min\n", assets=["AAA", "MAX"])
    assert [each.get("asset") for each in trades] == ["AAA", "MAX", None]


def test_what_cannot_affect_a_price_is_left_out(read):
    trades = read(
        "Our book\nid,name,type,qty,Trader,,Trade Date,Premium,Market Value\n"
        "1,Total,call,2,Ann,x y,2026-05-04,3.5,7\n2,B,put,3\n"
        "Total,,,5\nSource: our desk, as of today\nAll figures are indicative\n```\n"
    )
    assert [each["name"] for each in trades] == ["Total", "B"]


def test_yaml_keeps_what_was_typed(read):
    trades = read(
        "trades:\n- &first\n  name: 0700\n  type: note\n  asset: NO\n  strike: 0100\n"
        "  maturity: 60\n  dates: {every:3M}\n- <<: *first\n  name: 1.10\n  strike: ~\n  desk: x\n",
        "yml",
    )
    shared = {"type": "note", "asset": "NO", "maturity": 60, "dates": {"every": "3M"}}
    assert typed(trades) == typed(
        [{"name": "0700", "strike": 100, "line": 2} | shared, {"name": "1.10", "line": 9} | shared]
    )
    assert trades[0]["dates"] is not trades[1]["dates"]


BOMB = "- a0: &a0 [x, x]\n" + "".join(
    f"  a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(12)
)


@pytest.mark.parametrize(
    ("suffix", "text", "fault"),
    [
        ("csv", "", "has no figures"),
        ("csv", "name,type\n", "no row under its header"),
        ("csv", "name,type\n" + "A,call\n" * (LIMITS.rows + 1), "more than 100,000 rows"),
        ("yaml", "- {name: A}\n" * (LIMITS.rows + 1), "more than 100,000 rows"),
        ("yaml", "[" + "{}," * (LIMITS.rows + 1) + "]", "more than 100,000 rows"),
        ("yaml", "", "must hold a list of trades"),
        ("yaml", "trades: []\nother: 1\n", "must hold a list of trades"),
        ("yaml", "- call\n", "must hold a list of trades"),
        ("yaml", "- name: A\n  name: B\n", "line 2: .* name is given twice"),
        ("yaml", "- type: put\n  strike: 1:30\n", "line 1: '1:30' under 'strike' is not a number"),
        ("yaml", "- type: put\n  quantity:\n", "the cell under 'quantity' is empty"),
        ("yaml", "- name: A\n---\n- name: B\n", "another document"),
        ("yaml", "- name: [A\n", "not valid YAML"),
        ("yaml", "- &a {legs: *a}\n", "more than 5,000,000 values"),
        ("yaml", "[" * 30 + "]" * 30, "20 levels"),
        ("yaml", BOMB, "more than 5,000,000 values"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused(read, suffix, text, fault):
    with pytest.raises(InputError, match=fault):
        read(text, suffix)


def random_trade(rng, number):
    day = date(2027, 1, 1) + timedelta(rng.randrange(999))
    optional = {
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
    kept["quantity"] = rng.choice([-3, 1500, 0.25, -12.5])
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
    assert typed(fields(trades_in(path))) == typed(trades)


def test_a_trade_that_may_be_void_is_refused(saved):
    book = "type,strike,maturity,Status\ncall,100,1,Live\nput,90,1,{}\n"
    assert len(trades_in(saved(book.format("Confirmed")))) == 2
    (ignoring,) = advice("line 3: 'Cancelled'", trades_in, saved(book.format("Cancelled")))
    assert len(trades_in(ignoring)) == 2
