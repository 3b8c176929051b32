"""Command-line overrides, before Hydra sees them."""

from collections.abc import Sequence
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from bsde_cli.storage.directory import prepare
from bsde_cli.support.errors import InputError

_DIRECTORY_KEYS = ("hydra.run.dir", "hydra.sweep.dir", "resume")


def by_key(overrides: Sequence[str]) -> dict[str, str]:
    parts = (override.partition("=") for override in overrides)
    return {key.lstrip("+~"): value for key, _, value in parts}


def _quoted(text: object) -> str:
    return QuotedString(str(text), Quote.single).with_quotes()


def claim_directory(overrides: Sequence[str], key: str, wanted: str) -> tuple[Path, list[str]]:
    """A free directory, and overrides that send Hydra there. One the user named is not renamed."""
    others = [each for each in overrides if key not in by_key([each])]
    directory = prepare(Path(wanted), key, may_rename=key not in by_key(overrides)).absolute()
    return directory, [*others, f"{key}={_quoted(directory)}"]


def _parses(override: str) -> bool:
    try:
        OverridesParser.create().parse_override(override)
    except HydraException:
        return False
    return True


def checked(overrides: Sequence[str]) -> list[str]:
    """Quote paths, since Hydra's grammar has no accents, and refuse what Hydra would drop."""
    seen: dict[str, str] = {}
    for given in overrides:
        ((key, value),) = by_key([given]).items()
        bare = value and value[0] not in "'\"[" and value != "null"
        is_file = key == "dynamics.correlation" and not _parses(given)
        override = (
            f"{key}={_quoted(value)}" if bare and (key in _DIRECTORY_KEYS or is_file) else given
        )
        if not _parses(override):
            raise InputError(
                f"cannot read '{given}'; write key=value, and quote lists for the shell"
            )
        if key.partition(".")[0] == "preset":
            raise InputError(f"{key} is not for overriding; set dynamics, generator or start")
        if seen.setdefault(key, override) != override:
            raise InputError(f"{key} is given twice: {seen[key]} and {override}")
    return list(seen.values())
