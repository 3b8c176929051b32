"""The plot of the exposure profile."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from bsde_cli.report.figure import drawing


def draw_exposure(profile: Mapping[str, Any]) -> Figure:
    curves = {
        "pfe": (f"PFE at {100 * profile['quantile']:g}%", "tab:red"),
        "epe": ("EPE, discounted", "tab:blue"),
        "ene": ("ENE, discounted", "tab:orange"),
    }
    with drawing("Exposure, with 95% errors", 1, 1) as (canvas, (axes,)):
        for name, (label, colour) in curves.items():
            style: dict[str, Any] = {"fmt": "o-", "ms": 3, "lw": 1, "capsize": 2, "color": colour}
            errors = profile[f"{name}_error"]
            axes.errorbar(profile["time"], profile[name], errors, label=label, **style)
        axes.set(xlabel="time (years)", ylabel="clean value, just after any payment")
        axes.set_xlim(left=0)
        axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
        axes.legend(loc="upper center", ncols=3)
    return canvas
