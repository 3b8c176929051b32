"""Dividends on dates."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from bsde_cli.inputs.numbers import FractionPerAsset, PerAsset, shown
from bsde_cli.inputs.times import SAME_TIME, Time, merged, nearest
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, Tensor, as_tensor, tf


class Payout(Checked):
    """At `time` the price falls by a `fraction` of itself and then by `cash`, though not below
    zero, and whoever holds the asset receives the difference."""

    section: ClassVar[str] = "dynamics.payouts"

    time: Time
    cash: PerAsset = 0.0
    fraction: FractionPerAsset = 0.0

    @field_validator("cash", "fraction")
    @classmethod
    def _is_an_amount(cls, value: Any, field: Any) -> Any:
        if np.min(value) < 0:
            raise ValueError("must not be negative")
        if field.field_name == "fraction" and np.max(value) >= 1:
            raise ValueError("must be below 1; write 0.05 or 5%")
        return value

    @model_validator(mode="after")
    def _names_an_amount(self) -> Self:
        if not self.model_fields_set & {"cash", "fraction"}:
            raise InputError(f"dynamics.payouts: that at {shown(self.time)} needs cash or fraction")
        return self


class DiscreteDividends:
    """The payouts during a contract's life: S becomes (S * kept - cash)⁺ at each of `times`.

    A payout that falls within rounding of one of the contract's `dates` is moved onto that date.
    """

    def __init__(self, payouts: Sequence[Payout], dates: Array, assets: int) -> None:
        inside = [each for each in payouts if 0 < each.time <= dates[-1] * (1 + SAME_TIME)]
        times = np.array([each.time for each in inside])
        times = nearest(merged(dates, times), times)
        self.times = np.unique(times)
        self._log_kept, self._cash = np.zeros((2, assets, len(self.times)))
        for payout, place in zip(inside, np.searchsorted(self.times, times), strict=True):
            self._log_kept[:, place] += np.log1p(-np.asarray(payout.fraction))
            self._cash[:, place] += payout.cash
        outside = len(payouts) - len(inside)
        remark = f"dynamics.payouts: dropped {outside} that passed or come after maturity"
        self.remarks = [remark] * bool(outside)

    def __bool__(self) -> bool:
        return bool(len(self.times))

    def lowest_left(self, price: float) -> float:
        """Roughly the least that all the dividends together leave of a price, to size a grid."""
        kept = price * np.exp(self._log_kept.sum(1).min())
        return float(max(kept - self._cash.sum(1).max(), kept / 20))

    def _by_row(self, rows: int) -> list[Array]:
        """log `kept` and `cash` as `[row, 1, 1, payout]`, with zeros for any factors."""
        no_factors = [[0, max(rows - len(self._cash), 0)], [0, 0]]
        return [np.pad(each, no_factors)[:, None, None] for each in (self._log_kept, self._cash)]

    def _totals(
        self, counts: Tensor, x: Tensor, assets: Array | None = None
    ) -> tuple[Tensor, Tensor]:
        """`kept` and `cash` for each row of x, over the payouts flagged in `[time, 1, payout]`."""
        log_kept, cash = (
            tf.reduce_sum(
                tf.where(counts, as_tensor(each if assets is None else each[assets], x.dtype), 0),
                -1,
            )
            for each in self._by_row(x.shape[0])
        )
        return tf.exp(log_kept), cash

    def _on(self, t: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._totals(t[..., None] == as_tensor(self.times, t.dtype), x)

    def ex_dividend(self, t: Tensor, x: Tensor) -> Tensor:
        """The prices just after any dividend at t, from those just before."""
        return _less(x, *self._on(t, x)) if self else x

    def cum_dividend(self, t: Tensor, x: Tensor) -> Tensor:
        """The prices just before any dividend at t, from those just after."""
        if not self:
            return x
        kept, cash = self._on(t, x)
        return (x + cash) / kept

    def less_coming(
        self, t: Tensor, horizon: Tensor, x: Tensor, assets: Array | None = None
    ) -> Tensor:
        """The prices less every dividend after t and up to t + `horizon`, undiscounted.

        If the rows of x are not the assets in their order, `assets` has the place of each.
        """
        if not self:
            return x
        wait = as_tensor(self.times, t.dtype) - t[..., None]
        return _less(x, *self._totals((wait > 0) & (wait <= horizon[..., None]), x, assets))


def _less(x: Tensor, kept: Tensor, cash: Tensor) -> Tensor:
    return tf.where(cash > 0, tf.nn.relu(x * kept - cash), x * kept)
