"""What `dynamics.table` or `dynamics.quotes` gives goes before our default, and after a user's key.

The dynamics take a figure from those files only for a key that is null. In a job with such a file,
each default is therefore wrapped as `${unless_in_a_file:default}`, which resolves to null if the
file gives that key. The wrapper is part of the configuration, so it reaches launchers, `--cfg job`
and the copy that Hydra saves. A file's column also goes before the figures of a warm start's run.
"""

import json
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from omegaconf import DictConfig, Node, OmegaConf

from bsde_cli.cli.origins import SAVED_RUN, Origins
from bsde_cli.cli.switched_options import class_of
from bsde_cli.inputs.source import Source, names_a_file
from bsde_cli.inputs.volatility_files import VolatilityFile
from bsde_cli.resolve.files import table_columns
from bsde_cli.spec.dynamics.named import Named
from bsde_cli.spec.dynamics.quoted import Quoted
from bsde_cli.support.errors import InputError

_RESOLVER = "unless_in_a_file"
_FILES = ("table", "quotes")

_Keys = tuple[str, ...]
_Reader = Callable[[Any, Any, list[str]], _Keys]


def let_defaults_yield_to_files(config: DictConfig, origins: Origins) -> None:
    dynamics = dict(config.items_ex(resolve=False)).get("dynamics")
    if not isinstance(dynamics, DictConfig):
        return
    written = dict(dynamics.items_ex(resolve=False))
    if all(written.get(key) is None for key in _FILES):
        return
    for key, value in written.items():
        if origins.get(f"dynamics.{key!s}", (None,))[0] == SAVED_RUN and key in _columns(dynamics):
            dynamics[key] = None
        is_a_figure = isinstance(value, float) or OmegaConf.is_interpolation(dynamics, str(key))
        if is_a_figure and key not in _FILES and origins.is_default(f"dynamics.{key!s}"):
            dynamics[key] = f"${{{_RESOLVER}:{value}}}"


def _unless_in_a_file(default: Any, *, _node_: Node, _parent_: DictConfig) -> Any:
    kind = _fitted_class(_parent_)
    fitted = (*kind.fitted_fields, "dividend") if kind else ()
    return None if _node_._key() in (*fitted, *_columns(_parent_)) else default


def _unless_given(other: str, default: Any, *, _parent_: DictConfig) -> Any:
    """`${unless_given:other,default}` is null once the key `other` of the same section is set."""
    return default if _parent_.get(other) is None else None


def _fitted_class(dynamics: DictConfig) -> type[Quoted] | None:
    kind = None if dynamics.get("quotes") is None else class_of(dynamics)
    return kind if kind and issubclass(kind, Quoted) else None


def _columns(dynamics: DictConfig) -> _Keys:
    """The keys that the files have columns for."""
    table, quotes, names = (_plain(dynamics.get(key)) for key in (*_FILES, "names"))
    keys, kind = tuple[str, ...](), class_of(dynamics) if table else None
    if kind and issubclass(kind, Named):
        keys = _keys_in(_table_columns, kind, table, names)
    if fitted := _fitted_class(dynamics):
        sources = quotes if isinstance(quotes, list) else [quotes]
        keys += ("spot",) * all(_keys_in(_quote_columns, fitted, e, names) for e in sources)
    return keys


def _plain(value: Any) -> Any:
    return OmegaConf.to_object(value) if OmegaConf.is_config(value) else value


def _table_columns(kind: Any, file: Any, names: list[str]) -> _Keys:
    return tuple(table_columns(kind, Source("", file), names))


def _quote_columns(kind: Any, file: Any, names: list[str]) -> _Keys:
    return ("spot",) * VolatilityFile(Source("", file), False, names).has_spots()


def _keys_in(reader: _Reader, kind: type, file: Any, names: Any) -> _Keys:
    """The dynamics report a file that is unreadable."""
    with suppress(InputError, OSError):
        if names_a_file(file):
            path = Source("", file).path.absolute()
            version = path, path.stat().st_mtime_ns, path.stat().st_size
            names = list(map(str, names if isinstance(names, list) else filter(None, [names])))
            return _kept_keys(reader, kind, json.dumps([file, names]), version)
    return ()


@lru_cache(maxsize=64)
def _kept_keys(reader: _Reader, kind: type, arguments: str, version: Hashable) -> _Keys:
    """Every key asks, so the answer is kept until the file's `version` changes."""
    with suppress(InputError):
        return reader(kind, *json.loads(arguments))
    return ()


OmegaConf.register_new_resolver(_RESOLVER, _unless_in_a_file, replace=True)
OmegaConf.register_new_resolver("unless_given", _unless_given, replace=True)
