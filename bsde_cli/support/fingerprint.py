"""A digest of all that a compiled program depends on, which is the same in every process."""

import hashlib
import os
import platform
import re
import sys
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from bsde_cli.support.tensors import available_cores, tf

# Only these folders have code that is traced.
_TRACED = re.compile(r"bsde_cli\.(equations|spec|solver|fbsde|units|support)\b")
_SETTINGS = re.compile(r"(TF|XLA)_(?!CPP_)")
_PROCESSOR = re.compile(r"^(?:model name|flags|Features|CPU part)\b.*", re.M)


def fingerprint(key: object) -> str:
    versions = sys.version, tf.version.VERSION, np.__version__
    settings = sorted(each for each in os.environ.items() if _SETTINGS.match(each[0]))
    whole = _plain(key), _code(), versions, settings, _processor(), available_cores()
    return hashlib.sha256(repr(whole).encode()).hexdigest()


def _processor() -> object:
    if (listing := Path("/proc/cpuinfo")).exists():
        return sorted(set(_PROCESSOR.findall(listing.read_text())))
    return platform.uname()


def _code() -> list[object]:
    """The source, and the code as it is loaded. The latter differs after a patch at run time."""
    modules = sorted(each for each in sys.modules.copy().items() if _TRACED.match(each[0]))
    found: list[object] = []
    for name, module in modules:
        own = (e for e in vars(module).values() if isinstance(e, type) and e.__module__ == name)
        found.append(hashlib.sha256(Path(str(module.__file__)).read_bytes()).digest())
        for scope in map(vars, (module, *own)):
            found += [
                (key, _plain(each))
                for key, each in scope.copy().items()
                if (isinstance(each, FunctionType) or not key.startswith("__"))
                and not key.startswith("__annotate")  # It differs from one process to the next.
            ]
    return found


def _plain(value: Any, within: tuple[object, ...] = ()) -> object:
    """Without any address in memory. Of other objects than these, only the class counts."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, int | float | str | bytes | slice | np.dtype | None):
        return value
    if isinstance(value, type):
        return value.__module__, value.__qualname__
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, tuple | dict):
        return [_plain(e, within) for e in (value.items() if isinstance(value, dict) else value)]
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _plain(value.co_consts)
    if isinstance(value, FunctionType) and value not in within:
        cells = tuple(each.cell_contents for each in value.__closure__ or ())
        parts = value.__module__, value.__qualname__, value.__code__, value.__defaults__, cells
        return _plain(parts, (*within, value))
    if isinstance(value, property | cached_property):
        return _plain(value.fget if isinstance(value, property) else value.func)
    return _plain(type(value))
