"""The points of a generator's interest rates, each with what a rise of it does to the forwards."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.drivers.accounts import ACCOUNTS
from bsde_cli.spec.generators.base import Generator
from bsde_cli.spec.quoted_curve import QuotedCurve
from bsde_cli.spec.rates import curve_of
from bsde_cli.support.tensors import Array

_MOST_POINTS = 64  # of one curve. Neighbours then share a bucket, which is named after the last.


class CurvePoint(NamedTuple):
    keys: tuple[str, ...]  # of the generator. Rates that have the same points move together.
    time: float
    change: Curve

    @property
    def accounts(self) -> Array:
        """Whether it moves each of the `ACCOUNTS`."""
        return np.array([bool({"rate", f"{each}_rate"} & {*self.keys}) for each in ACCOUNTS])


def _points(rate: Any) -> tuple[bool, tuple[float, ...]]:
    """Whether they are zero rates, and their times."""
    if isinstance(rate, QuotedCurve) and not rate.forward_rates:
        return True, tuple(time for time, _ in rate.nodes if time > 0)
    return False, tuple(curve_of(rate).times.tolist())


def curve_points(generator: Generator, horizon: float) -> Iterator[CurvePoint]:
    """Those that matter up to the horizon. A point is a zero rate or a forward rate, compounded
    continuously, so the changes of one curve add up to a parallel shift."""
    groups: dict[tuple[bool, tuple[float, ...]], list[str]] = {}
    for key in ("rate", *(f"{each}_rate" for each in ACCOUNTS)):
        if (rate := getattr(generator, key, None)) is not None:
            groups.setdefault(_points(rate), []).append(key)
    for (are_zero_rates, points), keys in groups.items():
        times = np.array(points[: np.searchsorted(points, horizon) + are_zero_rates])
        starts = np.append(0, times[:-1]) if are_zero_rates else times
        for bucket in np.array_split(np.arange(len(times)), min(len(times), _MOST_POINTS)):
            rises = np.isin(np.arange(len(times)), bucket).astype(float)
            if are_zero_rates:
                rises = np.diff(rises * times, prepend=0) / (times - starts)
            change = Curve(np.column_stack([starts, rises]))
            yield CurvePoint(tuple(keys), float(times[bucket[-1]]), change)
