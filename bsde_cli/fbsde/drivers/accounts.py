"""The accounts in which a hedger's cash sits, and the rate that each pays."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.curve import Curve
from bsde_cli.support.tensors import Array, Tensor, tf

_NOTHING = Curve(0.0)

ACCOUNTS = ("lending", "borrowing", "collateral", "repo", "short")


class Policy(NamedTuple):
    """The rates that follow from one choice between lending and borrowing, and long and short."""

    growth: float  # what it costs to hold the assets
    discount: float


@dataclass(frozen=True)
class Accounts:
    """A share of the value is posted as collateral, and a share of the holdings is financed by
    repo. With a `short` rate, short sales have an account of their own. The rest lends or borrows.

    `default_spreads` add to the discount rate: the first where the holder's value is positive, and
    the second where it is negative.
    """

    lending: Curve
    borrowing: Curve
    collateral_share: float = 0.0
    collateral: Curve = _NOTHING
    repo_share: float = 0.0
    repo: Curve = _NOTHING
    short: Curve | None = None
    default_spreads: tuple[Curve, ...] = ()

    def rate_change_times(self) -> Array:
        """The times at which any rate changes. There are none until all dates are in years."""
        curves = self.lending, self.borrowing, self.collateral, self.repo, self.short or _NOTHING
        times = np.unique(
            np.concatenate([curve.times for curve in (*curves, *self.default_spreads)])
        )
        return times[:0] if np.isnan(times).any() else times

    def mean_interest(self, maturity: float) -> float:
        return float(
            (self.lending.integral(maturity) + self.borrowing.integral(maturity)) / maturity / 2
        )

    def financed(self, holdings: Array) -> Array:
        """The sum of `[asset, ...]` holdings, less short sales if they have their own account."""
        return np.asarray((holdings.clip(0) if self.short else holdings).sum(0))

    def unsecured(self, wealth: Array, financed: Array) -> Array:
        """The cash that is lent if positive, and borrowed if negative."""
        return np.asarray((1 - self.collateral_share) * wealth - (1 - self.repo_share) * financed)

    def principals(self, held: tuple[Tensor, Tensor], amounts: tuple[Tensor, Tensor]) -> Tensor:
        """What is owed on each of the `ACCOUNTS`, which is ∂f/∂ its rate, as `[account, ...]`.

        Each argument is a value and its `[asset, ...]` holdings. What is `held` picks the accounts.
        """
        is_short = tf.cast(held[1] < 0, held[1].dtype) * float(self.short is not None)

        def owed(value: Tensor, holdings: Tensor) -> list[Tensor]:
            sold, bought = (tf.reduce_sum(each * holdings, 0) for each in (is_short, 1 - is_short))
            cash = (1 - self.repo_share) * bought - (1 - self.collateral_share) * value
            return [cash, -self.collateral_share * value, self.repo_share * bought, sold]

        borrows, (cash, *secured) = owed(*held)[0] > 0, owed(*amounts)
        return tf.stack([tf.where(borrows, 0 * cash, cash), tf.where(borrows, cash, 0), *secured])

    def policies(self, t: float) -> list[Policy]:
        """All policies for one asset. The upper price takes the dearest at each moment."""
        posted, pledged, found = self.collateral_share, self.repo_share, []
        for cash in (self.lending.at(t), self.borrowing.at(t)):
            discount = float((1 - posted) * cash + posted * self.collateral.at(t))
            found += [Policy(float((1 - pledged) * cash + pledged * self.repo.at(t)), discount)]
            found += [Policy(float(self.short.at(t)), discount)] if self.short else []
        return found
