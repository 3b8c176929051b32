"""One look for every plot, and saving without pyplot's global state."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsde_cli.runs.files import write_atomically

SIDE_COLOURS = {"upper": "tab:blue", "lower": "tab:orange"}


@contextmanager
def figure(
    path: Path, title: str, rows: int, columns: int, width: float = 7
) -> Iterator[list[Axes]]:
    """The panels, row by row. The file is written when the block ends."""
    # Without math parsing, a $ in a user's label stays a $.
    with matplotlib.rc_context(
        {
            "text.parse_math": False,
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.formatter.useoffset": False,
            "axes.titlesize": "medium",
            "axes.titley": 1.0,  # placing titles automatically measures every tick again
            "grid.alpha": 0.3,
            "legend.fontsize": "small",
        }
    ):
        canvas = Figure((max(5.4 * columns, width), 3.7 * rows + 0.4), layout="constrained")
        canvas.suptitle(title)
        yield list(canvas.subplots(rows, columns, squeeze=False).flat)
        content = io.BytesIO()
        canvas.savefig(content, format="png", dpi=90)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content.getvalue())
