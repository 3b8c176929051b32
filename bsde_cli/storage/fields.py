"""A part's fields as values that JSON and YAML both hold, and back."""

import importlib
import json
import sys
from collections.abc import Mapping
from enum import Enum
from importlib.util import find_spec
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

import bsde_cli
from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.spec.generators.base import Generator
from bsde_cli.spec.payoffs.clause import Clause
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.spec.payoffs.pooled import ClosesOn
from bsde_cli.support.checked import Checked, are_plain_floats, same
from bsde_cli.support.errors import InputError
from bsde_cli.support.subclasses import is_built_in
from bsde_cli.support.tensors import load_tensorflow
from bsde_cli.units.calendar import Calendar
from bsde_cli.units.numbers import Percentage, rate_unit
from bsde_cli.units.times import CalendarTime, Periodic

_TARGET, _ARRAY = "_target_", "_array_"
_ADVICE = "Annotate it as numbers, text, a path, an array, or lists and dicts of those."


def written(part: Checked) -> dict[str, Any]:
    return {_TARGET: _name(part), **written_fields(part)}


def _name(part: Checked) -> str:
    kind = type(part)
    # Built-in classes go by their public names, which outlive any move between modules.
    is_public = is_built_in(part) and kind.__qualname__ in bsde_cli.__all__
    module = "bsde_cli" if is_public else kind.__module__
    return f"{module}.{kind.__qualname__}"


def written_fields(part: Checked) -> dict[str, Any]:
    return {name: _written(value) for name, value in part}


def _written(value: Any) -> Any:
    if isinstance(value, Checked):  # a field for a whole part does not tell which class it holds
        return (written if isinstance(value, Dynamics | Payoff | Generator) else written_fields)(
            value
        )
    if isinstance(value, np.ndarray):
        return {_ARRAY: value.ravel().tolist(), "shape": [*value.shape], "dtype": str(value.dtype)}
    if isinstance(value, Periodic):
        return {name: _written(each) for name, each in value.period._asdict().items()}
    if isinstance(value, ClosesOn):
        return value.day.isoformat()
    if isinstance(value, list | tuple):
        if are_plain_floats(value):
            return list(value)
        return [written(item) if isinstance(item, Clause) else _written(item) for item in value]
    if isinstance(value, Mapping):
        return to_jsonable_python({key: _written(item) for key, item in value.items()})
    if isinstance(value, Percentage) and rate_unit([value]) != "fraction":  # or it would be doubted
        return value.text
    if isinstance(value, CalendarTime):  # as a date it can roll with the valuation date
        return value.text
    if isinstance(value, float):
        return float(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, set | frozenset):  # in one order, or a resumed job would seem changed
        return sorted(map(_written, value), key=repr)
    return _written(value.value) if isinstance(value, Enum) else to_jsonable_python(value)


def class_of(section: Any, key: str) -> Any:
    """Import what a part's `_target_` names."""
    if not isinstance(section, Mapping) or not isinstance(section.get(_TARGET), str):
        raise InputError(f"{key}._target_ must name a class")
    module, _, name = section[_TARGET].rpartition(".")
    try:
        if not (module in sys.modules or module.startswith("bsde_cli")) and find_spec(module):
            load_tensorflow()  # The module's own import of it would be loud, and would load Keras.
        return getattr(importlib.import_module(module), name)
    except Exception as error:  # the user's module may fail in any way
        raise InputError(
            f"{key}._target_: cannot import {section[_TARGET]} ({error}). "
            "Its module must be in the working directory, in --config-dir or on PYTHONPATH."
        ) from None


def read[Part: Checked](section: Any, base: type[Part], key: str) -> Part:
    """The part that `written` or a configuration describes."""
    kind, fields = class_of(section, key), dict(section)
    target = fields.pop(_TARGET)
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise InputError(f"{key}._target_: {target} is not a bsde_cli.{base.__name__}")
    if missing := sorted(kind.__abstractmethods__):
        raise InputError(f"{key}._target_: {target} must define {', '.join(missing)}")
    return kind(**{name: _read(value, f"{key}.{name}") for name, value in fields.items()})


def _read(value: Any, key: str, known: Mapping[str, type[Checked]] | None = None) -> Any:
    """`known` holds classes that need no import."""
    if isinstance(value, list):
        return value if are_plain_floats(value) else [_read(item, key, known) for item in value]
    if not isinstance(value, Mapping):
        return value
    if _ARRAY in value:
        return np.array(value[_ARRAY], value["dtype"]).reshape(value["shape"])
    if _TARGET in value and known is None:
        return read(value, Checked, key)
    fields = {name: _read(item, key, known) for name, item in value.items()}
    return known[fields.pop(_TARGET)](**fields) if known and _TARGET in fields else fields


def refuse_what_cannot_be_saved(part: Checked, calendar: Calendar) -> None:
    """Each field must come back as it is, or a saved run would price another problem."""
    known, restored = _classes_in(part), {}
    for name, value in part:
        try:
            text = json.dumps(_written(value))
            restored[name] = _read(json.loads(text), name, known)
            if isinstance(value, ClosesOn):  # The run's fixings bring these back.
                restored[name] = value
        except Exception:  # what a user's field holds may fail in any way
            raise _unsaveable(part, name) from None
    try:
        again = calendar.settled(type(part)(**restored))
    except InputError as error:
        raise InputError(f"{error}, once saved and read back. {_ADVICE}") from None
    for name, value in part:
        if not same(value, getattr(again, name)):
            raise _unsaveable(part, name)


def _unsaveable(part: Checked, name: str) -> InputError:
    kind = type(getattr(part, name)).__name__
    return InputError(f"{part.section}.{name}: this {kind} cannot be saved with a run. {_ADVICE}")


def _classes_in(value: Any) -> dict[str, type[Checked]]:
    """Those of a notebook or a function cannot be imported, yet may be solved."""
    if isinstance(value, Checked):
        return {_name(value): type(value)} | _classes_in(list(value))
    if not isinstance(value, Mapping | list | tuple):
        return {}
    items = list(value.values()) if isinstance(value, Mapping) else value
    if are_plain_floats(items):
        return {}
    return {name: kind for item in items for name, kind in _classes_in(item).items()}
