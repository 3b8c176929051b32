"""The LIBOR market model, under the spot measure (Jamshidian 1997).

The state holds the simple forward rates L_n of the periods from T_n to T_n+1, of length δ_n. With
the displacement d, and while T_k ≤ t < T_k+1, each forward that has not yet reset follows

    dL_n = (L_n + d) (μ_n dt + λ_n · dW),
    μ_n = Σ_{k<j≤n} λ_n · λ_j δ_j (L_j + d) / (1 + δ_j L_j).

λ_n is the volatility for the time to reset T_n - T_k. A step is Euler's in log(L + d), which has
weak order one. Within a period, the short rate is that which compounds to its fixing.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from bsde_cli.inputs.calendar import Calendar
from bsde_cli.inputs.factor_loadings import read_loadings
from bsde_cli.inputs.numbers import Fraction, FractionPerAsset, refuse_doubtful, shown
from bsde_cli.inputs.source import Source, names_a_file
from bsde_cli.inputs.times import Tenor
from bsde_cli.problem.dynamics.base import FilesRead
from bsde_cli.problem.generators.rates import Curve, Rate
from bsde_cli.problem.interest_rates.curve_points import by_point
from bsde_cli.problem.interest_rates.loadings import Loadings, as_loadings, as_table
from bsde_cli.problem.interest_rates.model import RateModel
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import (
    Array,
    StepLength,
    Tensor,
    as_tensor,
    materialised,
    per_asset,
    tf,
)

MOST_FORWARDS = 600
# As shares of the last tenor date. A time this close before a tenor date counts as that date, which
# allows for float32. A contract's date must be closer still.
_SLACK, _ON_THE_GRID = 1e-6, 5e-7
_LARGEST_RATE = 100.0  # The drift grows with the rates, so on a rare path they would overflow.


class LiborMarket(RateModel):
    """Each forward rate, plus `displacement`, is lognormal.

    Fields:
        curve, forwards: give one: today's curve as any rate, or simple forward rates, one for all
            periods or one for each.
        period: of each forward: a tenor, or years.
        displacement: above minus the lowest rate that can occur.
        volatility: a number, or a file with the time to reset down and the factors across, or a
            mapping of those `times` and `loadings`. It is linear between times and flat beyond.
        tenor_dates: filled in by a `Problem`, to cover its contract, and kept with a run.

    >>> from bsde_cli import LiborMarket
    >>> factors = {"times": [0.25, 5], "loadings": [[0.15, 0.1], [0.15, -0.05]]}
    >>> LiborMarket(forwards="4%", period="3M", volatility=factors).noise_rows
    2
    """

    curve: Rate | None = None
    forwards: FractionPerAsset | None = None
    period: Tenor
    displacement: Fraction = Field(default=0.0, ge=0, lt=1)
    volatility: Annotated[
        float | Loadings | str | Path | Mapping[str, Any], PlainValidator(as_loadings)
    ]
    tenor_dates: Annotated[tuple[float, ...], Field(max_length=MOST_FORWARDS + 1)] = ()

    @classmethod
    def _with_files(cls, given: dict[str, Any]) -> FilesRead:
        read, volatility = super()._with_files(given), given.get("volatility")
        if not names_a_file(volatility) or str(volatility).rstrip().endswith("%"):
            return read
        source = Source("dynamics.volatility", volatility)
        return read.plus("volatility", read_loadings(source), source.file_notes())

    @model_validator(mode="after")
    def _forwards_fit(self) -> Self:
        if (self.curve is None) == (self.forwards is None):
            raise InputError(
                "dynamics.curve and dynamics.forwards: give one, and set the other to null"
            )
        try:
            refuse_doubtful(self.forwards or 0.0)
        except ValueError as error:
            raise InputError(f"dynamics.forwards: {error}") from None
        if np.size(self.forwards or 0.0) > MOST_FORWARDS:
            raise InputError(
                f"dynamics.forwards: has more than {MOST_FORWARDS}, which is the limit"
            )
        return self

    def covering(self, maturity: float, calendar: Calendar) -> Self:
        """Tenor dates that an earlier `Problem` filled in stay, so a book's trades share them."""
        listed = len(self.forwards) if isinstance(self.forwards, tuple) else None
        dates = [0.0]
        while len(dates) <= (listed or 0) or (
            not listed
            and (dates[-1] < maturity * (1 - _SLACK) or len(dates) < len(self.tenor_dates))
        ):
            if len(dates) > MOST_FORWARDS:
                raise InputError(
                    f"dynamics.period: {self.period} makes more than {MOST_FORWARDS} forwards up "
                    "to payoff.maturity, which is the limit"
                )
            dates.append(calendar.periods_ahead(len(dates), self.period))
        if dates[-1] < maturity * (1 - _SLACK):
            raise InputError(
                f"dynamics.forwards: its {listed} periods end at {dates[-1]:g} years, before "
                f"payoff.maturity ({shown(maturity)})"
            )
        model = self.model_copy(update={"tenor_dates": tuple(dates)})
        if (lowest := model.each("spot").min()) + self.displacement <= 0:
            raise InputError(
                f"dynamics.displacement ({self.displacement:g}) must be above {-lowest:.4g}, since "
                f"a forward rate is {lowest:.4g} today"
            )
        if self.displacement * model.lengths.max() >= 1:
            raise InputError("dynamics.displacement times dynamics.period must be below 1")
        return model

    def refuse_unfit_dates(self, times: Array) -> None:
        dates = np.array(self.tenor_dates)
        for time in times:
            if abs(dates[(i := np.abs(dates - time).argmin())] - time) > _ON_THE_GRID * dates[-1]:
                raise InputError(
                    f"payoff.start, payoff.period and payoff.maturity give the date {time:.6g} "
                    f"years, which is off the tenor grid of dynamics.period={self.period}; the "
                    f"nearest is {dates[i]:.6g}"
                )

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.tenor_dates or [0.0, 1.0])

    @cached_property
    def assets(self) -> int:
        return len(self.lengths)

    @cached_property
    def _table(self) -> Loadings:
        return as_table(self.volatility)

    @cached_property
    def noise_rows(self) -> int:
        return len(self._table.loadings[0])

    def _forwards_of(self, curve: Curve) -> Array:
        return np.asarray(np.expm1(np.diff(curve.integral(self.tenor_dates))) / self.lengths)

    def each(self, field: str) -> Array:
        """The spots are today's forward rates."""
        if field != "spot":
            return super().each(field)
        return (
            super().each("forwards") if self.curve is None else self._forwards_of(Curve(self.curve))
        )

    @cached_property
    def loadings(self) -> Array:
        """λ as `[period, forward, factor]`. It is zero once a forward has reset."""
        resets = np.array(self.tenor_dates[:-1])
        ahead = resets - resets[:, None]
        return np.asarray(self._table.at(ahead) * (ahead > 0)[..., None])

    def market_dates(self) -> Sequence[float]:
        return self.tenor_dates

    def volatility_of_each(self) -> Array:
        """Today's, in the units of the rates."""
        sizes = np.linalg.norm(self.loadings[0], axis=1)
        return np.asarray(sizes * (self.each("spot") + self.displacement))

    def curve_points(self) -> tuple[list[str], Array]:
        """The forwards are the state, so the curve needs no shifts."""
        labels, slopes = [f"from {each:.4g}" for each in self.tenor_dates[:-1]], np.eye(self.assets)
        if isinstance(self.curve, float):  # The ladder by forward says more, and has the same sum.
            slopes *= by_point(self.curve, self._forwards_of)[1]
        elif self.curve is not None:
            labels, slopes = by_point(self.curve, self._forwards_of)
        return labels, np.pad(slopes, [[0, 0], [0, 1]])

    def input_cautions(self) -> Iterator[str]:
        yield from super().input_cautions()
        times, longest = self._table.times, self.tenor_dates[-2] if self.tenor_dates else 0
        if len(times) > 1 and longest > times[-1] + self.lengths.max():
            yield (
                f"dynamics.volatility ends at {times[-1]:g} years to reset, and is taken to be "
                f"flat from there to {longest:g}."
            )

    def _resets(self) -> Array:
        return np.array([each - _SLACK * self.tenor_dates[-1] for each in self.tenor_dates[:-1]])

    def _ends(self) -> Array:
        return np.array(self.tenor_dates[1:])

    def _period_at(self, t: Tensor) -> Tensor:
        """k, as `[time]`."""
        return tf.reduce_sum(tf.cast(t >= as_tensor(self._resets(), t.dtype), "int32"), 1) - 1

    def _loadings_at(self, t: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        """λ as `[time, forward, factor]`, and the scale that any shift puts on each forward's."""
        loadings = materialised(tf.gather(as_tensor(self.loadings, x.dtype), self._period_at(t)))
        if x.shape[0] == self.assets:
            return loadings, 1.0
        sizes = tf.transpose(tf.norm(loadings, axis=2))[..., None]
        return loadings, 1 + materialised(tf.math.divide_no_nan(1 + 0 * sizes, sizes)) * x[-1]

    def _displaced(self, x: Tensor) -> Tensor:
        return self._rates(x) + self.displacement

    def _rates(self, x: Tensor) -> Tensor:
        return materialised(x[: self.assets]) if x.shape[0] > self.assets else x

    def _log_growths(self, x: Tensor) -> Tensor:
        return tf.math.log1p(per_asset(self.lengths, x) * self._rates(x))

    def bond_prices_at(self, t: Tensor, x: Tensor, maturities: Tensor) -> Tensor:
        """The maturities are tenor dates."""
        lengths, ends = as_tensor(self.lengths, x.dtype), as_tensor(self._ends(), x.dtype)
        left = tf.clip_by_value((ends[:, None, None] - t) / lengths[:, None, None], 0, 1)
        is_before = tf.cast(ends - lengths / 2 < maturities[:, None], x.dtype)
        return tf.exp(-tf.tensordot(is_before, materialised(left) * self._log_growths(x), 1))

    def short_rate_over(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        is_now = tf.one_hot(self._period_at(t), self.assets, axis=0, dtype=x.dtype)[..., None]
        length = tf.reduce_sum(is_now * per_asset(self.lengths, x), 0)
        fixing = tf.reduce_sum(materialised(is_now) * self._rates(x), 0)
        return tf.math.log1p(length * fixing) / length

    def drift_at(self, t: Tensor, x: Tensor) -> Tensor:
        (loadings, scale), lengths = self._loadings_at(t, x), per_asset(self.lengths, x)
        sizes = scale * self._displaced(x)
        covariances = tf.linalg.band_part(tf.matmul(loadings, loadings, transpose_b=True), -1, 0)
        weights = lengths * sizes / (1 + lengths * self._rates(x))
        return sizes * tf.einsum("tnj,jtp->ntp", materialised(covariances), weights)

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        loadings = tf.transpose(self._loadings_at(t, x)[0], [1, 2, 0])[..., None]
        return loadings * self._displaced(x)[:, None]

    def _by_factor(self, t: Tensor, x: Tensor) -> list[Tensor]:
        """λ for each factor, as `[forward, time, 1]`."""
        return tf.unstack(materialised(tf.transpose(self._loadings_at(t, x)[0])[..., None]))  # type: ignore[no-any-return]

    def _noise(self, t: Tensor, x: Tensor, dw: Tensor) -> tuple[Tensor, Tensor]:
        """λ · dW and |λ|."""
        factors, scale = self._by_factor(t, x), self._loadings_at(t, x)[1]
        size = materialised(tf.sqrt(tf.add_n([each * each for each in factors])))
        moves = [each * materialised(dw[i]) for i, each in enumerate(factors)]
        return scale * tf.add_n(moves), scale * size

    def shock(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        return self._displaced(x) * self._noise(t, x, dw)[0]

    def exposure(self, t: Tensor, x: Tensor, delta: Tensor) -> Tensor:
        held = delta * self._displaced(x)
        return tf.stack([tf.reduce_sum(each * held, 0) for each in self._by_factor(t, x)])

    def local_deviation(self, t: Tensor, x: Tensor) -> Tensor:
        return self._displaced(x) * self._noise(t, x, tf.zeros((self.noise_rows, 1, 1), x.dtype))[1]

    def score(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        """σ has no inverse, so this is only of the right size. No Greek is read from it."""
        variance = tf.reduce_sum(self.local_deviation(t, x) ** 2, 0) / self.noise_rows
        return tf.math.divide_no_nan(self.shock(t, x, dw), variance)

    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        displaced = self._displaced(x)
        return displaced * tf.math.expm1(tf.math.divide_no_nan(drift, displaced) * dt)

    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        displaced, (noise, size) = self._displaced(x), self._noise(t, x, dw)
        change = (tf.math.divide_no_nan(drift, displaced) - size * size / 2) * dt + noise
        moved = self._rates(x) + displaced * tf.math.expm1(materialised(change))
        return self.with_shifts_of(x, tf.minimum(moved, _LARGEST_RATE))

    def hedge_profit(
        self, t: Tensor, dt: StepLength, x: Tensor, x_next: Tensor, delta: Tensor
    ) -> Tensor:
        """Of a swap for each single period, struck at its forward rate."""
        ends = as_tensor(self._ends(), x.dtype)
        before, after = self.bond_prices_at(t, x, ends), self.bond_prices_at(t + dt, x_next, ends)
        return tf.reduce_sum(delta * (x_next - x) * tf.math.divide_no_nan(after, before), 0)
