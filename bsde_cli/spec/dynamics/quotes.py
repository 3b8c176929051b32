"""One asset's implied volatilities or option prices, as a run keeps them."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from bsde_cli.inputs.volatility_files import Follows
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import Number, shown
from bsde_cli.units.times import Time

_KEY = "dynamics.quotes"
MOST_EXPIRIES, MOST_STRIKES = 500, 50_000  # for one asset, with each expiry's strikes counted

_Figures = tuple[Number | None, ...] | None


class Smile(Checked):
    """The quotes of one expiry: `volatilities`, or the prices of `calls` and `puts`. `stated`
    holds any volatilities that the file gave beside those prices."""

    section: ClassVar[str] = _KEY

    time: Time
    strikes: tuple[Annotated[Number, Field(gt=0)], ...]
    volatilities: _Figures = None
    calls: _Figures = None
    puts: _Figures = None
    stated: _Figures = None

    @model_validator(mode="after")
    def _has_a_figure_for_each_strike(self) -> Self:
        given = [each for each in (self.volatilities, self.calls, self.puts) if each is not None]
        is_mixed = self.volatilities is not None and len(given) > 1
        if is_mixed or {len(each) for each in given} != {len(set(self.strikes))}:
            raise InputError(
                f"{_KEY}: the time {shown(self.time)} needs volatilities, or calls and puts, with "
                "one for each of its strikes"
            )
        return self


class Quotes(Checked):
    """`spot` is the price at which they were taken. `follows` says what moves with the dynamics'
    spot: this `spot`, if the file had none, or the `strikes` too, if it gave moneyness.
    `without_prices` is what to type to read the file's own volatilities in place of its prices."""

    section: ClassVar[str] = _KEY

    spot: Annotated[Number, Field(gt=0)]
    smiles: Annotated[tuple[Smile, ...], Field(min_length=1)]
    follows: Follows | Literal["unknown"] | None = None
    without_prices: str | None = None

    @model_validator(mode="after")
    def _is_within_the_limits(self) -> Self:
        strikes = sum(len(each.strikes) for each in self.smiles)
        for count, most, what in (
            (len(self.smiles), MOST_EXPIRIES, "expiries"),
            (strikes, MOST_STRIKES, "quotes"),
        ):
            if count > most:
                raise InputError(
                    f"{_KEY}: an asset has more than {most:,} {what}, which is the limit"
                )
        if len({each.volatilities is None for each in self.smiles}) > 1:
            raise InputError(f"{_KEY}: an asset needs either volatilities or prices, and has both")
        return self

    def at_the_spot(self, spot: float) -> Self:
        if self.follows is None or spot == self.spot:
            return self
        if self.follows == "unknown":
            raise InputError(
                f"{_KEY}: a run of 0.3.0 does not say how its quotes move with dynamics.spot. Give "
                "their file again."
            )
        ratio = spot / self.spot if self.follows == "strikes" else 1
        smiles = [
            each.model_copy(update={"strikes": [ratio * strike for strike in each.strikes]})
            for each in self.smiles
        ]
        return self.model_copy(update={"spot": spot, "smiles": smiles})


def as_quotes(given: object) -> Quotes | tuple[Quotes, ...]:
    if isinstance(given, list | tuple) and given:
        return tuple(map(_as_one, given))
    return _as_one(given)


def _as_one(given: object) -> Quotes:
    if isinstance(given, Mapping):
        return Quotes(**given)
    if not isinstance(given, Quotes):
        raise ValueError("must name a file of implied volatilities or option prices")
    return given
