"""Marks by which a method says what it assumes, so that a subclass cannot silently break that.

`BlackScholes.advance` is exact because of what `BlackScholes.diffusion_at` returns. If a subclass
overrides the latter, the former no longer describes its model. Marking such a method as
`derived_from` its premises makes the subclass inherit the general version in its place.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


def is_built_in(part: object) -> bool:
    """Whether its class is one of this package's, and not a user's."""
    return type(part).__module__.startswith("bsde_cli.")


def overridden(kind: type, base: type, names: tuple[str, ...]) -> list[str]:
    """Those of the methods `names` that the subclass `kind` does not take from `base`."""

    def definition(of: type, name: str) -> object:
        return next(vars(each)[name] for each in of.__mro__ if name in vars(each))

    return [name for name in names if definition(kind, name) is not definition(base, name)]


class Shortcut:
    def __init__(self, method: Callable[..., Any], premises: tuple[str, ...]) -> None:
        self._method, self._premises = method, premises

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner, self._name = owner, name

    def __get__(self, instance: object, kind: type) -> Any:
        if overridden(kind, self._owner, self._premises):
            return getattr(super(self._owner, kind if instance is None else instance), self._name)
        return self._method.__get__(instance, kind)


def derived_from(*premises: str) -> Callable[[Method], Method]:
    """Where a subclass overrides any of the methods `premises`, skip to the inherited method."""

    def marked(method: Method) -> Method:
        return cast(Method, Shortcut(method, premises))

    return marked
