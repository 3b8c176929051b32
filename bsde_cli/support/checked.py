"""The typed schema's base: objects that validate their fields and name the key at fault."""

import copy
import difflib
import inspect
import re
from collections.abc import Generator, Mapping, Sequence
from pathlib import Path
from types import UnionType
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Literal,
    Self,
    Union,
    get_args,
    get_origin,
)

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from bsde_cli.support.errors import InputError

# How a message names one value of a type, and several.
_WORDS: dict[type, tuple[str, str]] = {
    bool: ("true or false", "true or false"),
    int: ("a whole number", "whole numbers"),
    float: ("a number", "numbers"),
    str: ("text", "texts"),
    Path: ("a file name", "file names"),
    dict: ("a mapping", "mappings"),
    Mapping: ("a mapping", "mappings"),
}
# What the keys take whose types do not say it.
_TAKES = {
    "dynamics.correlation": "a number, a matrix or a file name",
    "exact": "an Exact, which a file in exact/ names by its _target_",
    "method": "the name of a method",
    "method.dates": "a list of times",
    "payoff.barrier": "a mapping with the keys kind, level, dates, rebate, start, end, or a list",
    "payoff.clauses": "a list of clauses, such as [{_target_:module.Class,dates:12}]",
    "payoff.maturity": "a time: years, a tenor or a date",
}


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
    has_own_calendar: ClassVar[bool] = False  # whether the calendar of its owner passes it over
    copy: ClassVar[None] = None  # type: ignore[assignment]  # pydantic's would skip the checks

    if not TYPE_CHECKING:  # type checkers keep the signature derived from the fields

        def __init__(self, /, **fields):
            try:
                super().__init__(**fields)
            except ValidationError as error:
                # A misspelt key comes first, since it is also why the right one is missing.
                first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
                raise InputError(self._explain(first)) from None

    @model_validator(mode="before")
    @classmethod
    def _lists_as_arrays(cls, given: Any) -> Any:
        """YAML has no arrays, so a list stands for one."""
        if not isinstance(given, dict):
            return given
        wanted = {name for name, field in cls.model_fields.items() if _is_array(field.annotation)}
        return {
            name: np.array(value) if name in wanted and isinstance(value, list) else value
            for name, value in given.items()
        }

    @classmethod
    def _explain(cls, fault: Mapping[str, Any]) -> str:
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            return str(cause)
        name = str(fault["loc"][0]) if fault["loc"] else ""
        key = ".".join(part for part in (cls.section, name) if part)
        if fault["type"] == "extra_forbidden":
            known = list(cls.model_fields)
            hint = suggestion(name, known) if known else "it takes no keys"
            return f"{key} does not apply to {cls.__name__}; {hint}"
        field = cls.model_fields.get(name)
        takes = _TAKES.get(key) or (_described(field.annotation) if field else None)
        if fault["type"] == "missing" and len(fault["loc"]) == 1:
            return f"{key} is required" + (f", and must be {takes}" if takes else "")
        reason = str(cause) if cause else fault["msg"].replace("Input should", "must")
        if takes and _is_of_wrong_shape(fault):
            reason = f"must be {takes}"
        if isinstance(file := fault["input"], str | Path) and reason.startswith(
            (f"{file}:", f"{file},")
        ):
            return f"{key}: {reason}"  # It names the file already.
        if " (got " in reason:  # A part within has named the value at fault.
            return f"{key}: {reason}"
        return f"{key}: {reason} (got {_shown(fault['input'], 'a number' in reason)})"

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A changed copy is built anew: pydantic's would skip the checks and keep cached values."""
        if not update:
            return super().model_copy(deep=deep)
        given = copy.deepcopy(self._as_given()) if deep else self._as_given()
        return type(self)(**given | dict(update))

    def _as_given(self) -> dict[str, Any]:
        """The constructor's arguments, without the defaults that it filled in."""
        return {name: getattr(self, name) for name in self.model_fields_set}

    def __iter__(self) -> Generator[tuple[str, Any]]:
        """The fields alone: pydantic's would add cached values."""
        return ((name, getattr(self, name)) for name in type(self).model_fields)

    def __eq__(self, other: object) -> bool:
        """By the fields alone, which may hold arrays."""
        return type(other) is type(self) and same(list(self), list(other))

    def plain(self) -> dict[str, Any]:
        """The fields as the configuration writes them."""
        return {name: plain(value) for name, value in self}


