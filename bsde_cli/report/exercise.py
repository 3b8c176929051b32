"""Panels for a right to exercise."""

import numpy as np
from matplotlib.axes import Axes

from bsde_cli.report.catalogue import Side
from bsde_cli.report.figure import SIDE_COLOURS
from bsde_cli.storage import files


def region(axes: Axes, side: Side) -> None:
    found = files.group(side.arrays, "exercise")
    level, takes = found["level"], found["takes"]
    times = np.broadcast_to(found["times"][:, None], level.shape)
    if len(times) < 30:  # few dates: spread each one's points, so that they can be told apart
        times = times + np.linspace(-1, 1, level.shape[1]) * side.arrays["times"][-1] / 100
    for where, colour, label in ((~takes, "silver", "continues"), (takes, "tab:red", "exercises")):
        axes.plot(times[where], level[where], ".", ms=2, color=colour, label=label)
    if len(found.get("boundary", ())):
        axes.plot(
            *found["boundary"].T, "k_", ms=4 if len(times) >= 30 else 14, label="PDE boundary"
        )
    axes.set(xlabel="time (years)", ylabel=side.level_label)
    legend = axes.legend(loc="upper left", title=f"the {side.notes.get('chooser', 'holder')}")
    for handle in legend.legend_handles:
        handle.set(markersize=10)  # type: ignore[union-attr]


def times(axes: Axes, side: Side) -> None:
    found = files.group(side.arrays, "exercise")
    dates, shares = found["all_times"], found["shares"]
    width = 0.8 * np.diff(dates, append=side.arrays["times"][-1]).min(initial=np.inf)
    width = min(width, side.arrays["times"][-1] / 20)
    label = f"early, on {shares.sum():.1%} of paths"
    axes.bar(dates, shares, width, color=SIDE_COLOURS[side.name], label=label)
    axes.set(xlabel="time (years)", ylabel="share of paths exercised")
    axes.set_xlim(-width, side.arrays["times"][-1] + width)
    axes.set_ylim(0, 1.2 * shares.max(initial=0) or 1)
    axes.legend(loc="upper left")
