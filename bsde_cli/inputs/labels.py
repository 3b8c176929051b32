"""Match the assets' names with the labels in a file, and list labels in a message."""

from collections.abc import Iterable, Sequence


def listed(noun: str, items: Sequence[object], most: int = 5) -> str:
    """Give `row 2`, `rows 2, 3` or `rows 2, 3, 4, 5, 6 and 9 more`."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return f"{noun}{'s' * (len(items) > 1)} {', '.join(map(str, items[:most]))}{more}"


def comparable(label: str) -> str:
    """Drop the case, a full stop, and the zeros that a spreadsheet drops from 0700."""
    return (label.lstrip("0") or "0") if label.isdecimal() else label.lower().rstrip(".")


def names_among(names: Iterable[str], labels: Iterable[str]) -> int:
    """Count the names that are among the labels."""
    present = set(map(comparable, labels))
    return sum(comparable(name) in present for name in names)


def places(names: Sequence[str], labels: Sequence[str]) -> list[int]:
    """Find each name among the labels. Leading zeros count only where they tell two apart."""
    alike: dict[str, list[int]] = {}
    for place, label in enumerate(labels):
        alike.setdefault(comparable(label), []).append(place)
    found: dict[int, str] = {}
    for name in names:
        matches = alike.get(comparable(name), [])
        matches = [i for i in matches if labels[i].lower() == name.lower()] or matches
        if len(matches) != 1:
            count = "more than once" if matches else "nowhere"
            raise LookupError(
                f"{name}, of dynamics.names, is {count} among its {listed('label', labels)}"
            )
        if (other := found.setdefault(matches[0], name)) != name:
            raise LookupError(f"{other} and {name}, of dynamics.names, match one label")
    return list(found)
