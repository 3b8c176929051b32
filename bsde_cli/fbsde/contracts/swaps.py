"""Swaps, caps, floors and swaptions, on one curve.

A period from T_i to T_i+1, which accrues δ_i, fixes its simple rate L_i at T_i and pays at T_i+1.
With P the zero bonds, the payment δ_i (L_i - K) is worth P(T_i) - (1 + K δ_i) P(T_i+1) until T_i.
"""

from dataclasses import dataclass

import numpy as np

from bsde_cli.fbsde.contracts.action import Action, Bonds, Event, Memory, Moment
from bsde_cli.fbsde.contracts.claim import Claim
from bsde_cli.support.tensors import Array, Tensor, as_tensor, materialised, per_asset, tf

_ROUNDING = 1e-6  # as a share of a time


class Periods:
    """The dates T_i from today on, and what the periods between them are worth."""

    def __init__(self, dates: Array, lengths: Array, strike: float) -> None:
        self.dates, self.lengths, self.strike = dates, lengths, strike
        self._starts, self._lengths_from = dates[:-1], np.append(lengths, 0)

    def are_ahead(self, t: Tensor, with_today: bool = False) -> Tensor:
        """1 for each period that has not yet begun, as `[period, time, 1]`."""
        slack = -_ROUNDING if with_today else _ROUNDING
        return materialised(tf.cast(per_asset(self._starts, t) > t * (1 + slack), t.dtype))

    def on_nearest_date(self, values: Array, t: Tensor) -> Tensor:
        """`values` has one for each of the dates."""
        gaps = tf.abs(as_tensor(self.dates, t.dtype) - t[..., None])
        return materialised(tf.gather(as_tensor(values, t.dtype), tf.argmin(gaps, -1)))

    def length_from(self, t: Tensor) -> Tensor:
        """δ of the period that begins on the nearest date, or 0 on the last."""
        return self.on_nearest_date(self._lengths_from, t)

    def values_and_annuities(self, bonds: Bonds, like: Tensor) -> tuple[Tensor, Tensor]:
        """Of δ (L - K) and of δ in each period, as `[period, time, path]`."""
        prices = bonds(as_tensor(self.dates, like.dtype))
        annuities = per_asset(self.lengths, like) * prices[1:]
        return prices[:-1] - prices[1:] - self.strike * annuities, annuities

    def next_bond(self, t: Tensor, bonds: Bonds) -> tuple[Tensor, Tensor]:
        """The zero bond that matures on the next date, and the time until then."""
        dates = per_asset(self.dates, t)
        is_later = tf.cast(dates > t * (1 + _ROUNDING), t.dtype)
        is_next = materialised(is_later - tf.pad(is_later[:-1], [[1, 0], [0, 0], [0, 0]]))
        prices = bonds(as_tensor(self.dates, t.dtype))
        return tf.reduce_sum(is_next * prices, 0), tf.reduce_sum(is_next * (dates - t), 0)


@dataclass(frozen=True, kw_only=True, eq=False)
class FloatingCoupons(Action):
    """Its memory is the rate that was fixed for the period under way."""

    periods: Periods
    amounts: Array  # δ times the notional, for the period that ends on each of the dates
    way: int  # 1 to receive the floating rate, and -1 to pay it
    is_floored: bool
    fixing: float  # today's memory

    def paid_a_year(self, fixing: Tensor) -> Tensor:
        excess = self.way * (fixing - self.periods.strike)
        return tf.nn.relu(excess) if self.is_floored else excess

    def amount_at(self, t: Tensor) -> Tensor:
        return self.periods.on_nearest_date(self.amounts, t)

    def event(self, now: Moment) -> Event:
        return Event(self.amount_at(now.t) * self.paid_a_year(now.memory[0]))

    def remember(self, now: Moment) -> Memory:
        assert now.bonds
        bond = self.periods.next_bond(now.t, now.bonds)[0]
        length = self.periods.length_from(now.t)
        return (tf.math.divide_no_nan(1 - bond, bond * length),)


@dataclass(frozen=True, kw_only=True, eq=False)
class RateClaim(Claim):
    """A swap, cap or floor has paid all in its `coupons`. Without those, this is a swaption."""

    periods: Periods
    notional: float
    way: int  # 1 where the holder gains from higher rates, and -1 where from lower
    coupons: FloatingCoupons | None = None

    def value_with_bonds(self, t: Tensor, x: Tensor, bonds: Bonds | None) -> Tensor:
        if self.coupons:
            return self.value(x)
        assert bonds
        values = self.periods.values_and_annuities(bonds, x)[0]
        swap = tf.reduce_sum(self.periods.are_ahead(t, with_today=True) * values, 0)
        return tf.nn.relu(self.way * self.notional * swap)

    def plotted_level(self, t: Tensor, x: Tensor, bonds: Bonds | None) -> Tensor:
        """The par rate of the periods from today on. With none left, it is the strike."""
        assert bonds
        ahead = self.periods.are_ahead(t, with_today=True)
        value, annuity = (
            tf.reduce_sum(ahead * e, 0) for e in self.periods.values_and_annuities(bonds, x)
        )
        return tf.where(annuity > 0, self.periods.strike + value / annuity, np.nan)
