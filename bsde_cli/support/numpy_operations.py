"""The few TensorFlow operations that built-in parts use, done in NumPy.

They let a reference evaluate a contract, and a saved run quote, without loading TensorFlow.
"""

import contextlib
import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np


class _Immutable(np.ndarray):
    """As with a tensor, `x += y` leaves the old `x` as it was."""

    def _not_in_place(self, _: Any) -> Any:
        return NotImplemented  # Python then falls back on `x = x + y`.

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __iand__ = __ior__ = _not_in_place

    def numpy(self) -> Any:
        return np.asarray(self)


def _divide_no_nan(top: Any, bottom: Any) -> Any:
    return np.where(bottom == 0, 0.0, top / np.where(bottom == 0, 1.0, bottom))


def _special(name: str) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return function


def _map_structure(function: Callable[..., Any], *nests: Any) -> Any:
    if not isinstance(first := nests[0], tuple | list):
        return function(*nests)
    items = [_map_structure(function, *each) for each in zip(*nests, strict=True)]
    return type(first)(*items) if hasattr(first, "_fields") else type(first)(items)


def _giving_arrays(**functions: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    def wrapped(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        return np.asarray(function(*arguments, **keywords)).view(_Immutable)

    return {name: functools.partial(wrapped, each) for name, each in functions.items()}


_SAME_NAME = (
    "abs argmin broadcast_to cos cumsum einsum equal exp greater maximum minimum ones_like pad "
    "reshape round sin sqrt square stack tanh tensordot transpose where zeros_like"
)

operations = SimpleNamespace(
    **_giving_arrays(
        **{name: getattr(np, name) for name in _SAME_NAME.split()},
        **{f"reduce_{name}": getattr(np, name) for name in ("sum", "mean", "max", "min", "any")},
        **dict.fromkeys(("constant", "convert_to_tensor", "cast"), np.asarray),
        **dict.fromkeys(("identity", "stop_gradient"), np.asarray),
        zeros=np.zeros,
        ones=np.ones,
        range=np.arange,
        concat=np.concatenate,
        clip_by_value=np.clip,
        add_n=sum,
        sigmoid=_special("expit"),
        gather=lambda values, places, axis=0: np.take(values, places, axis),
        numpy_function=lambda function, arguments, _: function(*map(np.asarray, arguments)),
    ),
    math=SimpleNamespace(
        **_giving_arrays(
            divide_no_nan=_divide_no_nan,
            erfc=_special("erfc"),
            expm1=np.expm1,
            log=np.log,
            log1p=np.log1p,
        )
    ),
    nn=SimpleNamespace(
        **_giving_arrays(
            relu=lambda x: np.maximum(x, 0),
            elu=lambda x: np.maximum(x, 0) + np.expm1(np.minimum(x, 0)),
            tanh=np.tanh,
        )
    ),
    nest=SimpleNamespace(map_structure=_map_structure),
    split=np.split,
    unstack=list,
    custom_gradient=lambda function: lambda x: function(x)[0],
    is_tensor=lambda _: False,
    executing_eagerly=lambda: True,
    init_scope=contextlib.nullcontext,
    float64=np.float64,
    int32=np.int32,
    bool=np.bool_,
)
