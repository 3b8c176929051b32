"""What a contract pays along paths that are written by hand."""

import numpy as np
import pytest
import tensorflow as tf
from helpers import straddle

from bsde_cli import Averaging, Barrier, BlackScholes, Call, Note
from bsde_cli.fbsde.contracts.contract import Point

NOTE = {"maturity": 1, "dates": 4, "coupon": 0.02, "coupon_level": 0.7, "knock_in_level": 0.6}


def payments(payoff, path, spot=100):
    terms = straddle(payoff=payoff, dynamics=BlackScholes(spot=spot, volatility=0.3)).contract
    memory = tuple(tf.constant([[each]], tf.float64) for each in terms.memory_at_start)
    alive, paid = 1.0, []
    for time, prices in zip(terms.dates, path, strict=True):
        x = tf.constant(np.reshape(prices, (-1, 1, 1)), tf.float64)
        point = Point(tf.constant([[time]], tf.float64), x, memory)
        event, memory = terms.event(point), terms.remember(point)
        paid.append(alive * np.ravel(event.paid)[0])
        alive *= np.ravel(event.survives)[0]
    paid[-1] += alive * np.ravel(terms.final_payment(point._replace(memory=memory)))[0]
    return paid


@pytest.mark.parametrize(
    ("more", "path", "expected"),
    [
        ({}, [70, 69, 90, 120], [2, 0, 2, 102]),
        ({"memory": True}, [60, 69, 90, 65], [0, 0, 6, 100]),
        ({"autocall_level": 1}, [90, 100, 50, 50], [2, 102, 0, 0]),
        ({"autocall_level": 1, "memory": True}, [50, 101, 50, 50], [0, 104, 0, 0]),
        ({}, [50, 90, 90, 80], [0, 2, 2, 102]),
        ({}, [90, 90, 90, 55], [2, 2, 2, 55]),
        ({"knock_in_dates": 4}, [50, 90, 90, 80], [0, 2, 2, 82]),
        ({"knock_in_dates": 4}, [50, 90, 90, 130], [0, 2, 2, 102]),
        ({"knock_in_level": None, "notional": 1000}, [90, 90, 90, 10], [20, 20, 20, 1000]),
    ],
)
def test_a_note(more, path, expected):
    assert payments(Note(**NOTE | more), path) == pytest.approx(expected)


def test_a_share_and_an_index_in_one_worst_of():
    path = [[35, 4800], [21, 5000], [40, 3400], [30, 2400]]
    assert payments(Note(**NOTE), path, spot=[35, 4800]) == pytest.approx([2, 0, 2, 50])


def test_an_average_of_a_weighted_basket_with_a_knock_out():
    clauses = {
        "averaging": Averaging(dates=2),
        "barrier": Barrier(kind="up_and_out", level=50, dates=2, rebate=3),
    }
    spread = Call(strike=5, maturity=1, underlying="sum", weights=[2, -1], **clauses)
    assert payments(spread, [[55, 100], [60, 90]], spot=[50, 100]) == pytest.approx([0, 15])
    assert payments(spread, [[80, 100], [60, 90]], spot=[50, 100]) == pytest.approx([3, 0])
