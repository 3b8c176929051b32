"""What becomes of an experiment's keys when the command line picks an option that lacks them."""

from collections.abc import Callable, Collection
from typing import Any

from omegaconf import DictConfig, open_dict
from omegaconf.errors import OmegaConfBaseException

from bsde_cli.cli.origins import Origins
from bsde_cli.solver.methods import METHODS
from bsde_cli.storage import fields
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError

# An interest rate that is dropped goes to these keys, so that no default rate takes its place.
_HEIRS = {
    "generator.lending_rate": ("rate",),
    "generator.rate": ("lending_rate", "borrowing_rate"),
}
# The key by which each group's files say which option they are.
IDENTITY_KEYS = {
    **dict.fromkeys(("payoff", "dynamics", "generator"), "_target_"),
    **dict.fromkeys(("network", "start"), "kind"),
    "method": "name",
}


def class_of(section: DictConfig) -> type[Checked] | None:
    """The class that `_target_` names. If there is none, building the job will say why."""
    try:
        kind = fields.class_of(section, "")
    except InputError, OmegaConfBaseException:
        return None
    return kind if isinstance(kind, type) and issubclass(kind, Checked) else None


def fit_to_option(
    config: DictConfig,
    group: str,
    option: str,
    origins: Origins,
    keys_of_all_options: Callable[[str], Collection[str]],
) -> list[str]:
    """Drop the keys that a file set for another option of the group, and return remarks on it.

    A key that no option has is likely a misspelling. It stays, so that the job is refused.
    """
    section = dict(config.items_ex(resolve=False)).get(group)
    if group not in IDENTITY_KEYS or not isinstance(section, DictConfig):
        return []
    files = _files_outside_group(section, group, origins)
    if not files:
        return []
    choice, identity, remarks = f"{group}={option}", IDENTITY_KEYS[group], []
    if file := files.pop(identity, None):
        remarks.append(f"{file} sets {group}.{identity}, which goes before that of {choice}")
    taken = _keys_taken(group, section)
    lacking = [key for key in files if key not in taken]
    known = keys_of_all_options(group) if lacking else ()
    if dropped := [key for key in lacking if key in known]:
        sources = " and ".join(sorted({files[key] for key in dropped}))
        inherited = [each for key in dropped for each in _drop(section, group, key, origins)]
        remark = f"{choice} does not take {', '.join(dropped)}: dropped from {sources}"
        remarks.append("; ".join([remark, *inherited]))
    return remarks


def _files_outside_group(section: DictConfig, group: str, origins: Origins) -> dict[str, str]:
    """For each key that an experiment or another such file set, the name of that file."""
    files = {}
    for key in map(str, section):
        file, is_default = origins.get(f"{group}.{key}", (None, False))
        is_for_every_option = is_default and file == "config"
        if file and not file.startswith(f"{group}/") and not is_for_every_option:
            files[key] = file
    return files


def _drop(section: DictConfig, group: str, key: str, origins: Origins) -> list[str]:
    """Remove a key, and say which others take its value. Only those at their default do."""
    value = dict(section.items_ex(resolve=False))[key]
    with open_dict(section):
        del section[key]
    origins.dropped.append(f"{group}.{key}")
    heirs = [
        heir
        for heir in _HEIRS.get(f"{group}.{key}", ())
        if heir in section and origins.is_default(f"{group}.{heir}")
    ]
    for heir in heirs:
        section[heir], origins[f"{group}.{heir}"] = value, origins[f"{group}.{key}"]
    return [f"{group}.{heir} takes its {key}, {value}" for heir in heirs]


def _keys_taken(group: str, section: DictConfig) -> Collection[Any]:
    """The keys that the option takes, which may be more than its file lists."""
    if group == "start" and section.get("kind") == "fixed":
        return ("kind",)
    is_named = group == "method" and "_target_" not in section
    kind = METHODS.get(str(section.get("name"))) if is_named else class_of(section)
    return kind.model_fields if kind else section.keys()
