"""The forward equation dX = μ(t, X) dt + σ(t, X) dW, and its Euler scheme.

X has a row for each asset, followed by a row for each factor that is not traded. A subclass gives
μ and σ. Everything else here follows from those two, and a built-in model may replace it by a
closed form.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from bsde_cli.inputs.calendar import Calendar
from bsde_cli.inputs.notes import FileNotes
from bsde_cli.inputs.numbers import Integer, PerAsset
from bsde_cli.problem.dynamics import step_counts
from bsde_cli.problem.dynamics.asset_rates import AssetRates, OneRate
from bsde_cli.problem.dynamics.correlation import Correlation, CorrelationInput, given_matrix
from bsde_cli.problem.dynamics.factors import Factors
from bsde_cli.problem.dynamics.matrices import made_valid
from bsde_cli.problem.dynamics.payouts import Payout
from bsde_cli.problem.dynamics.quanto import Quanto
from bsde_cli.problem.dynamics.quotes_fit import QuotesFit
from bsde_cli.problem.generators.accounts import Accounts
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.recurrence import iterate
from bsde_cli.support.shortcuts import is_built_in, overridden
from bsde_cli.support.tensors import Array, StepLength, Tensor, as_tensor, per_asset, tf

MAX_ASSETS = 5000

_RIDGE = 1e-5
_UNLIKE = 2.0  # as a ratio of two spots


class StepNoise(NamedTuple):
    """What the likelihood-ratio Greeks need to know of one step, each as `[row, time, path]`."""

    shock: Tensor  # the move less its mean, to first order
    score: Tensor  # the gradient, in the starting state, of the log density of the step's end
    damping: Tensor = 1.0  # ω in (0, 1]: a score that would explode is given as ω times itself
    is_linear: bool = True  # whether the score is linear in the Brownian increments


class FilesRead(NamedTuple):
    """The fields that were given, with what their files hold in place of the files' names."""

    fields: dict[str, Any]
    names: Sequence[str] | None  # of the assets
    notes: tuple[FileNotes, ...] = ()

    def plus(self, key: str, value: Any, *notes: FileNotes) -> "FilesRead":
        """With one more field, and the notes on its files."""
        return FilesRead(self.fields | {key: value}, self.names, (*self.notes, *notes))


def of_places(value: Any, places: Sequence[int]) -> Any:
    """A field's value for some assets. One value that serves all assets stays as it is."""
    return tuple(value[i] for i in places) if isinstance(value, tuple) else value


