"""An object as its numbers and its structure.

The numbers are the floats and the arrays of floats that it holds, at any depth. The structure is
all else: classes, flags, counts, shapes and arrays of integers. Two objects of one structure differ
only in their numbers, so one compiled program serves both.

An object of a user's class is opaque. It may take a number from anywhere, so it is left as it is.
"""

import copy
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from types import FunctionType, MethodType
from typing import Any, NamedTuple

import numpy as np

from bsde_cli.support.subclasses import is_built_in, is_our_class

_STATIC = (type(None), bool, int, str, np.bool_, np.integer)
_OPAQUE = object()


class Flat(NamedTuple):
    leaves: list[Any]
    structure: tuple[Hashable, ...]

    @property
    def is_opaque(self) -> bool:
        return _OPAQUE in self.structure


def flattened(tree: object) -> Flat:
    leaves, structure = list[Any](), list[Hashable]()
    _mapped(tree, leaves.append, structure.append)
    return Flat(leaves, tuple(structure))


def with_leaves[Tree](tree: Tree, leaves: Iterable[Any]) -> Tree:
    """A copy that holds other leaves, in the order of `flattened`."""
    others = iter(leaves)
    return _mapped(tree, lambda _: next(others), lambda _: None)  # type: ignore[no-any-return]


def _is_our_code(node: Any) -> bool:
    is_code = isinstance(node, type) or (isinstance(node, FunctionType) and not node.__closure__)
    return is_code and is_our_class(node)


def _mapped(tree: Any, on_leaf: Callable[[Any], Any], note: Callable[[Hashable], None]) -> Any:
    seen: dict[int, tuple[int, Any]] = {}  # An array or object that is held twice is copied once.

    def visit(node: Any) -> Any:
        if id(node) in seen:
            note(seen[id(node)][0])
            return seen[id(node)][1]
        if isinstance(node, float | np.floating):
            note(float)
            return on_leaf(node)
        if isinstance(node, np.ndarray):
            is_leaf = node.dtype.kind == "f"
            note((node.shape, None if is_leaf else (node.dtype, node.tobytes())))
            return seen.setdefault(id(node), (len(seen), on_leaf(node) if is_leaf else node))[1]
        if isinstance(node, _STATIC) or _is_our_code(node):
            note((node, type(node).__name__))
            return node
        if isinstance(node, tuple | list):
            note((type(node), len(node)))
            return getattr(node, "_make", list if isinstance(node, list) else tuple)(
                map(visit, node)
            )
        if isinstance(node, dict):
            note((dict, *node))
            return {key: visit(each) for key, each in node.items()}
        if isinstance(node, MethodType):
            note(node.__func__)
            return MethodType(node.__func__, visit(node.__self__))
        if isinstance(node, partial):
            note("partial")
            return partial(visit(node.func), *visit(node.args), **visit(node.keywords))
        if not is_built_in(node):
            note(_OPAQUE)
            return node
        note((type(node).__module__, type(node).__qualname__))
        seen[id(node)] = len(seen), (twin := copy.copy(node))
        vars(twin).update(visit(vars(node)))
        return twin

    return visit(tree)
