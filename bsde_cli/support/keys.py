"""One number of a checked object, named by a dotted key such as `payoff.legs.0.strike`."""

import re
from collections.abc import Sequence
from typing import Any

from bsde_cli.support.checked import Checked, suggestion
from bsde_cli.support.errors import InputError


def _names(key: str) -> list[str]:
    return re.sub(r"\[(\d+)\]", r".\1", key).split(".")


def _choices(value: Any) -> list[str]:
    if isinstance(value, Checked):
        return list(type(value).model_fields)
    return list(map(str, range(len(value)))) if isinstance(value, list | tuple) else []


def _item(value: Any, name: str) -> Any:
    return getattr(value, name) if isinstance(value, Checked) else value[int(name)]


def number_at(whole: Checked, key: str) -> float:
    value: Any = whole
    for name in _names(key):
        if name not in (choices := _choices(value)):
            hint = f"; {suggestion(name, choices[:40])}" if choices else ""
            raise InputError(f"{key} is not a key of this job{hint}")
        value = _item(value, name)
    if value is None:
        raise InputError(f"{key} is not set; give it a value to start from")
    if choices := _choices(value):
        raise InputError(f"{key} holds more than a number; name one, such as {key}.{choices[0]}")
    if not isinstance(value, float):
        raise InputError(f"{key} is not a number that can vary continuously (it is {value!r})")
    return float(value)


def with_number[Whole: Checked](whole: Whole, key: str, number: float) -> Whole:
    """A copy, which is checked like any new object."""

    def changed(value: Any, names: Sequence[str]) -> Any:
        if not names:
            return number
        new = changed(_item(value, names[0]), names[1:])
        if isinstance(value, Checked):
            return value.model_copy(update={names[0]: new})
        return [new if i == int(names[0]) else item for i, item in enumerate(value)]

    return changed(whole, _names(key))  # type: ignore[no-any-return]
