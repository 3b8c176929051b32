"""Legs on one underlying, which is pooled from the assets."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import PlainValidator, field_validator, model_validator

from bsde_cli.fbsde.contracts.claim import Claim, Pool
from bsde_cli.fbsde.contracts.leg import Leg
from bsde_cli.spec.payoffs.clause import Clause
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.support.errors import InputError
from bsde_cli.support.subclasses import overridden
from bsde_cli.support.tensors import Array, Tensor
from bsde_cli.units.numbers import FractionPerAsset, as_numbers
from bsde_cli.units.times import as_date

AT_PAR = 100.0  # what an asset counts as at its initial level


class ClosesOn(tuple[float, ...]):
    """Initial levels that were given as a date. They are empty until a `Problem` looks them up."""

    day: date

    def __new__(cls, closes: Iterable[float], day: date | None = None) -> Self:
        made = super().__new__(cls, closes)
        if day:
            made.day = day
        return made


def _initial_levels(value: object) -> object:
    if isinstance(value, ClosesOn) or (isinstance(value, str) and value == "spot"):
        return value
    if isinstance(value, str | date):
        try:
            return ClosesOn((), as_date(value))
        except ValueError:
            raise ValueError(
                "must be spot, a list with one level for each asset, or the strike date"
            ) from None
    if np.min(levels := as_numbers(value)) <= 0:
        raise ValueError("must be positive")
    return levels


InitialLevels = Annotated[
    Literal["spot"] | float | Sequence[float] | date | str, PlainValidator(_initial_levels)
]


class Pooled(Payoff):
    """`Portfolio` describes the fields."""

    underlying: Pool = "max"
    weights: FractionPerAsset | None = None
    initial_levels: InitialLevels | None = None
    clauses: Sequence[Clause] = ()
    alive: Literal[True] | None = None

    @field_validator("clauses")
    @classmethod
    def _fixed(cls, clauses: Sequence[Clause]) -> Sequence[Clause]:
        return tuple(clauses)

    @model_validator(mode="after")
    def _weights_fit(self) -> Self:
        if self.weights is None:
            return self
        if self.underlying != "sum" and np.min(self.weights) <= 0:
            raise InputError("payoff.weights must be positive, unless payoff.underlying=sum")
        if not np.any(self.weights):
            raise InputError("payoff.weights are all zero")
        return self

    @abstractmethod
    def all_legs(self) -> Sequence[Leg]: ...

    def stated_alive(self) -> bool:
        return bool(self.alive)

    def struck_at(self, spots: Array) -> Self:
        for name in ("weights", "initial_levels"):
            if isinstance(given := getattr(self, name), tuple) and len(given) != len(spots):
                raise InputError(
                    f"payoff.{name} is for {len(given)} assets, but dynamics.dim is {len(spots)}"
                )
        if self.initial_levels != "spot":
            return self
        if spots.min() <= 0:
            raise InputError("payoff.initial_levels=spot needs dynamics.spot to be positive")
        return self.model_copy(update={"initial_levels": spots.tolist()})

    def initial_prices(self) -> Array | None:
        levels = self.initial_levels
        return np.array(levels, float) if isinstance(levels, float | tuple) else None

    def asset_multipliers(self) -> Array | float:
        """What each price is multiplied by before it is pooled."""
        if self.initial_levels in ("spot", ()):
            raise InputError(
                "payoff.initial_levels: spot or a date has a meaning only within a Problem"
            )
        weights = 1.0 if self.weights is None else np.asarray(self.weights, float)
        if self.initial_levels is None:
            return weights
        return np.asarray(weights * AT_PAR / np.asarray(self.initial_levels))

    @cached_property
    def _own(self) -> Claim:
        multipliers = self.asset_multipliers()
        # Levels of 100 count as weights too, so that a sweep through them needs no second program.
        is_given = self.weights is not None or self.initial_levels is not None
        return Claim(
            legs=self.all_legs(),
            pool=self.underlying,
            multipliers=multipliers,
            is_weighted=is_given or bool(np.any(multipliers != 1)),
            keeps_positive=bool(np.min(multipliers) >= 0),
        )

    def value(self, x: Tensor) -> Tensor:
        return self._own.value(x)

    @cached_property
    def as_claim(self) -> Claim:
        return replace(self._own, formula=self.value) if overridden(self, "value") else self._own
