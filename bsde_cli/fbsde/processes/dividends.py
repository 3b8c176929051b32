"""Dividends on dates."""

import numpy as np

from bsde_cli.support.tensors import Array, Tensor, as_tensor, tf
from bsde_cli.units.times import SAME_TIME, merged, nearest


class Dividends:
    """S becomes (S * kept - cash)⁺ at each of `times`. The other two are `[row, payout]`."""

    def __init__(self, times: Array, log_kept: Array, cash: Array) -> None:
        self.times, self._log_kept, self._cash = times, log_kept, cash

    def fall_within(self, maturity: float) -> Array:
        return (self.times > 0) & (self.times <= maturity * (1 + SAME_TIME))

    def during(self, dates: Array) -> Dividends:
        """Those of a contract's life. One within rounding of one of its `dates` moves onto it."""
        inside = self.fall_within(dates[-1])
        moved = nearest(merged(dates, self.times[inside]), self.times[inside])
        falls_on = np.equal.outer(moved, times := np.unique(moved))
        return Dividends(
            times, self._log_kept[:, inside] @ falls_on, self._cash[:, inside] @ falls_on
        )

    def __bool__(self) -> bool:
        return bool(self.times.shape[0])

    def lowest_left(self, price: float) -> float:
        """Roughly the least that all the dividends together leave of a price, to size a grid."""
        kept = price * np.exp(self._log_kept.sum(1).min())
        return float(max(kept - self._cash.sum(1).max(), kept / 20))

    def _totals(
        self, counts: Tensor, x: Tensor, assets: Array | None = None
    ) -> tuple[Tensor, Tensor]:
        """`kept` and `cash` for each row of x, over the payouts flagged in `[time, 1, payout]`."""
        rows = np.arange(x.shape[0]) if assets is None else assets
        log_kept, cash = (
            tf.reduce_sum(
                tf.where(counts, tf.gather(as_tensor(e, x.dtype), rows)[:, None, None], 0), -1
            )
            for e in (self._log_kept, self._cash)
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
