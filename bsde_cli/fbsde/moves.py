"""How the market's coefficients change with the inputs that they were made from."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from bsde_cli.fbsde.curve import Curve, CurveByRow
from bsde_cli.support.tensors import Array

# A move of the spot, of one expiry's quotes or of one point of a curve, or another fit.
Kind = Literal["delta", "vega", "rho", "fit"]


class Change(NamedTuple):
    """One finite change of the coefficients of `Moves`."""

    times: Array
    levels: Array
    coefficients: Array  # [asset, coefficient, time]

    def added_to(self, curves: CurveByRow, coefficient: int) -> list[Curve]:
        """Each asset's curve, plus its change."""
        times = np.union1d(curves.times, self.times)
        more = self.coefficients[:, coefficient, np.searchsorted(self.times, times, "right") - 1]
        return [Curve(np.c_[times, each]) for each in curves.at(times)[: len(more)] + more]


class Moves(NamedTuple):
    """Derivatives in several inputs. Each holds from one of the `times` until the next.

    An asset's coefficients are its volatility at each of its `levels`, between which a change is
    linear, or else the parameters of its factors. The last coefficient is its dividend yield.
    """

    kinds: tuple[Kind, ...]
    times: Array
    levels: Array  # [asset, level]
    coefficients: Array  # [asset, move, coefficient, time]
    rates: Array  # [move, account, time], in the order of `ACCOUNTS`

    def of_kind(self, kind: Kind) -> Array:
        return np.flatnonzero(np.equal(self.kinds, kind))

    def years(self, starts: Array, spans: Array) -> Array:
        """For how long each change holds within some periods, as `[period, time]`."""
        ends = np.minimum(np.append(self.times[1:], np.inf), (starts + spans)[:, None])
        return np.asarray((ends - np.maximum(self.times, starts[:, None])).clip(0))

    def at_one_rate(self, assets: Sequence[int]) -> Moves:
        """For a trade on some of the assets, whose every account pays the lending rate."""
        return self._replace(
            levels=self.levels[assets],
            coefficients=self.coefficients[assets],
            rates=self.rates[:, :1] + 0 * self.rates,
        )