def _is_of_wrong_shape(fault: Mapping[str, Any]) -> bool:
    """Whether the value is of the wrong kind, and the fault's own message would say too little.

    pydantic's messages for these speak of Python's types, and NumPy's of its arrays. Our check of
    a number cannot know whether the key would also take a list.
    """
    kind: str = fault["type"]
    if kind == "value_error":
        vague = ("must be a finite number", "setting an array element with a sequence")
        is_vague = str(fault["ctx"]["error"]).startswith(vague)
        return is_vague and not isinstance(fault["input"], float)
    if kind == "too_short":
        return not fault["ctx"]["actual_length"]
    others = ("is_instance_of", "sequence_str", "int_from_float")
    return kind.endswith(("_type", "_parsing")) or kind in others


def _described(annotation: Any, plural: bool = False) -> str | None:
    """What a field takes, in the words of the configuration. None if its type is not known here."""
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if origin is Annotated:
        return _described(arguments[0], plural)
    if origin is Literal:
        return ", ".join(map(str, arguments))
    if origin in (Union, UnionType):
        options = [_described(each, plural) for each in arguments if each is not type(None)]
        return None if None in options else ", or ".join(dict.fromkeys(map(str, options)))
    if origin in (Sequence, list, tuple):
        is_uniform = len(set(arguments) - {...}) == 1
        items = _described(arguments[0], plural=True) if is_uniform else None
        return items and f"{'lists' if plural else 'a list'} of {items}"
    if not isinstance(origin, type):
        return None
    if issubclass(origin, Checked):
        if inspect.isabstract(origin):
            return f"{origin.__name__} objects" if plural else f"a {origin.__name__}"
        keys = ", ".join(origin.model_fields)
        return f"{'mappings' if plural else 'a mapping'} with the keys {keys}"
    return _WORDS[origin][plural] if origin in _WORDS else None


def _shown(given: Any, wants_number: bool) -> str:
    text = getattr(given, "text", None) or " ".join(repr(given).split())
    if wants_number and isinstance(given, str) and re.fullmatch(r"[+-]?\d+\.?\d*", given):
        return f"the text {text}; a number has no quotes and no leading zero"
    return text if len(text) < 60 else text[:56] + " ..."


def _is_array(annotation: Any) -> bool:
    """Whether this is an array's type, or a union of one with None or a number."""
    if get_origin(annotation) is np.ndarray or annotation is np.ndarray:
        return True
    if aliased := getattr(annotation, "__value__", None):  # as NDArray is, in newer NumPy
        return _is_array(aliased)
    options = [each for each in get_args(annotation) if each not in (type(None), float, int)]
    is_union = "Union" in str(get_origin(annotation))
    return is_union and len(options) == 1 and _is_array(options[0])


def are_plain_floats(items: Sequence[Any]) -> bool:
    """A walk over a field can skip such a list. A correlation matrix may hold 25 million."""
    return set(map(type, items)) == {float}


def same(one: Any, other: Any) -> bool:
    """Equality that looks into arrays, wherever they stand."""
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return type(one) is type(other) and np.array_equal(one, other)
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        if are_plain_floats(one) and are_plain_floats(other):
            return tuple(one) == tuple(other)
        return len(one) == len(other) and all(map(same, one, other, strict=True))
    return bool(one is other or one == other)


def plain(value: Any) -> Any:
    if isinstance(value, Checked):
        return value.plain()
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value)
    return value.item() if isinstance(value, np.generic) else value