class Dynamics(Checked):
    """dX = μ(t, X) dt + σ(t, X) dW. Subclass with `drift_at` and `diffusion_at`; paths then
    follow the Euler scheme.

    Fields:
        spot: X at time 0: one number, or one for each asset.
        dim: the number of assets; by default the length of any list, or 1.
        correlation: of the assets' Brownian motions: a number, a matrix or a file.
        repair_correlation: whether to take the nearest valid matrix, however far.
        file_notes: filled in when files are read, and kept with a run: their `cautions` and
            `remarks`, and the `labels` of the assets.

    >>> from bsde_cli import Dynamics
    >>> class MeanReverting(Dynamics):
    ...     speed: float
    ...     def drift_at(self, t, x):
    ...         return -self.speed * x
    ...     def diffusion_at(self, t, x):
    ...         return 0.4
    >>> MeanReverting(spot=[1, 2, 3], speed=0.5).assets
    3
    """

    section: ClassVar[str] = "dynamics"
    positive: ClassVar[bool] = False  # whether networks should see log X rather than X
    per_asset_fields: ClassVar[tuple[str, ...]] = ("spot",)

    dim: Integer | None = Field(default=None, ge=1, le=MAX_ASSETS)
    spot: PerAsset
    correlation: CorrelationInput = 0.0
    repair_correlation: StrictBool = False
    file_notes: FileNotes = FileNotes()

    @abstractmethod
    def drift_at(self, t: Tensor, x: Tensor) -> Tensor:
        """μ(t, x), broadcastable to `[asset, time, path]`."""

    @abstractmethod
    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        """The diagonal of σ(t, x) like μ, or all of it as `[asset, noise, time, path]`."""

    def factors_at_start(self) -> Sequence[float]:
        """Factors move the assets but cannot be traded. They are the rows of x after the assets,
        each with a Brownian motion of its own."""
        return ()

    @cached_property
    def factor_model(self) -> Factors:
        """What the solver may assume of the factors. By default it assumes nothing."""
        return Factors()

    def short_rate_over(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        """In a model of interest rates, the rate that discounts the step from t, as `[time, path]`.
        Generators see it as `state.short_rate`."""
        return ()

    def bond_prices_at(self, t: Tensor, x: Tensor, maturities: Tensor) -> Tensor:
        """For such a model, zero bonds as `[maturity, time, path]`, which are 1 once they have
        matured. Swaps, caps and swaptions need them."""
        raise InputError(f"dynamics: {type(self).__name__} does not define bond_prices_at")

    def has_short_rate(self) -> bool:
        return bool(overridden(type(self), Dynamics, ("short_rate_over",)))

    def prices_bonds(self) -> bool:
        return self.has_short_rate() and bool(overridden(type(self), Dynamics, ("bond_prices_at",)))

    def has_pathwise_greeks(self) -> bool:
        """Whether delta is in the points of a curve, as `interest_rates.model` describes."""
        return False

    def delta_labels(self) -> Sequence[str] | None:
        return self.asset_names()

    def covering(self, maturity: float, calendar: Calendar) -> Self:
        """These dynamics, with a state that reaches to the contract's last payment."""
        return self

    def refuse_unfit_dates(self, times: Array) -> None:
        """Raise an `InputError` if a bond that matures at one of these times has no price."""

    def dated_payouts(self) -> Sequence[Payout]:
        return ()

    def input_cautions(self) -> Iterator[str]:
        """What is valid, but may not be what was meant."""
        return iter(self.file_notes.cautions)

    def input_refusals(self) -> Iterator[str]:
        """Keys that have no effect."""
        return iter(())

    def input_remarks(self) -> Iterator[str]:
        """How the input was read, for the log."""
        return iter(self.file_notes.remarks)

    def refuse_ignored_overrides(self) -> None:
        """Raise an `InputError` if a subclass overrides a method that the scheme cannot obey."""

    def asset_names(self) -> Sequence[str] | None:
        return None

    def asset_labels(self) -> Sequence[str]:
        """What messages call the assets."""
        return self.asset_names() or [f"asset {i + 1}" for i in range(self.assets)]

    def of_some_assets(self, places: Sequence[int]) -> Self:
        """The dynamics of those assets alone, for a trade of a book."""
        if is_built_in(self):
            return type(self)(**self._fields_of_some_assets(list(places)))
        if list(places) != list(range(self.assets)):
            raise InputError(
                f"under {type(self).__name__}, a trade must be on all assets in their order, "
                "unless it is a plain option on one positive price"
            )
        return self

    def _fields_of_some_assets(self, places: list[int]) -> dict[str, Any]:
        fields = {name: value for name, value in self if name != "file_notes"}
        for name in fields.keys() & {*self.per_asset_fields, "names"}:
            fields[name] = of_places(fields[name], places)
        if len(places) == 1:
            fields["correlation"] = 0.0
        elif isinstance(rows := self.correlation, tuple):
            fields["correlation"] = [of_places(rows[i], places) for i in places]
        return fields | {"dim": len(places)}

    def rows_of_some_assets(self, places: Sequence[int]) -> list[int]:
        """Where the state of `of_some_assets` stands in this one."""
        own = [self.assets + i for i in places]
        factors = own if self.factor_model.are_variances else range(self.assets, self.state_rows)
        return [*places, *factors]

    def has_unlike_spots(self) -> bool:
        """Whether a sum of deltas would add up unlike things."""
        spots = self.each("spot")
        return self.positive and bool(spots.max() >= _UNLIKE * spots.min())

    @cached_property
    def quanto_assets(self) -> Quanto | None:
        return None

    @cached_property
    def variance_rates(self) -> AssetRates | None:
        """σ² of each asset's logarithm, where that changes with time and with nothing else."""
        return None

    def quanto_drift(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        """That of the quanto assets under the pricing measure, and zero in the other rows."""
        quanto = self.quanto_assets
        assert quanto
        paid = per_asset(quanto.is_quanto, x) * self.dividend_curves_by_row.over_step(t, dt, x)
        growth = quanto.foreign_rates.over_step(t, dt, x) - paid
        return growth * x - per_asset(quanto.fx_loading, x) * self.local_deviation(t, x)

    def market_dates(self) -> Sequence[float]:
        """Times at which a step must end."""
        return ()

    def with_default_drift(self, rate: float) -> Self:
        """These dynamics, with a drift that was left open set for a market that pays `rate`."""
        return self

    def fitted_to_quotes(self, accounts: Accounts | None, maturity: float, has_dates: bool) -> Self:
        """These dynamics, with the parameters that were left open fitted to any quotes. A contract
        that `has_dates` depends on the prices before its maturity too."""
        return self

    def fit_to_quotes(self) -> QuotesFit | None:
        """The record that `fitted_to_quotes` left, if it fitted anything."""
        return None

    def fit_table(self) -> dict[str, list[Any]] | None:
        """The columns of `fit.csv`."""
        return fit.rows(self.asset_labels()) if (fit := self.fit_to_quotes()) else None

    def beyond_the_quotes(self, maturity: float, prices: Array) -> Iterator[str]:
        """Cautions for a contract that turns on these `[asset, level]` prices."""
        return iter(())

    def steps_exactly(self) -> bool:
        """Whether paths under the model's own drift are free of time-step bias."""
        return False

    def grows_exactly(self) -> bool:
        """Whether paths are also free of that bias when the assets grow at an interest rate."""
        return False

    def log_variance_rate(self) -> float:
        """The largest variance a year of log X, where that is known."""
        return 0.0

    def usual_time_steps(self, maturity: float) -> int:
        """The default for `time_steps`, for a few assets and no early exercise."""
        return step_counts.of_a_diffusion(maturity, self.steps_exactly(), self.log_variance_rate())

    def fewest_pricing_steps(self, maturity: float) -> int:
        """On the finest pricing grid, at standard precision."""
        return step_counts.FEWEST_FOR_PRICING * (1 if self.steps_exactly() else 2)

    @classmethod
    def _with_files(cls, given: dict[str, Any]) -> FilesRead:
        return FilesRead(given, None)

    @model_validator(mode="before")
    @classmethod
    def _files_read(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        fields, names, notes = cls._with_files(given)
        labels: Sequence[str] = ()
        if matrix := given_matrix(fields.get("correlation"), names):
            matrix = made_valid(matrix, fields.get("repair_correlation") is True)
            fields, labels = fields | {"correlation": matrix}, () if names else matrix.labels
            notes += (matrix.notes,)
        earlier = FileNotes(**dict(fields.get("file_notes") or {}))
        renewed = earlier.renewed(*notes).model_copy(update={"labels": labels or earlier.labels})
        return fields if renewed == earlier else fields | {"file_notes": renewed}

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        if update and "correlation" in update:  # what was noted of another matrix no longer holds
            kept = [each for each in self.file_notes.cautions if "correlation" not in each]
            notes = self.file_notes.model_copy(update={"cautions": tuple(kept), "labels": ()})
            update = {"file_notes": notes, **update}
        return super().model_copy(update=update, deep=deep)

    @model_validator(mode="after")
    def _agree_on_assets(self) -> Self:
        for name, count in self._counts().items():
            if count != self.assets:
                first = next(iter(self._counts()))
                raise InputError(
                    f"dynamics.{name} is for {count} assets, "
                    f"but dynamics.{first} is for {self.assets}"
                )
        if self.assets > MAX_ASSETS:
            raise InputError(f"dynamics.dim: {self.assets} assets; the limit is {MAX_ASSETS}")
        if isinstance(self.correlation, float) and self.correlation != 0:
            if self.assets == 1:
                raise InputError("dynamics.correlation does not apply with dynamics.dim=1")
            if self.correlation < (lowest := -1 / (self.assets - 1)):
                raise InputError(
                    f"dynamics.correlation: below {lowest:.4g}, the matrix of {self.assets} "
                    "assets is not positive semi-definite"
                )
        return self

    def _counts(self) -> dict[str, int]:
        given = {name: getattr(self, name) for name in (*self.per_asset_fields, "correlation")}
        counts = {name: len(value) for name, value in given.items() if isinstance(value, tuple)}
        return {"dim": self.dim, **counts} if self.dim else counts

    @cached_property
    def assets(self) -> int:
        return next(iter(self._counts().values()), 1)

    @cached_property
    def state_rows(self) -> int:
        return self.assets + len(self.factors_at_start())

    @cached_property
    def noise_rows(self) -> int:
        """The number of Brownian motions."""
        return self.state_rows

    @cached_property
    def noise(self) -> Correlation:
        return Correlation(self.correlation, self.assets, self.state_rows)

    def each(self, field: str) -> Array:
        """A field's value for each asset."""
        return np.broadcast_to(np.asarray(getattr(self, field), float), self.assets)

    def state_at_start(self) -> Array:
        """The spots, followed by the factors."""
        return np.array([*self.each("spot"), *self.factors_at_start()], float)

    def dividends(self) -> Array:
        """Each asset's yield. For a curve it is a typical one, which only guides the networks."""
        return np.zeros(self.assets)

    def dividend_of_each(self) -> Sequence[OneRate]:
        return [float(each) for each in self.dividends()]

    @cached_property
    def dividend_curves_by_row(self) -> AssetRates:
        return AssetRates(self.dividend_of_each(), self.state_rows)

    def traded_rows(self, state: Tensor) -> Tensor:
        return state[: self.assets] if self.state_rows > self.assets else state

    def _diffusion(self, t: Tensor, x: Tensor) -> tuple[Tensor, bool]:
        sigma = tf.convert_to_tensor(self.diffusion_at(t, x), x.dtype)
        return sigma, len(sigma.shape) == 4

    def shock(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        """σ dW, for independent increments dW."""
        sigma, is_matrix = self._diffusion(t, x)
        mixed = self.noise.mix(dw)
        return tf.reduce_sum(sigma * mixed[None], 1) if is_matrix else sigma * mixed

    def exposure(self, t: Tensor, x: Tensor, delta: Tensor) -> Tensor:
        """Z = σᵀ delta, so that Z · dW = delta · σ dW."""
        sigma, is_matrix = self._diffusion(t, x)
        loading = tf.reduce_sum(sigma * delta[:, None], 0) if is_matrix else sigma * delta
        return self.noise.mix(loading)

    def score(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        """σ⁻ᵀ dw, which inverts `exposure`. Divided by Δt it is the score of an Euler step."""
        sigma, is_matrix = self._diffusion(t, x)
        loading = self.noise.unmix(dw)
        if not is_matrix:
            return tf.math.divide_no_nan(loading, sigma + tf.zeros_like(x))
        # This is least squares. The rows are scaled to length 1, and the ridge covers a singular σ.
        lengths = tf.norm(sigma, axis=1)
        unit = tf.math.divide_no_nan(sigma, lengths[:, None]) + tf.zeros_like(x)[:, None]
        unit = tf.transpose(unit, [2, 3, 0, 1])
        ridge = _RIDGE * tf.eye(x.shape[0], dtype=x.dtype)
        factor = tf.linalg.cholesky(tf.matmul(unit, unit, transpose_b=True) + ridge)
        found = tf.linalg.cholesky_solve(factor, unit @ tf.transpose(loading, [1, 2, 0])[..., None])
        return tf.math.divide_no_nan(tf.transpose(found[..., 0], [2, 0, 1]), lengths)

    def step_noise(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor) -> StepNoise:
        return StepNoise(self.shock(t, x, dw), self.score(t, x, dw) / dt)

    def step_skew(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor | None:
        """∂ log(volatility)/∂x over a step. It is None unless the volatility has kinks in x."""
        return None

    def step_gamma_ratio(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor | None:
        """Gamma at x divided by its mean at the step's end, or None if σ has no kinks in x."""
        return None

    def step_volatility_ratio(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        """The root mean square of σ(s, x) over the step, divided by that over its two ends."""
        return 1.0

    def volatility_of_each(self) -> Array | None:
        """The number that each asset's σ(t, x) is proportional to, and that vega refers to."""
        return None

    def volatility_in_force(self, t: Tensor, x: Tensor) -> Tensor:
        """`volatility_of_each` at a given time and price."""
        volatility = self.volatility_of_each()
        assert volatility is not None
        return per_asset(volatility, x)

    def local_deviation(self, t: Tensor, x: Tensor) -> Tensor:
        """Each asset's standard deviation over unit time."""
        sigma, is_matrix = self._diffusion(t, x)
        if not is_matrix:
            return tf.abs(sigma) + tf.zeros_like(x)
        correlation = as_tensor(self.noise.matrix(), x.dtype)
        return tf.sqrt(tf.einsum("ajtp,jk,aktp->atp", sigma, correlation, sigma))

    def drift_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        """The part of a step's move that the BSDE's hedge does not count as a gain."""
        return drift * dt

    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        """E[`advance`] - x. The move is returned alone, since x + move would lose its digits."""
        return drift * dt

    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        """One time step, under a drift that need not be the model's own."""
        return x + (drift * dt + self.shock(t, x, dw))

    def simulate(self, t: Tensor, dt: StepLength, x0: Tensor, dw: Tensor) -> Tensor:
        """X at the end of each step, under the model's own drift. `x0` is `[row, 1, path]`."""

        def step(x: Tensor, now: tuple[Tensor, StepLength, Tensor]) -> Tensor:
            t, dt, dw = now
            return self.advance(t, dt, x, dw, self.drift_at(t, x))

        return iterate(step, x0, (t, dt, dw))
