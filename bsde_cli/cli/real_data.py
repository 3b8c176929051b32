"""Keep the examples in our own configuration files out of a job on real data."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bsde_cli.resolve.assumptions import ON_REAL_DATA, applies, is_an_example, refuse_examples
from bsde_cli.resolve.files import with_files_read
from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.storage import fields
from bsde_cli.support.checked import Checked

PARTS = ("payoff", "dynamics", "generator")
# If an experiment sets one of these and the command line picks dynamics that lack it, the new
# dynamics' examples would stand in for the experiment's own market.
_VOLATILITIES = {"dynamics.volatility", "dynamics.surface", "dynamics.variance"}


def _names_a_file(value: Any) -> bool:
    if isinstance(value, Mapping | list):
        return any(map(_names_a_file, value.values() if isinstance(value, Mapping) else value))
    with suppress(OSError, ValueError, RuntimeError):
        return isinstance(value, str) and Path(value).expanduser().is_file()
    return False


def _is_on_real_data(job: Mapping[str, Any], defaults: Collection[str]) -> bool:
    dynamics = job["dynamics"]
    if job.get("valuation_date") or dynamics.get("names") or dynamics.get("quotes"):
        return True
    sections = {name: job[name] for name in (*PARTS, "credit") if isinstance(job.get(name), dict)}
    return any(
        _names_a_file(value)
        for name, section in sections.items()
        for key, value in section.items()
        if f"{name}.{key}" not in defaults
    )


def _examples(job: Mapping[str, Any], defaults: Collection[str]) -> list[str]:
    """Those of the `defaults` that are only examples, and that the price would rest on."""
    found = []
    for section in PARTS:
        kind, own = fields.class_of(job[section], section), job[section]
        if isinstance(kind, type) and issubclass(kind, Checked):
            keys = {f"{section}.{name}": value for name, value in own.items()}
            found += [k for k, e in keys.items() if k in defaults and is_an_example(kind, k, e)]
    if isinstance(averaging := job["payoff"].get("averaging"), dict):
        found = [e for e in found if e != "payoff.strike" or averaging.get("of") != "strike"]
    if not found:
        return found
    # Only its files tell how many assets there are. One that cannot be read is refused first.
    dynamics = fields.read(job["dynamics"], Dynamics, "dynamics")  # type: ignore[type-abstract]
    dynamics = with_files_read(dynamics)
    return [key for key in found if applies(key, dynamics)]


def without_examples(
    job: dict[str, Any], defaults: Collection[str], dropped: Collection[str]
) -> list[str]:
    """Refuse a job that would take an example which it must not. Give the keys that it assumes.

    `defaults` are the dotted keys that the user did not set, and `dropped` those of an experiment
    that the chosen options lack. A default that its class has too is taken out of the job, so that
    the class knows that it was not given.
    """
    if not all(section in job for section in PARTS):
        return []
    if _is_on_real_data(job, defaults):
        refuse_examples(_examples(job, defaults), ON_REAL_DATA)
        if "dynamics.drift" in defaults:
            job["dynamics"].pop("drift", None)
    elif lost := _VOLATILITIES & {*dropped}:
        kept = {"dynamics.spot", "dynamics.correlation"}
        refuse_examples(
            [e for e in _examples(job, defaults) if e.startswith("dynamics.") and e not in kept],
            f"these dynamics cannot take the experiment's {lost.pop()}, and would use examples",
        )
    assumed = []
    for section in PARTS:
        known = getattr(fields.class_of(job[section], section), "model_fields", {})
        for name, value in list(job[section].items()):
            if name in known and f"{section}.{name}" in defaults:
                assumed += [f"{section}.{name}"] * (value is not None)
                if value == known[name].default:
                    del job[section][name]
    return assumed
