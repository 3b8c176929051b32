"""YAML as lists and mappings of the text that was typed, so that 0700 and NO stay as they are."""

import re
from pathlib import Path
from typing import Any

import yaml

from bsde_cli.support.errors import InputError

type Tree = str | list[Tree] | dict[str, Tree]  # YAML's null is the empty text

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("~", "null", "Null", "NULL")
_DEEPEST, _MOST_VALUES = 20, 5_000_000


class Entry(dict[str, Tree]):
    """A mapping that knows the line on which it starts."""

    line: int


class RepeatedKeyError(yaml.MarkedYAMLError):  # type: ignore[misc]
    """YAML's own loaders keep the last value."""


def not_valid(path: Path, error: Exception) -> InputError:
    mark = getattr(error, "problem_mark", None)
    where = f"{path}, line {mark.line + 1}" if mark else path
    return InputError(f"{where}: not valid YAML: {getattr(error, 'problem', '')}")


def tree_of(text: str) -> Tree:
    """A fault is a `yaml.YAMLError`."""
    _refuse_too_large(text)
    root = yaml.compose(text, _LOADER)
    return _tree(root) if root else []


def flow_tree(cell: str) -> Tree:
    """A list or mapping as the command line takes it, such as `[{kind:call,strike:95}]`."""
    return tree_of(re.sub(r""":(?=[\[{"'])""", ": ", cell))


def _fault(at: Any, problem: str) -> yaml.YAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=at.start_mark)


def _refuse_too_large(text: str) -> None:
    """An alias counts as all that it stands for, and one within its own value as endless."""
    count, sizes, open_ = 0, dict[str, int](), list[tuple[str, int]]()
    for event in yaml.parse(text, _LOADER):
        if isinstance(event, yaml.CollectionStartEvent):
            open_.append((event.anchor or "", count))
            sizes[event.anchor or ""] = _MOST_VALUES
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_.pop()
            sizes[anchor] = count - before
        count += sizes.get(event.anchor or "", 1) if isinstance(event, yaml.AliasEvent) else 1
        if count > _MOST_VALUES or len(open_) > _DEEPEST:
            limit = f"{_MOST_VALUES:,} values or {_DEEPEST} levels"
            raise _fault(event, f"has more than {limit}, which is the limit")


def _tree(node: yaml.Node) -> Tree:
    if isinstance(node, yaml.ScalarNode):
        return "" if node.value in _NULLS and not node.style else str(node.value)
    if not isinstance(node, yaml.MappingNode):
        return list(map(_tree, node.value))
    entry = Entry()
    entry.line = node.start_mark.line + 1
    for key_node, value_node in node.value:
        key, value = _tree(key_node), _tree(value_node)
        if isinstance(key, str) and node.flow_style and not value and ":" in key:
            key, _, value = key.partition(":")  # YAML takes all of `every:3M` for a key.
        if not isinstance(key, str):
            raise _fault(key_node, "a key must be a word")
        if key in entry:
            problem = f"the key {key[:30]} is given twice"
            raise RepeatedKeyError(problem=problem, problem_mark=key_node.start_mark)
        entry[key] = value
    included = entry.pop("<<", [])  # YAML's way to include the keys of other mappings
    for other in included if isinstance(included, list) else [included]:
        if not isinstance(other, dict):
            raise _fault(node, "<< must be followed by a mapping")
        entry.update({key: value for key, value in other.items() if key not in entry})
    return entry
