"""The panel for a note's life."""

import numpy as np
from matplotlib.axes import Axes

from bsde_cli.report.catalogue import Side
from bsde_cli.report.figure import SIDE_COLOURS


def endings(axes: Axes, side: Side) -> None:
    found = side.estimate
    times, chances = np.array(found["ending_times"]), np.array(found["ending_chances"])
    width = min(0.7 * np.diff(times, prepend=0).min(), times[-1] / 10)
    colour, errors = SIDE_COLOURS[side.name], found["ending_chances_error"]
    axes.bar(times, chances, width, yerr=errors, color=colour, label="ends on this date")
    if knocks_in := found["knock_in_chance"]:
        axes.axhline(knocks_in, color="tab:red", ls=":", label=f"knocks in: {knocks_in:.1%}")
    life = found["expected_life"]
    axes.axvline(life, color="black", ls="--", lw=1, label=f"expected life: {life:.2f} years")
    axes.set(xlabel="time (years)", ylabel="chance", xlim=(0, times[-1] + width))
    axes.set_ylim(0, 1.35 * max(chances.max(), knocks_in))
    axes.legend(loc="upper center")
