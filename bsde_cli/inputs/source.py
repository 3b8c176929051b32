"""A file, with what the user has said about how to read it.

A file is read if it has one plausible reading. If it has two that change a number, it is refused
with the text that picks each. If it has none, it is refused with the line and the cause.
"""

import json
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, StrictInt

from bsde_cli.inputs.notes import FileNotes
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError

Unit = Literal["fraction", "percent", "bp"]
GivenFile = str | Path | Mapping[str, Any]
_Text = Annotated[str, BeforeValidator(lambda given: str(given) if type(given) is int else given)]


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


class Options(Checked):
    """The keys of a file's mapping. A heading may also be given as its column's number, from 1."""

    file: str | Path
    sheet: _Text | None = None
    columns: dict[_Text, StrictInt | str] = {}  # noqa: RUF012
    ignore: Annotated[tuple[StrictInt | str, ...], BeforeValidator(_as_list)] = ()
    unit: Unit | dict[str, Unit] | None = None
    time_unit: Literal["years", "months", "weeks", "days"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    separator: Literal["comma", "semicolon", "tab", "bar", "space"] | None = None
    times: Literal["down", "across"] | None = None
    hidden_rows: Literal["read", "skip"] | None = None


class NoTableError(InputError):
    """These cells hold no table of the kind that is wanted, though another sheet's might."""


class Limits(NamedTuple):
    """Cells are counted as the rows times the columns of the widest row."""

    kind: str
    rows: int
    columns: int
    cells: int


def names_a_file(given: object) -> bool:
    return isinstance(given, str | Path) or (isinstance(given, Mapping) and "file" in given)


class Source:
    """`given` is the value of `key`, as the user wrote it. `options` are those of its keys that
    say how to read the file, if it has others too. A reader leaves its `remarks` and `cautions`."""

    def __init__(self, key: str, given: Any, options: Mapping[str, Any] | None = None) -> None:
        self.key = key
        self._given = dict(given) if isinstance(given, Mapping) else {"file": given}
        try:
            self.options = Options(**(options or self._given))
        except InputError as error:
            raise InputError(f"{key}: {error}".replace("to Options", "to a file")) from None
        self.path = Path(self.options.file).expanduser()
        self.remarks: list[str] = []
        self.cautions: list[str] = []

    def file_notes(self) -> FileNotes:
        return FileNotes(
            cautions=tuple(f"{self.key}: {self.path}: {each}." for each in self.cautions),
            remarks=(f"{self.key}: {'; '.join(dict.fromkeys(self.remarks))}",),
        )

    def text_with(self, **changes: Any) -> str:
        """What to type in a shell to give the key again, with more said. None removes an entry."""
        given = dict(self._given)
        for name, new in changes.items():
            if isinstance(old := given.get(name), Mapping) and isinstance(new, dict):
                new = {**old, **new}
            given[name] = [*_as_list(old or ()), *new] if isinstance(new, list) else new
        text = _typed({name: each for name, each in given.items() if each is not None})
        is_a_flag = self.key.startswith("--")
        return f"{self.key} {shlex.quote(text)}" if is_a_flag else shlex.quote(f"{self.key}={text}")

    def fix(self, purpose: str, **changes: Any) -> str:
        return f"{purpose}, write {self.text_with(**changes)}"

    def refusal(self, fault: str, *fixes: str, where: str = "") -> InputError:
        lead = f"{self.key}: {self.path}{where}: {fault}"
        return InputError("\n".join([f"{lead}.", *fixes]) if fixes else lead)

    def refuse_beyond(self, limits: Limits, rows: int, columns: int) -> None:
        for what, size in {"rows": rows, "columns": columns, "cells": rows * columns}.items():
            if size > (most := getattr(limits, what)):
                raise self.refusal(
                    f"has more than {most:,} {what}, which is the limit for {limits.kind}"
                )


def _typed(value: Any) -> str:
    """In the grammar of Hydra's overrides."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_typed(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_typed, value))}]"
    text = str(value)
    is_word = re.fullmatch(r"(?!(null|true|false|inf|nan)$)[a-z_/.][\w./-]*", text, re.I | re.A)
    is_bare = is_word or isinstance(value, int | float) or re.fullmatch(r"[\d.]+%", text)
    return text if is_bare else json.dumps(text, ensure_ascii=False).replace("\\\\", "\\")


def assignment(key: str, value: Any) -> str:
    return shlex.quote(f"{key}={_typed(value)}")
