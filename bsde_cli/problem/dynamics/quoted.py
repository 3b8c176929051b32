"""Dynamics whose parameters may be fitted to the quotes of options.

The fit needs the rates and the calendar, so a `Problem` asks for it. It is made asset by asset. Its
result is kept in the fields, so a saved run opens with the same model and fits nothing.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, get_args

import numpy as np
from pydantic import PlainValidator, model_validator

from bsde_cli.inputs.strike_axes import Strikes
from bsde_cli.problem.dynamics.asset_files import with_asset_files
from bsde_cli.problem.dynamics.asset_rates import RatePerAsset, for_each_asset
from bsde_cli.problem.dynamics.base import FilesRead
from bsde_cli.problem.dynamics.fitting import Fitting, Task, digest
from bsde_cli.problem.dynamics.market import Market
from bsde_cli.problem.dynamics.quotes import Quotes, as_quotes, quotes_from
from bsde_cli.problem.dynamics.quotes_fit import Parameters, QuotesFit
from bsde_cli.problem.generators.accounts import Accounts
from bsde_cli.problem.generators.rates import Curve
from bsde_cli.support.errors import InputError
from bsde_cli.support.shortcuts import overridden
from bsde_cli.support.tensors import Array

if TYPE_CHECKING:  # SciPy is slow to import, and only a fit needs it.
    from bsde_cli.problem.calibration.options import Options

_KEY = "dynamics.quotes"
_PREMISES = ("diffusion_at", "dividends", "dated_payouts")
_FAR_FROM_THE_QUOTES = 1.25  # as a ratio of spots. A ladder of scenarios stays within it.

_Given = Quotes | str | Path | Mapping[str, object]


class Quoted(Market):
    """`BlackScholes` describes the fields. Those in `fitted_fields` may be left to the fit."""

    fitted_fields: ClassVar[tuple[str, ...]] = ()
    follows_the_skew: ClassVar[bool] = True

    dividend: RatePerAsset | None = 0.0  # type: ignore[assignment]
    quotes: Annotated[_Given | Sequence[_Given], PlainValidator(as_quotes)] | None = None
    strikes: Strikes | None = None
    quotes_fit: QuotesFit | None = None

    @staticmethod
    @abstractmethod
    def _fitted_to(
        options: "Options", held: Parameters, maturity: float
    ) -> tuple[Parameters, Array]:
        """One asset's parameters, and the implied volatilities that they give the options."""

    @classmethod
    def _strikes_in(cls, read: FilesRead) -> Strikes | None:
        strikes = read.fields.get("strikes")
        return strikes if strikes in get_args(Strikes) else None

    @classmethod
    def _with_volatilities(cls, read: FilesRead) -> FilesRead:
        if read.fields.get("quotes") is None:
            return read._replace(fields={k: v for k, v in read.fields.items() if k != "quotes_fit"})
        read = read._replace(fields={"dividend": None} | read.fields)
        return with_asset_files(read, "quotes", cls._strikes_in(read), quotes_from)

    @model_validator(mode="after")
    def _is_given_or_quoted(self) -> Self:
        for name in () if self.quotes else (*self.fitted_fields, "dividend"):
            if getattr(self, name) is None:
                raise InputError(f"dynamics.{name} is required, unless {_KEY} is given")
        return self

    def _counts(self) -> dict[str, int]:
        own = {"quotes": len(self.quotes)} if isinstance(self.quotes, tuple) else {}
        return super()._counts() | own

    def _free_fields(self) -> list[str]:
        """Those that are not set, or still hold what an earlier fit gave them."""
        earlier = self.quotes_fit.fields if self.quotes_fit else {}
        values = {name: getattr(self, name) for name in (*self.fitted_fields, "dividend")}
        return [
            n for n, value in values.items() if value is None or earlier.get(n) == digest(value)
        ]

    def _task(self, asset: int, free: Sequence[str], lending: Curve, maturity: float) -> Task:
        def own(value: Any) -> Any:
            return value[asset] if isinstance(value, tuple) else value

        rows = [(e.time, own(e.cash), own(e.fraction)) for e in self.payouts if e.time > 0]
        payouts = np.reshape([row for row in rows if any(row[1:])], (-1, 3)).astype(float)
        is_implied = "dividend" in free and not len(payouts)
        foreign = own(self.foreign_rate) if self.quanto_assets else None
        return Task(
            quotes=own(self.quotes),
            rate=lending if foreign is None else Curve(foreign),
            dividend=None
            if is_implied
            else Curve(0.0 if "dividend" in free else own(self.dividend)),
            payouts=payouts,
            held={n: own(getattr(self, n)) for n in self.fitted_fields if n not in free},
            maturity=None if self.follows_the_skew else maturity,
        )

    def _lead(self, asset: int) -> str:
        """What a note on one asset's quotes begins with."""
        is_named = self.assets > 1 or self.asset_names()
        return f"{_KEY}, {self.asset_labels()[asset]}" if is_named else _KEY

    def _with_spots_followed(self, field: str) -> Self:
        """Figures that were read against the spot move with it, as if they were read again."""
        given = for_each_asset(getattr(self, field), self.assets)
        pairs = zip(given, self.each("spot").tolist(), strict=True)
        moved = tuple(each and each.at_the_spot(spot) for each, spot in pairs)
        if all(new is old for new, old in zip(moved, given, strict=True)):
            return self
        return self.model_copy(update={field: moved if self.assets > 1 else moved[0]})

    def fitted_to_quotes(self, accounts: Accounts | None, maturity: float, has_dates: bool) -> Self:
        if not self.quotes:
            return self
        return self._with_spots_followed("quotes")._fitted(accounts, maturity)

    def _fitted(self, accounts: Accounts | None, maturity: float) -> Self:
        self._refuse_to_fit(accounts)
        assert accounts
        free = self._free_fields()
        tasks = [self._task(i, free, accounts.lending, maturity) for i in range(self.assets)]
        fitting = Fitting(self.fitted_fields, tasks)
        is_whole = all(getattr(self, name) is not None for name in free)
        if is_whole and self.quotes_fit and self.quotes_fit.inputs == fitting.inputs:
            return self
        remarks = []
        if any(len(set(accounts.policies(t))) > 1 for t in accounts.rate_change_times()):
            remarks.append(f"{_KEY}: they are read with generator.lending_rate")
        leads = [self._lead(asset) for asset in range(self.assets)]
        values, record = fitting.run(self._fitted_to, free, leads, remarks)
        return self.model_copy(update=values | {"quotes_fit": record})

    def _refuse_to_fit(self, accounts: Accounts | None) -> None:
        if accounts is None:
            raise InputError(
                f"{_KEY} needs generator=differential_rates, funding or linear, whose rate gives "
                "the forwards"
            )
        model = next(each for each in type(self).__mro__ if "_fitted_to" in vars(each))
        if names := overridden(type(self), model, _PREMISES):
            raise InputError(
                f"{_KEY}: {type(self).__name__} overrides {names[0]}, which the fit cannot follow"
            )

    def fit_to_quotes(self) -> QuotesFit | None:
        return self.quotes_fit if self.quotes else None

    def _moved_spots(self) -> Iterator[tuple[bool, str]]:
        """Each spot that is not that of its quotes, and whether it is far from it."""
        quoted = for_each_asset(self.quotes, self.assets) if self.fit_to_quotes() else ()
        for asset, (quotes, spot) in enumerate(zip(quoted, self.each("spot"), strict=False)):
            if (ratio := max(spot / quotes.spot, quotes.spot / spot)) > 1:
                note = (
                    f"the model is fitted at their spot, {quotes.spot:.8g}, and used at {spot:.8g}."
                )
                yield ratio > _FAR_FROM_THE_QUOTES, f"{self._lead(asset)}: {note}"

    def input_remarks(self) -> Iterator[str]:
        yield from super().input_remarks()
        yield from fit.remarks if (fit := self.fit_to_quotes()) else ()
        yield from (note for is_far, note in self._moved_spots() if not is_far)

    def input_refusals(self) -> Iterator[str]:
        if self.strikes and not self.file_notes.by_level:
            yield "dynamics.strikes has no effect, since no file of volatilities by level is read."

    def input_cautions(self) -> Iterator[str]:
        yield from super().input_cautions()
        if not (fit := self.fit_to_quotes()):
            return
        yield from fit.cautions
        yield from (note for is_far, note in self._moved_spots() if is_far)
        if not self.follows_the_skew:
            taken = ", and takes each date's volatility at the money"
            yield (
                f"{_KEY}: black_scholes ignores the skew{taken * ('volatility' in fit.fields)}. "
                "dynamics=local_volatility follows it."
            )
            return
        for asset, each in enumerate(fit.assets):
            yield from (f"{self._lead(asset)}: {note}" for note in each.misfit())

    def beyond_the_quotes(self, maturity: float, prices: Array) -> Iterator[str]:
        for asset, each in enumerate(fit.assets if (fit := self.fit_to_quotes()) else ()):
            own = prices[asset] if self.follows_the_skew else prices[asset, :0]
            yield from (f"{self._lead(asset)}: {note}" for note in each.overreach(maturity, own))
