"""The volatilities of forward rates, by their time to reset and by factor."""

from collections.abc import Mapping
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from bsde_cli.inputs.factor_loadings import LIMITS
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array
from bsde_cli.units.numbers import LIKELY_A_PERCENTAGE, Fraction, as_fraction, refuse_percentage
from bsde_cli.units.times import Time


class Loadings(Checked):
    """A row of `loadings` for each of `times`, with a number for each factor."""

    section: ClassVar[str] = "dynamics.volatility"

    times: tuple[Time, ...] = Field(min_length=1, max_length=LIMITS.rows)
    loadings: tuple[tuple[Fraction, ...], ...]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        widths = set(map(len, self.loadings))
        try:
            if len(self.loadings) != len(self.times) or len(widths) != 1 or 0 in widths:
                raise ValueError("needs a row of loadings for each time, all of one length")
            if widths.pop() > LIMITS.columns:
                raise ValueError(f"has more than {LIMITS.columns} factors, which is the limit")
            if not (self.times[0] >= 0 and all(a < b for a, b in pairwise(self.times))):
                raise ValueError("the times to reset must be years or tenors that rise from 0 on")
            if not np.any(self.loadings):
                raise ValueError("must not be zero: no hedge can be learned without randomness")
            refuse_percentage([each for row in self.loadings for each in row], LIKELY_A_PERCENTAGE)
        except ValueError as error:
            raise InputError(f"{self.section}: {error}") from None
        return self

    def at(self, times_to_reset: Array) -> Array:
        """With the factors along a new last axis."""
        columns = np.transpose(self.loadings)
        return np.stack([np.interp(times_to_reset, self.times, each) for each in columns], -1)


def as_table(given: object) -> Loadings:
    return given if isinstance(given, Loadings) else Loadings(times=[0], loadings=[[given]])  # type: ignore[arg-type]


def as_loadings(given: object) -> float | Loadings:
    """One number is kept as it is, so that it can be swept and solved for."""
    if isinstance(given, Mapping | Loadings):
        return Loadings(**given) if isinstance(given, Mapping) else given
    if (number := as_fraction(given)) <= 0:
        raise ValueError("must be positive")
    as_table(number)
    return number
