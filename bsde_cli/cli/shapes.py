"""Values whose shape is not that of what they replace.

OmegaConf refuses to merge a list with a mapping, and does not name the key. If the old value is
cleared first, the new one replaces it, and the schema either takes it or says what the key takes.
"""

import copy
from contextlib import suppress
from typing import Any

from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bsde_cli.inputs.curves import KINDS
from bsde_cli.support.errors import InputError


def make_room(config: DictConfig, key: str, new: Any) -> None:
    """Clear whatever is at or under a dotted key that `new` could not be merged with."""
    if not isinstance(new, dict | list):
        return
    old = _value_at(config, key)
    # A curve or a file replaces another whole.
    is_whole = isinstance(new, dict) and new.keys() & {*KINDS, "file"}
    if isinstance(old, DictConfig) and isinstance(new, dict) and not is_whole:
        make_room_for_keys(old, new)
    elif isinstance(old, DictConfig) or (isinstance(old, ListConfig) and isinstance(new, dict)):
        OmegaConf.update(config, key, None, merge=False)


def make_room_for_keys(config: DictConfig, update: dict[Any, Any]) -> None:
    for key, new in update.items():
        if key != "hydra":  # Hydra's own settings are typed, and it checks them itself
            make_room(config, str(key), new)


def refuse_bad_indices(config: DictConfig, overrides: dict[str, Any]) -> None:
    """Check the overrides that reach into a list, as `payoff.legs.0.strike` does.

    They are tried out in order on a copy, because an earlier one may have given the list.
    """
    if all(key.count(".") < 2 for key in overrides):
        return
    trial = copy.deepcopy(config)
    for key, value in overrides.items():
        parts = key.split(".")
        for length, index in enumerate(parts[1:], 1):
            items = _value_at(trial, parent := ".".join(parts[:length]))
            if isinstance(items, ListConfig) and not (index.isdigit() and int(index) < len(items)):
                raise InputError(
                    f"{key} is not a key; {parent} is a list of {len(items)}, numbered from 0"
                )
        with suppress(OmegaConfBaseException):  # Hydra will meet the same fault
            OmegaConf.update(trial, key, value)


def _value_at(config: DictConfig, key: str) -> Any:
    with suppress(OmegaConfBaseException):
        return OmegaConf.select(config, key)
    return None
