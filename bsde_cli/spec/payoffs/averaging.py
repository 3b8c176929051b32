"""Legs that pay on an average over dates."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from bsde_cli.fbsde.contracts.action import Memory, Moment
from bsde_cli.spec.payoffs.clause import Clause
from bsde_cli.support.tensors import Array, Tensor, as_tensor, tf
from bsde_cli.units.times import Schedule

_TINY = 1e-30


class Averaging(Clause):
    """The legs pay at maturity on the mean of the underlying over `dates`.

    Fields:
        dates: a schedule.
        kind: `arithmetic` or `geometric`.
        of: `price`, or `strike` for an option on the final price that is struck at the mean.

    >>> from bsde_cli import Averaging, Call
    >>> asian = Call(strike=100, maturity=1, averaging=Averaging(dates=["6M", "9M", "1Y"]))
    >>> asian.averaging.times(1).tolist()
    [0.5, 0.75, 1.0]
    """

    section: ClassVar[str] = "payoff.averaging"

    dates: Schedule
    kind: Literal["arithmetic", "geometric"] = "arithmetic"
    of: Literal["price", "strike"] = "price"

    @property
    def _count(self) -> int:
        return self.dates if isinstance(self.dates, int) else np.shape(self.dates)[0]

    def _term(self, level: Tensor) -> Tensor:
        return level if self.kind == "arithmetic" else tf.math.log(tf.maximum(level, _TINY))

    def _level(self, mean: Tensor) -> Tensor:
        return mean if self.kind == "arithmetic" else tf.exp(mean)

    def memory_at_start(self) -> tuple[float, ...]:
        return (0.0,)

    def remember(self, now: Moment) -> Memory:
        return (now.memory[0] + self._term(now.level) / self._count,)

    def final_level(self, now: Moment) -> Tensor:
        return self._level(now.memory[0])

    def findings(self, memory: Sequence[float], since: str | None) -> dict[str, Any]:
        if isinstance(self.dates, int) or not (fixed := sum(time <= 0 for time in self.dates)):
            return {}
        mean = memory[0] * self._count / fixed
        mean = mean if self.kind == "arithmetic" else float(np.exp(mean))
        return {"dates_averaged": fixed, "average_so_far": mean}

    def expected_level(self, now: Moment, dates: Array) -> tuple[Tensor, Tensor]:
        ahead = now.t[..., None] < as_tensor(dates, now.t.dtype)
        share = tf.reduce_sum(tf.cast(ahead, now.t.dtype), -1) / self._count
        return self._level(now.memory[0] + share * self._term(now.level)), share


class AverageStrike(Averaging):
    """Legs that are struck at K pay on S - A + K, and so as if they were struck at the mean A."""

    strike: float

    def final_level(self, now: Moment) -> Tensor:
        return now.level - super().final_level(now) + self.strike

    def expected_level(self, now: Moment, dates: Array) -> tuple[Tensor, Tensor]:
        mean, share = super().expected_level(now, dates)
        return now.level - mean + self.strike, tf.ones_like(share)
