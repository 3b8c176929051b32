"""Hull and White's short rate."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.processes.base import Process
from bsde_cli.fbsde.processes.hull_white import HullWhiteProcess
from bsde_cli.spec.dynamics.curve_points import by_point
from bsde_cli.spec.dynamics.rate_model import RateModel
from bsde_cli.spec.notices import Notice
from bsde_cli.spec.rates import Rate, curve_of
from bsde_cli.support.tensors import Array
from bsde_cli.units.numbers import Fraction, Percentage

_LEAST_REVERSION = 1e-9  # The formulas divide by it.
_USUAL_VOLATILITY = 0.05  # Beyond it, a figure is more likely lognormal, or in percent.


class HullWhite(RateModel):
    """dr = (θ(t) - reversion r) dt + volatility dW, with θ fitted to today's curve.

    Fields:
        curve: today's, as any rate: a number, a file or a mapping.
        reversion: a year, from 0 to 10.
        volatility: of the short rate, in its own units: 0.01 is 100 basis points.

    >>> from bsde_cli import HullWhite
    >>> model = HullWhite(curve=[[0, 0.03], [5, 0.04]], reversion=0.05, volatility=0.01)
    >>> model.delta_labels()
    ['from 0', 'from 5']
    """

    curve: Rate
    reversion: Fraction = Field(ge=0, le=10)
    volatility: Fraction = Field(gt=0)

    @field_validator("volatility")
    @classmethod
    def _is_normal(cls, value: Any) -> Any:
        if value > 4 * _USUAL_VOLATILITY and not isinstance(value, Percentage):
            raise ValueError("is that of the rate itself, such as 0.01 or 1% for 100 basis points")
        return value

    def input_notices(self) -> Iterator[Notice]:
        if self.volatility > _USUAL_VOLATILITY:
            yield Notice(
                "caution",
                f"dynamics.volatility is a normal volatility of {1e4 * self.volatility:,.0f} basis "
                "points a year, and not a lognormal one.",
            )

    @cached_property
    def today(self) -> Curve:
        return curve_of(self.curve)

    def _volatility(self) -> Array:
        return np.array([float(self.volatility)])

    def curve_points(self) -> tuple[list[str], Array]:
        """There is a shift for each forward rate of today's curve."""
        labels, slopes = by_point(self.curve, lambda curve: curve.rates)
        return labels, np.pad(slopes, [[0, 0], [1, 1]])

    def _model(self) -> Process:
        return HullWhiteProcess(
            **self._shared(),
            is_exact=True,
            curve_slopes=self.curve_points()[1],
            today=self.today,
            a=max(float(self.reversion), _LEAST_REVERSION),
            sigma=float(self.volatility),
        )
