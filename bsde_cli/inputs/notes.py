"""What was noted while files were read. A run keeps it, since it opens without the files."""

from typing import Self

from bsde_cli.support.checked import Checked

_NOTES = ("cautions", "remarks")


class FileNotes(Checked):
    """`cautions` become warnings, and `remarks` say in the log how each file was read."""

    cautions: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()  # of the assets, where they have no names
    by_level: tuple[str, ...] = ()  # the keys whose files gave figures by level

    def with_levels(self, key: str, has_levels: bool) -> Self:
        """Record whether the files of `key` gave figures by level."""
        keys = {*self.by_level, key} if has_levels else {*self.by_level} - {key}
        return self.model_copy(update={"by_level": tuple(sorted(keys))})

    def renewed(self, *later: FileNotes) -> Self:
        """Each note begins with its key and a colon. Later notes replace those of their key."""
        new = {name: [e for each in later for e in getattr(each, name)] for name in _NOTES}
        keys = {_key_of(note) for notes in new.values() for note in notes}
        kept = {name: [e for e in getattr(self, name) if _key_of(e) not in keys] for name in _NOTES}
        labels = next((each.labels for each in later if each.labels), self.labels)
        notes = {name: [*dict.fromkeys(kept[name] + new[name])] for name in _NOTES}
        return self.model_copy(update=notes | {"labels": labels})


def _key_of(note: str) -> str:
    """Without the place in a list, as in `dynamics.quotes.0`."""
    return note.partition(":")[0].rstrip(".0123456789")
