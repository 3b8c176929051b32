"""One look for every plot, without pyplot's global state."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsde_cli.storage.files import write_atomically

SIDE_COLOURS = {"upper": "tab:blue", "lower": "tab:orange"}

_LOOK: Any = {
    "text.parse_math": False,  # a $ in a user's label stays a $
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.titlesize": "medium",
    "axes.titley": 1.0,  # placing titles automatically measures every tick again
    "grid.alpha": 0.3,
    "legend.fontsize": "small",
}


class _Shown(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot is loaded."""
        return _png(self)


def _png(canvas: Figure) -> bytes:
    content = io.BytesIO()
    with matplotlib.rc_context(_LOOK):
        canvas.savefig(content, format="png", dpi=90)
    return content.getvalue()


def save(canvas: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, _png(canvas))


@contextmanager
def drawing(
    title: str, rows: int, columns: int, width: float = 7
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure and its panels, row by row."""
    with matplotlib.rc_context(_LOOK):
        canvas = _Shown((max(5.4 * columns, width), 3.7 * rows + 0.4), layout="constrained")
        canvas.suptitle(title)
        yield canvas, list(canvas.subplots(rows, columns, squeeze=False).flat)


@contextmanager
def figure(
    path: Path, title: str, rows: int, columns: int, width: float = 7
) -> Iterator[list[Axes]]:
    """The panels of a file that is written when the block ends."""
    with drawing(title, rows, columns, width) as (canvas, panels):
        yield panels
    save(canvas, path)
