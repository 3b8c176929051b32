"""A random start, from which one solve learns the value over a range of spots."""

from typing import ClassVar

import numpy as np

from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import PerAsset


class UniformStart(Checked):
    """Each asset starts uniformly in [low, high], independently of the others.

    Fields:
        low, high: one number, or one for each asset. The range must hold the spot.

    >>> from bsde_cli import UniformStart
    >>> UniformStart(low=[50, 80], high=150).low
    (50.0, 80.0)
    """

    section: ClassVar[str] = "start"

    low: PerAsset
    high: PerAsset


def refuse_unfit_start(start: UniformStart, dynamics: Dynamics) -> None:
    for key, value in start:
        if np.ndim(value) and len(value) != dynamics.assets:
            raise InputError(
                f"start.{key} is for {len(value)} assets, but dynamics.dim is {dynamics.assets}"
            )
    spot, low, high = dynamics.each("spot"), np.asarray(start.low), np.asarray(start.high)
    if np.any(low >= high):
        raise InputError("start.low must be below start.high")
    if dynamics.positive and np.any(low <= 0):
        raise InputError("start.low must be positive")
    if np.any((spot < low) | (spot > high)):
        raise InputError(
            f"dynamics.spot ({dynamics.spot}) lies outside start.low ({start.low}) "
            f"to start.high ({start.high})"
        )
