"""Dynamics whose parameters may be fitted to the quotes of options.

The fit's result is kept in the fields, so a saved run opens with the same model and fits nothing.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import PlainValidator, model_validator

from bsde_cli.inputs.strike_axes import Strikes
from bsde_cli.spec.dynamics.asset_rates import RatePerAsset
from bsde_cli.spec.dynamics.market import Market
from bsde_cli.spec.dynamics.quotes import Quotes, as_quotes
from bsde_cli.spec.dynamics.quotes_fit import QuotesFit
from bsde_cli.spec.notices import Notice

_Given = Quotes | str | Path | Mapping[str, object]


class Quoted(Market):
    """`BlackScholes` describes the fields. Those in `fitted_fields` may be left to the fit."""

    fitted_fields: ClassVar[tuple[str, ...]] = ()
    follows_the_skew: ClassVar[bool] = True

    dividend: RatePerAsset | None = 0.0  # type: ignore[assignment]
    quotes: Annotated[_Given | Sequence[_Given], PlainValidator(as_quotes)] | None = None
    strikes: Strikes | None = None
    quotes_fit: QuotesFit | None = None

    @model_validator(mode="before")
    @classmethod
    def _quotes_may_give_the_dividend(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("quotes") is None:
            return {key: value for key, value in given.items() if key != "quotes_fit"}
        return {"dividend": None} | given

    def _required(self) -> dict[str, str]:
        open_ = dict.fromkeys((*self.fitted_fields, "dividend"), "unless dynamics.quotes is given")
        required = super()._required() | open_
        return {name: e for name, e in required.items() if not (self.quotes and name in open_)}

    def _counts(self) -> dict[str, int]:
        own = {"quotes": len(self.quotes)} if isinstance(self.quotes, tuple) else {}
        return super()._counts() | own

    def input_notices(self) -> Iterator[Notice]:
        if self.strikes and not self.file_notes.by_level:
            reason = "since no file of volatilities by level is read"
            yield Notice("refusal", f"dynamics.strikes has no effect, {reason}.")
