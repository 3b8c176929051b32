"""A curve as the market quotes it, and the forward rates that follow from it.

The forward rate is flat between two nodes, and beyond the last. With P the discount factor,

    forward rate from t_i to t_i+1 = log(P_i / P_i+1) / (t_i+1 - t_i) + spread.
"""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from bsde_cli.inputs.curves import KINDS
from bsde_cli.inputs.notes import FileNotes
from bsde_cli.inputs.source import names_a_file
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array
from bsde_cli.units.calendar import Date
from bsde_cli.units.numbers import FlatRate, as_fraction, refuse_doubtful, shown
from bsde_cli.units.times import MAX_DATES, as_time, refuse_disorder

Pairs = tuple[tuple[float, float], ...]

_TIMES_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_LARGEST_FACTOR = 10  # Beyond it, factors are per 100 or are rates in percent.


def as_pairs(value: object) -> Pairs:
    is_list = isinstance(value, list | tuple | np.ndarray) and len(value) > 0
    pairs: Any = value
    if not is_list or any(np.shape(pair) != (2,) for pair in pairs):
        raise ValueError("must be a file, or pairs of a time and a figure: [[6M,0.03],[1Y,4%]]")
    if len(pairs) > MAX_DATES:
        raise ValueError(f"has more than {MAX_DATES:,} nodes, which is the limit")
    found = tuple((as_time(time), as_fraction(figure)) for time, figure in pairs)
    refuse_disorder([time for time, _ in found])
    return found


def refuse_late_start(pairs: Pairs) -> None:
    if pairs[0][0] > 0:
        raise ValueError("the curve's times must start at 0, or by valuation_date")


_Nodes = Annotated[Pairs, PlainValidator(as_pairs)]


class QuotedCurve(Checked):
    """One of the three kinds of figure, as pairs of a time and a number.

    A forward rate holds from its time. `compounding` is that of the rates, and `spread` is added
    to the continuous forward rate. `as_of` is the day whose curve was taken from a history.
    """

    zero_rates: _Nodes | None = None
    discount_factors: _Nodes | None = None
    forward_rates: _Nodes | None = None
    compounding: Literal["continuous", "annual", "semiannual", "quarterly", "monthly", "simple"] = (
        "continuous"
    )
    spread: FlatRate = 0.0
    as_of: Date | None = None
    file_notes: FileNotes = FileNotes()

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise InputError(f"a curve needs one of {', '.join(KINDS)}")
        try:
            self._refuse_bad_figures()
        except ValueError as error:
            raise InputError(f"{self.kind}: {error}") from None
        return self

    def _refuse_bad_figures(self) -> None:
        times, figures = zip(*self.nodes, strict=True)
        if self.discount_factors:
            if self.compounding != "continuous":
                raise ValueError("compounding applies to rates only")
            for time, factor in self.nodes:
                if not 0 < factor < _LARGEST_FACTOR or (time == 0 == times[0] and factor != 1):
                    raise ValueError(f"{shown(factor)} cannot be the factor at {shown(time)}")
        else:
            refuse_doubtful(figures)
        if self.forward_rates:
            refuse_late_start(self.forward_rates)
            if self.compounding == "simple":
                raise ValueError("simple compounding applies to zero_rates only")
        elif times[-1] <= 0:
            raise ValueError("needs a time after today")
        if not np.isnan(times).any() and not np.isfinite(self.forward_pairs).all():
            raise ValueError("these figures give no positive discount factors")

    @property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def nodes(self) -> Pairs:
        return getattr(self, self.kind)  # type: ignore[no-any-return]

    def _continuous(self, rates: Array, times: Array) -> Array:
        if self.compounding == "continuous":
            return rates
        period = times if self.compounding == "simple" else 1 / _TIMES_A_YEAR[self.compounding]
        with np.errstate(all="ignore"):
            return np.asarray(np.log1p(rates * period) / period)

    @cached_property
    def forward_pairs(self) -> Array:
        """Rows of a time and the rate from then on. They are NaN until all dates are in years."""
        times, figures = np.array(self.nodes, float).T
        if np.isnan(times).any():
            return np.full((1, 2), np.nan)
        if self.forward_rates:
            return np.column_stack([times, self._continuous(figures, times) + self.spread])
        if self.zero_rates:
            times, rates = times[times > 0], figures[times > 0]
            minus_log_p = self._continuous(rates, times) * times
        else:
            minus_log_p = -np.log(figures)
        if times[0] > 0:
            times, minus_log_p = np.append(0, times), np.append(0, minus_log_p)
        return np.column_stack([times[:-1], np.diff(minus_log_p) / np.diff(times) + self.spread])


class CurveFile(QuotedCurve):
    """A curve that waits for the valuation date, which picks its row in a history."""

    given: Any  # as the user wrote it

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        return self

    @cached_property
    def forward_pairs(self) -> Array:
        return np.full((1, 2), np.nan)


def as_quoted_curve(given: QuotedCurve | Mapping[str, Any] | str | Path) -> QuotedCurve:
    """A fault is a `ValueError`, which the field's key then leads."""
    if isinstance(given, QuotedCurve):
        return given
    if names_a_file(given) or any(names_a_file(given.get(kind)) for kind in KINDS):  # type: ignore[union-attr]
        return CurveFile(given=given)
    try:
        return QuotedCurve(**given)  # type: ignore[arg-type]
    except InputError as error:
        raise ValueError(str(error)) from None
