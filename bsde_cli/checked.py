"""The typed schema's base: objects that validate their fields and name the key at fault."""

import difflib
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError

from bsde_cli.errors import InputError


def as_number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError("must be a finite number")
    return float(value)


def as_numbers(value: object) -> float | tuple[float, ...]:
    if not isinstance(value, list | tuple | np.ndarray):
        return as_number(value)
    if len(value) == 0:
        raise ValueError("must be a number, or a list with one number for each asset")
    return tuple(as_number(item) for item in value)


def refuse_percentage(values: float | Sequence[float], limit: float = 1.0) -> None:
    largest = max(np.atleast_1d(values), key=abs)
    if abs(largest) >= limit:
        raise ValueError(
            f"{largest:g} is most likely a percentage; write {largest / 100:g} for {largest:g}%"
        )


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Number = Annotated[float, BeforeValidator(as_number)]
Integer = Annotated[int, BeforeValidator(_not_boolean)]
PerAsset = Annotated[float | Sequence[float], PlainValidator(as_numbers)]


def suggestion(word: str, choices: Sequence[str]) -> str:
    close = difflib.get_close_matches(word, choices, n=1, cutoff=0.7)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(choices)}"


class Checked(BaseModel):
    """Immutable, with fields declared as class annotations and passed by keyword."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
    )
    section: ClassVar[str] = ""  # where the fields stand in the configuration

    if not TYPE_CHECKING:  # type checkers keep the signature derived from the fields

        def __init__(self, /, **fields):
            try:
                super().__init__(**fields)
            except ValidationError as error:
                raise InputError(self._explain(error.errors()[0])) from None

    @classmethod
    def _explain(cls, fault: Mapping[str, Any]) -> str:
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            return str(cause)
        key = ".".join(str(part) for part in (cls.section, *fault["loc"][:1]) if part)
        if fault["type"] == "extra_forbidden":
            known = list(cls.model_fields)
            hint = suggestion(str(fault["loc"][0]), known) if known else "it takes no keys"
            return f"{key} does not apply to {cls.__name__}; {hint}"
        if fault["type"] == "missing":
            return f"{key} is required"
        reason = str(cause) if cause else fault["msg"].replace("Input should", "must")
        given = repr(fault["input"])
        return f"{key}: {reason} (got {given if len(given) < 60 else given[:56] + ' ...'})"

    def plain(self) -> dict[str, Any]:
        """The fields as JSON values, from which the constructor builds an equal object."""
        return {name: _plain(getattr(self, name)) for name in type(self).model_fields}


def _plain(value: Any) -> Any:
    if isinstance(value, Checked):
        return value.plain()
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
