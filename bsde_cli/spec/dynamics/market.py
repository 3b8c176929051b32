"""What the dynamics of traded assets share: a drift, dividends and positive prices."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, field_validator

from bsde_cli.fbsde.curve import CurveByRow
from bsde_cli.fbsde.processes.base import Quanto
from bsde_cli.fbsde.processes.dividends import Dividends
from bsde_cli.spec.dynamics.asset_rates import RatePerAsset, curve_by_row
from bsde_cli.spec.dynamics.base import of_places
from bsde_cli.spec.dynamics.named import Named
from bsde_cli.spec.dynamics.payouts import Payout
from bsde_cli.spec.dynamics.quanto import KEYS, ForeignRate, PerQuantoAsset, quanto_of
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import FractionPerAsset, refuse_percentage, shown


class Market(Named):
    """Prices that grow at `drift`, and pay a `dividend` yield and `payouts`. A quanto asset has a
    `foreign_rate`, an `fx_volatility` and an `fx_correlation`."""

    positive: ClassVar[bool] = True
    per_asset_fields: ClassVar[tuple[str, ...]] = ("spot", "volatility", "drift", "dividend")

    drift: FractionPerAsset | None = None
    dividend: RatePerAsset = 0.0
    payouts: Annotated[Sequence[Payout], AfterValidator(tuple)] = ()
    foreign_rate: ForeignRate = None
    fx_volatility: PerQuantoAsset = None
    fx_correlation: PerQuantoAsset = None

    @field_validator("spot")
    @classmethod
    def _is_a_price(cls, value: Any) -> Any:
        if value is not None and np.min(value) <= 0:
            raise ValueError("must be positive")
        return value

    @field_validator("drift")
    @classmethod
    def _is_a_fraction(cls, value: Any) -> Any:
        if value is not None:
            refuse_percentage(value, 1.0)
        return value

    def _check_together(self) -> None:
        super()._check_together()
        for earlier, later in pairwise(each.time for each in self.payouts):
            if later < earlier:
                raise InputError(f"dynamics.payouts: {shown(later)} follows {shown(earlier)}")
        for payout in self.payouts:
            for name, value in payout:
                if isinstance(value, tuple) and len(value) != self.assets:
                    raise InputError(
                        f"dynamics.payouts.{name} is for {len(value)} assets, "
                        f"but dynamics.dim is {self.assets}"
                    )
            if np.any(payout.cash >= self.each("spot")):
                raise InputError("dynamics.payouts.cash must be below dynamics.spot")
        _ = self.quanto_assets

    @cached_property
    def quanto_assets(self) -> Quanto | None:
        given = [getattr(self, key) for key in KEYS]
        return quanto_of(given, self.assets, self.state_rows) if given != [None] * 3 else None

    def _fields_of_some_assets(self, places: list[int]) -> dict[str, Any]:
        """Fitted parameters stay as they are, without the quotes that they came from."""
        fields = super()._fields_of_some_assets(places)
        fields |= dict.fromkeys(fields.keys() & {"quotes", "quotes_fit", "strikes"})
        has_quanto = self.quanto_assets and self.quanto_assets.is_quanto[places].any()
        fields |= {key: of_places(fields[key], places) if has_quanto else None for key in KEYS}
        payouts = [{key: of_places(each, places) for key, each in one} for one in self.payouts]
        return fields | {"payouts": payouts}

    @cached_property
    def dividend_curves(self) -> CurveByRow:
        return curve_by_row(self.dividend, self.assets, self.state_rows)

    def _shared(self) -> dict[str, Any]:
        fractions, cash = np.zeros((2, self.state_rows, len(self.payouts)))
        for i, payout in enumerate(self.payouts):
            fractions[: self.assets, i], cash[: self.assets, i] = payout.fraction, payout.cash
        times = np.array([each.time for each in self.payouts], float)
        dividends = Dividends(times, np.log1p(-fractions), cash)
        return super()._shared() | {
            "yields": self.dividend_curves,
            "dividends": dividends,
            "quanto": self.quanto_assets,
        }
