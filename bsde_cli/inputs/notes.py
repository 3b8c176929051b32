"""What was noted while files were read. A run keeps it, since it opens without the files."""

from collections.abc import Sequence
from typing import Self

from bsde_cli.support.checked import Checked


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

    def renewed(self, cautions: Sequence[str], remarks: Sequence[str]) -> Self:
        """Each note begins with its key and a colon. New notes replace the old ones of that key."""
        keys = {each.partition(":")[0] for each in (*cautions, *remarks)}

        def joined(old: Sequence[str], new: Sequence[str]) -> tuple[str, ...]:
            return (*(each for each in old if each.partition(":")[0] not in keys), *new)

        both = {"cautions": (self.cautions, cautions), "remarks": (self.remarks, remarks)}
        return self.model_copy(update={name: joined(*notes) for name, notes in both.items()})
