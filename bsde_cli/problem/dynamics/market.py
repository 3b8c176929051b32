"""What the dynamics of traded assets share: a drift, dividends and positive prices."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from bsde_cli.inputs.dividends import read_dividends
from bsde_cli.inputs.numbers import FractionPerAsset, percentage, refuse_percentage, shown
from bsde_cli.inputs.source import Source, names_a_file
from bsde_cli.problem.dynamics.asset_rates import (
    AssetRates,
    OneRate,
    RatePerAsset,
    for_each_asset,
)
from bsde_cli.problem.dynamics.base import FilesRead, of_places
from bsde_cli.problem.dynamics.named import Named
from bsde_cli.problem.dynamics.payouts import Payout
from bsde_cli.problem.dynamics.quanto import KEYS, ForeignRate, PerQuantoAsset, Quanto, quanto_of
from bsde_cli.problem.generators.quoted_curve import QuotedCurve
from bsde_cli.problem.generators.rates import rate_cautions, rate_remarks
from bsde_cli.support.errors import InputError
from bsde_cli.support.shortcuts import derived_from
from bsde_cli.support.tensors import Array, Tensor, per_asset


class Market(Named):
    """Prices that grow at `drift`, and pay a `dividend` yield and `payouts`. A quanto asset has a
    `foreign_rate`, an `fx_volatility` and an `fx_correlation`."""

    positive: ClassVar[bool] = True
    per_asset_fields: ClassVar[tuple[str, ...]] = ("spot", "volatility", "drift", "dividend")

    drift: FractionPerAsset | None = None
    dividend: RatePerAsset = 0.0
    payouts: Sequence[Payout] = ()
    foreign_rate: ForeignRate = None
    fx_volatility: PerQuantoAsset = None
    fx_correlation: PerQuantoAsset = None

    @classmethod
    def _with_files(cls, given: dict[str, Any]) -> FilesRead:
        return cls._with_payouts(cls._with_volatilities(super()._with_files(given)))

    @classmethod
    def _with_volatilities(cls, read: FilesRead) -> FilesRead:
        """These files are read first, since they may name the assets."""
        return read

    @classmethod
    def _with_payouts(cls, read: FilesRead) -> FilesRead:
        if not names_a_file(given := read.fields.get("payouts")):
            return read
        rows = read_dividends(source := Source("dynamics.payouts", given), read.names or ())
        try:
            return read.plus("payouts", [Payout(**each) for each in rows], source.file_notes())
        except InputError as error:
            raise InputError(f"{error}, in {source.path}") from None

    @field_validator("spot")
    @classmethod
    def _is_a_price(cls, value: Any) -> Any:
        if np.min(value) <= 0:
            raise ValueError("must be positive")
        return value

    @field_validator("drift")
    @classmethod
    def _is_a_fraction(cls, value: Any) -> Any:
        if value is not None:
            refuse_percentage(value, 1.0)
        return value

    @field_validator("payouts")
    @classmethod
    def _in_order(cls, payouts: Sequence[Payout]) -> Sequence[Payout]:
        for earlier, later in pairwise(each.time for each in payouts):
            if later < earlier:
                raise InputError(f"dynamics.payouts: {shown(later)} follows {shown(earlier)}")
        return tuple(payouts)

    @model_validator(mode="after")
    def _payouts_fit(self) -> Self:
        for payout in self.payouts:
            for name, value in payout:
                if isinstance(value, tuple) and len(value) != self.assets:
                    raise InputError(
                        f"dynamics.payouts.{name} is for {len(value)} assets, "
                        f"but dynamics.dim is {self.assets}"
                    )
            if np.any(payout.cash >= self.each("spot")):
                raise InputError("dynamics.payouts.cash must be below dynamics.spot")
        return self

    @model_validator(mode="after")
    def _quanto_fits(self) -> Self:
        _ = self.quanto_assets
        return self

    @cached_property
    def quanto_assets(self) -> Quanto | None:
        given = [getattr(self, key) for key in KEYS]
        return quanto_of(given, self.assets, self.state_rows) if given != [None] * 3 else None

    def with_default_drift(self, rate: float) -> Self:
        """Networks are best trained where the paths that set the price will go."""
        if self.drift is not None:
            return self
        growth = rate - self.dividends()
        if quanto := self.quanto_assets:
            own = quanto.foreign_rates.typical()[: self.assets] - self.dividends()
            if (volatility := self.volatility_of_each()) is not None:
                own -= quanto.fx_loading[: self.assets] * volatility
            growth = np.where(quanto.is_quanto[: self.assets], own, growth)
        elif not isinstance(self.dividend, tuple):
            growth = growth[0]
        drift = np.round(growth, 12).tolist()
        drift = [*map(_beyond_doubt, drift)] if np.ndim(drift) else _beyond_doubt(drift)
        filled = self.model_copy(update={"drift": drift})
        filled.model_fields_set.remove("drift")  # so that a changed copy works it out again
        return filled

    def _fields_of_some_assets(self, places: list[int]) -> dict[str, Any]:
        """Fitted parameters stay as they are, without the quotes that they came from."""
        fields = super()._fields_of_some_assets(places)
        fields |= dict.fromkeys(fields.keys() & {"quotes", "quotes_fit", "strikes"})
        has_quanto = self.quanto_assets and self.quanto_assets.is_quanto[places].any()
        fields |= {key: of_places(fields[key], places) if has_quanto else None for key in KEYS}
        payouts = [{key: of_places(each, places) for key, each in one} for one in self.payouts]
        return fields | {"payouts": payouts}

    def _curves(self) -> Iterator[tuple[str, QuotedCurve]]:
        for key in ("dividend", "foreign_rate") if self.quanto_assets else ("dividend",):
            rates = for_each_asset(getattr(self, key), 1)
            yield from ((f"dynamics.{key}", e) for e in rates if isinstance(e, QuotedCurve))

    def input_cautions(self) -> Iterator[str]:
        yield from super().input_cautions()
        yield from (each for _, curve in self._curves() for each in rate_cautions(curve))

    def input_remarks(self) -> Iterator[str]:
        yield from super().input_remarks()
        yield from (each for named in self._curves() for each in rate_remarks(*named))

    def dividends(self) -> Array:
        return AssetRates(for_each_asset(self.dividend, self.assets), self.assets).typical()

    @derived_from("dividends")
    def dividend_of_each(self) -> Sequence[OneRate]:
        return for_each_asset(self.dividend, self.assets)

    def dated_payouts(self) -> Sequence[Payout]:
        return self.payouts

    def drift_at(self, t: Tensor, x: Tensor) -> Tensor:
        return per_asset(self.each("drift"), x) * x


def _beyond_doubt(drift: float) -> float:
    return drift if abs(drift) < 1 else percentage(drift)
