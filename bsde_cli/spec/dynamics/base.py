"""What all dynamics share: the assets, their correlation, and the hooks of a user's class."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, StrictBool, field_validator, model_validator

from bsde_cli.fbsde.curve import Curve, CurveByRow
from bsde_cli.fbsde.processes.base import GivenProcess, Process
from bsde_cli.fbsde.processes.correlation import Correlation
from bsde_cli.fbsde.processes.dividends import Dividends
from bsde_cli.fbsde.processes.factors import Factors
from bsde_cli.inputs.notes import FileNotes
from bsde_cli.inputs.source import names_a_file
from bsde_cli.spec.dynamics.correlation import CorrelationInput
from bsde_cli.spec.notices import Part
from bsde_cli.support.errors import InputError
from bsde_cli.support.subclasses import is_built_in
from bsde_cli.support.tensors import Array, StepLength, Tensor
from bsde_cli.units.numbers import Integer, PerAsset

MAX_ASSETS = 5000

_UNLIKE = 2.0  # as a ratio of two spots


def names_files(given: object) -> bool:
    """One, or one for any of the assets. Text such as `20%` is a number."""
    items = given if isinstance(given, list | tuple) else [given]
    return any(names_a_file(each) and not str(each).rstrip().endswith("%") for each in items)


def of_places(value: Any, places: Sequence[int]) -> Any:
    """A field's value for some assets. One value that serves all assets stays as it is."""
    return tuple(value[i] for i in places) if isinstance(value, tuple) else value


class Dynamics(Part):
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
    correlation_fields: ClassVar[tuple[str, ...]] = ("correlation",)
    file_fields: ClassVar[tuple[str, ...]] = ("correlation",)  # A `Problem` reads their files.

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

    def delta_labels(self) -> Sequence[str] | None:
        return self.asset_names()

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
        for name in self.correlation_fields:
            if len(places) == 1:
                fields[name] = type(self).model_fields[name].default
            elif isinstance(rows := fields[name], tuple):
                fields[name] = [of_places(rows[i], places) for i in places]
        return fields | {"dim": len(places)}

    def has_unlike_spots(self) -> bool:
        """Whether a sum of deltas would add up unlike things."""
        spots = self.each("spot")
        return self.positive and bool(spots.max() >= _UNLIKE * spots.min())

    def market_dates(self) -> Sequence[float]:
        """Times at which a step must end."""
        return ()

    def usual_time_steps(self, maturity: float) -> int | None:
        """The default for `time_steps`, in place of that for any diffusion."""
        return None

    @field_validator("*", mode="wrap")
    @classmethod
    def _unless_a_file(cls, given: Any, check: Callable[[Any], Any], field: Any) -> Any:
        is_a_file = field.field_name in cls.file_fields and names_files(given)
        is_left_to_the_table = given is None and names_files(field.data.get("table"))
        return given if is_a_file or is_left_to_the_table else check(given)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        # What was noted of another matrix no longer holds.
        if update and update.keys() & self.correlation_fields:
            kept = [each for each in self.file_notes.cautions if "correlation" not in each]
            notes = self.file_notes.model_copy(update={"cautions": tuple(kept), "labels": ()})
            update = {"file_notes": notes, **update}
        return super().model_copy(update=update, deep=deep)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not any(names_files(getattr(self, name, None)) for name in self.file_fields):
            self._check_together()
        return self

    def _check_together(self) -> None:
        """The fields against each other, once all their files are read."""
        for name, count in self._counts().items():
            if count != self.assets:
                first = next(iter(self._counts()))
                raise InputError(
                    f"dynamics.{name} is for {count} assets, "
                    f"but dynamics.{first} is for {self.assets}"
                )
        if self.assets > MAX_ASSETS:
            raise InputError(f"dynamics.dim: {self.assets} assets; the limit is {MAX_ASSETS}")
        for name in self.correlation_fields:
            if not isinstance(number := getattr(self, name), float) or number == 0:
                continue
            if self.assets == 1:
                raise InputError(f"dynamics.{name} does not apply with dynamics.dim=1")
            if number < (lowest := -1 / (self.assets - 1)):
                raise InputError(
                    f"dynamics.{name}: below {lowest:.4g}, the matrix of {self.assets} "
                    "assets is not positive semi-definite"
                )

    def _counts(self) -> dict[str, int]:
        given = {e: getattr(self, e) for e in (*self.per_asset_fields, *self.correlation_fields)}
        counts = {name: len(value) for name, value in given.items() if isinstance(value, tuple)}
        return {"dim": self.dim, **counts} if self.dim else counts

    @cached_property
    def assets(self) -> int:
        return next(iter(self._counts().values()), 1)

    @cached_property
    def state_rows(self) -> int:
        return self.assets + len(self.factors_at_start())

    def each(self, field: str) -> Array:
        """A field's value for each asset."""
        return np.broadcast_to(np.asarray(getattr(self, field), float), self.assets)

    def volatility_of_each(self) -> Array | None:
        """The number that each asset's σ(t, x) is proportional to, and that vega refers to."""
        return None

    @cached_property
    def as_process(self) -> Process:
        """What the solver steps."""
        kind = type(self)
        has_rates = kind.short_rate_over is not Dynamics.short_rate_over
        has_bonds = has_rates and kind.bond_prices_at is not Dynamics.bond_prices_at
        return GivenProcess(
            **self._shared(),
            drift=self.drift_at,
            diffusion=self.diffusion_at,
            factors=self.factor_model,
            short_rate=self.short_rate_over if has_rates else None,
            bond_prices=self.bond_prices_at if has_bonds else None,
            usual_steps=self.usual_time_steps,
        )

    def _shared(self) -> dict[str, Any]:
        """The fields of any `Process`."""
        assets, rows = self.assets, self.state_rows
        return {
            "start": np.array([*self.each("spot"), *self.factors_at_start()], float),
            "assets": assets,
            "noise": Correlation(self.correlation, assets, rows),  # type: ignore[arg-type]
            "yields": CurveByRow([Curve(0.0)], rows),
            "dividends": Dividends(np.zeros(0), *np.zeros((2, rows, 0))),
            "market_dates": np.array(self.market_dates(), float),
            "volatility": self.volatility_of_each(),
            "positive": self.positive,
        }
