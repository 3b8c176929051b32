"""Where each key of a composed configuration was set."""

from pathlib import Path
from typing import Any, NamedTuple

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package once installed; beside it in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
SAVED_RUN = "the run of warm_start"  # It counts as a file.


def holds_defaults(file: str, folder: Path | None) -> bool:
    """Our own files do, apart from the experiments."""
    return folder == CONF and not file.startswith("experiment/")


class Origin(NamedTuple):
    file: str | None  # as Hydra names it, such as experiment/collar; None for the command line
    is_default: bool  # whether the value is ours, and not one that the user chose


class Origins(dict[str, Origin]):
    """The origin of each key of each section, by its dotted name, such as `dynamics.spot`."""

    def __init__(self) -> None:
        super().__init__()
        self.dropped: list[str] = []  # the keys that were set, and then taken out

    def note_file(self, file: str, folder: Path | None, content: dict[str, Any]) -> None:
        """Record a file that Hydra found in `folder`, over any earlier one with the same keys.

        A reference to the payoff's `preset` asks for the default, whichever file it stands in.
        """
        is_ours = holds_defaults(file, folder)
        for key, value in _second_level(content).items():
            refers_to_preset = isinstance(value, str) and value.startswith("${preset.")
            self[key] = Origin(file, is_ours or refers_to_preset)

    def note_override(self, key: str, value: Any) -> None:
        keys = _second_level(nested(key, value))
        self.update(dict.fromkeys(keys, Origin(None, is_default=False)))

    def is_default(self, key: str) -> bool:
        return key in self and self[key].is_default


def nested(key: str, value: Any) -> dict[str, Any]:
    """A dotted key and its value, as a file would hold them."""
    first, _, rest = key.partition(".")
    return {first: nested(rest, value) if rest else value}


def _second_level(content: dict[str, Any]) -> dict[str, Any]:
    return {
        f"{name}.{key}": value
        for name, section in content.items()
        if isinstance(section, dict)
        for key, value in section.items()
    }
