"""YAML as lists and mappings of the text that was typed, so that 0700 and NO stay as they are."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from bsde_cli.inputs.limits import Limits
from bsde_cli.support.errors import InputError

Tree: TypeAlias = "str | list[Tree] | dict[str, Tree]"  # YAML's null is the empty text

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = frozenset(("~", "null", "Null", "NULL"))
_DEEPEST = 20
_LARGEST_ALIAS = 20_000  # values; a schedule has at most a quarter as many


class Entry(dict[str, Tree]):
    """A mapping that knows the line on which it starts."""

    line: int


def not_valid(path: Path, error: Exception) -> InputError:
    mark = getattr(error, "problem_mark", None)
    where = f"{path}, line {mark.line + 1}" if mark else path
    return InputError(f"{where}: not valid YAML: {getattr(error, 'problem', '')}")


def read_tree(path: Path, text: str, limits: Limits) -> Tree:
    """The rows that `limits` counts are the items of the outermost list."""
    if first := re.search(r"^ *-\s", text, re.MULTILINE):
        limits.check(path, len(re.findall(rf"^{first[0][:-1]}\s", text, re.MULTILINE)), 0)
    try:
        return _Builder(text, limits).document()
    except yaml.YAMLError as error:
        raise not_valid(path, error) from None
    except _TreeError as error:
        raise InputError(f"{path}, line {error.args[1]}: {error.args[0]}") from None


def flow_tree(cell: str, limits: Limits) -> Tree:
    """A list or mapping as the command line takes it, such as `[{kind:call,strike:95}]`."""
    try:
        return _Builder(re.sub(r""":(?=[\[{"'])""", ": ", cell), limits).document()
    except yaml.YAMLError:
        raise ValueError(
            f"'{cell[:30]}' is not a whole list or mapping; in a CSV file, put it in double quotes"
        ) from None
    except _TreeError as error:
        raise ValueError(error.args[0]) from None


class _TreeError(Exception):
    """Its arguments are the fault and its line."""


def _fault(event: Any, reason: str) -> _TreeError:
    return _TreeError(reason, event.start_mark.line + 1)


class _Builder:
    """Builds a tree from the parser's events. An alias counts as all that it stands for."""

    def __init__(self, text: str, limits: Limits) -> None:
        self._events: Iterator[Any] = yaml.parse(text, _LOADER)
        self._limits, self._size = limits, 0
        self._anchors: dict[str, tuple[Tree, int, int]] = {}  # with its size and its height
        self._reached = 0  # the greatest depth within the value that is being built

    def document(self) -> Tree:
        trees = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (tree := self._value(event, 0)):
                trees.append(tree)
                if len(trees) > 1:
                    raise _fault(event, "starts a second document; keep one")
        return trees[0] if trees else []

    def _value(self, event: Any, depth: int) -> Tree:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        size, reached, self._reached = self._size, self._reached, depth
        self._count(event, 1, depth)
        tree: Tree
        if isinstance(event, yaml.ScalarEvent):
            tree = "" if event.value in _NULLS and not event.style else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            tree = self._list(depth + 1)
        else:
            tree = self._mapping(event, depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = (tree, self._size - size, self._reached - depth)
        self._reached = max(self._reached, reached)
        return tree

    def _alias(self, event: Any, depth: int) -> Tree:
        if event.anchor not in self._anchors:
            raise _fault(event, f"*{event.anchor} is not defined above, or contains itself")
        tree, size, height = self._anchors[event.anchor]
        if size > _LARGEST_ALIAS:
            raise _fault(event, f"*{event.anchor} stands for more than {_LARGEST_ALIAS:,} values")
        self._count(event, size, depth + height)
        return tree

    def _count(self, event: Any, size: int, depth: int) -> None:
        self._size, self._reached = self._size + size, max(self._reached, depth)
        if self._size > self._limits.cells:
            raise _fault(event, self._beyond(f"{self._limits.cells:,} keys and values"))
        if depth > _DEEPEST:
            raise _fault(event, self._beyond(f"{_DEEPEST} levels of lists and mappings"))

    def _beyond(self, limit: str) -> str:
        return f"has more than {limit}, which is the limit for {self._limits.kind}"

    def _list(self, depth: int) -> list[Tree]:
        items: list[Tree] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            if len(items) == self._limits.rows:
                raise _fault(event, self._beyond(f"{self._limits.rows:,} rows"))
            items.append(self._value(event, depth))
        return items

    def _mapping(self, start: Any, depth: int) -> Entry:
        entry = Entry()
        entry.line = start.start_mark.line + 1
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key, value = self._value(event, depth), self._value(next(self._events), depth)
            if not isinstance(key, str):
                raise _fault(event, "a key must be a word")
            if start.flow_style and not value:  # YAML takes all of `every:3M` for a key.
                key, _, value = key.partition(":") if ":" in key else (key, "", value)
            if key in entry:
                raise _fault(event, f"{key[:30]} is given twice")
            entry[key] = value
        included = entry.pop("<<", [])  # YAML's way to include the keys of other mappings
        for other in included if isinstance(included, list) else [included]:
            if not isinstance(other, dict):
                raise _fault(start, "<< must be followed by a mapping")
            entry.update({key: value for key, value in other.items() if key not in entry})
        return entry
