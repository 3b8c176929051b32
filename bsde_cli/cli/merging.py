"""Put the keys of a file, or one override, into a job's configuration."""

import difflib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, ListConfig, OmegaConf, open_dict
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from bsde_cli.inputs.curves import KINDS
from bsde_cli.support.checked import suggestion
from bsde_cli.support.errors import InputError


def merge(config: DictConfig, content: dict[Any, Any]) -> None:
    _make_room_for_keys(config, content)
    config.merge_with(content)


def apply(config: DictConfig, override: Override, chosen: Mapping[str, str]) -> None:
    """`chosen` holds the option of each group."""
    key, value, parts = override.key_or_group, override.value(), override.key_or_group.split(".")
    for length, index in enumerate(parts[1:], 1):
        items = _value_at(config, parent := ".".join(parts[:length]))
        if isinstance(items, ListConfig) and not (index.isdigit() and int(index) < len(items)):
            raise InputError(
                f"{key} is not a key; {parent} is a list of {len(items)}, numbered from 0"
            )
    try:
        if override.is_delete():
            with open_dict(config):
                del (_value_at(config, ".".join(parts[:-1])) or {})[parts[-1]]
            return
        _make_room(config, key, value)
        OmegaConf.update(config, key, value, force_add=override.is_add() or override.is_force_add())
    except (ConfigAttributeError, ConfigKeyError) as error:
        raise InputError(_unknown_key(key, error, chosen)) from None
    except (OmegaConfBaseException, KeyError) as error:
        raise InputError(f"{override.input_line}: {str(error).splitlines()[0]}") from None


def _make_room(config: DictConfig, key: str, new: Any) -> None:
    """Clear whatever is at or under a dotted key that `new` could not be merged with, such as a
    list for a mapping. The schema then either takes the new value or says what the key takes."""
    if not isinstance(new, dict | list):
        return
    old = _value_at(config, key)
    # A curve or a file replaces another whole.
    is_whole = isinstance(new, dict) and new.keys() & {*KINDS, "file"}
    if isinstance(old, DictConfig) and isinstance(new, dict) and not is_whole:
        _make_room_for_keys(old, new)
    elif isinstance(old, DictConfig) or (isinstance(old, ListConfig) and isinstance(new, dict)):
        OmegaConf.update(config, key, None, merge=False)


def _make_room_for_keys(config: DictConfig, update: dict[Any, Any]) -> None:
    for key, new in update.items():
        _make_room(config, str(key), new)


def _value_at(config: DictConfig, key: str) -> Any:
    with suppress(OmegaConfBaseException):
        return OmegaConf.select(config, key)
    return None


def _unknown_key(typed: str, cause: Any, chosen: Mapping[str, str]) -> str:
    """`cause` is OmegaConf's error, which names the key even inside a mapping that was typed."""
    key, siblings = cause.full_key, cause.parent_node
    parent, _, name = key.rpartition(".")
    if not parent:
        return f"{typed}: unknown key; {_nearest_key(typed, siblings)}"
    if not siblings and parent not in chosen:
        return f"{key} is not a key; {parent} takes a value, not keys of its own"
    keys = [str(each) for each in siblings if each != "_target_"]
    if parent in chosen:
        parent = f"{parent}={chosen[parent]}"
        keys = [each for each in keys if each not in ("name", "kind")]
    return f"{key} is not a key of {parent}; {suggestion(name, keys) if keys else 'it has none'}"


def _nearest_key(key: str, config: DictConfig) -> str:
    known = {"experiment"}
    for top, section in config.items_ex(resolve=False):
        if top not in ("hydra", "preset"):
            inner = section if isinstance(section, DictConfig) else ()
            known |= {str(top), *(f"{top!s}.{name!s}" for name in inner)}
    by_last_part = [full for full in sorted(known) if full.endswith(f".{key}")]
    close = by_last_part or difflib.get_close_matches(key, known, n=1)
    return f"did you mean {close[0]}?" if close else "see --help"
