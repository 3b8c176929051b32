"""Every results figure of the paper."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from bsde_cli.paper import trainings
from bsde_cli.paper.trainings import STEPS, Runs
from bsde_cli.report import panels
from bsde_cli.report.catalogue import Side
from bsde_cli.report.figure import SIDE_COLOURS, figure
from bsde_cli.report.run_plots import Panel

Cells = Sequence[tuple[str, Panel, Side]]

_NAMES = {
    "batch_variance": "batch variance",
    "learned_y0": "Y0 as a parameter",
    "random": "Yinit network",
    "exact": "exact step",
    "taylor": "Taylor step",
    "forward": "forward method",
}
_SHOWN_SPOTS = (80, 120)


def _panel_grids(runs: Runs) -> Iterator[tuple[str, str, Cells]]:
    def call_combo(methods: Sequence[str], *drawn: Panel) -> Cells:
        return [
            (f"{_NAMES[m]}, {_NAMES[step]}", panel, runs[trainings.call_combo(m, step)]["upper"])
            for panel in drawn
            for m in methods
            for step in STEPS
        ]

    fixed, random = ("batch_variance", "learned_y0"), ("random",)
    initial = (panels.initial_value, panels.initial_holding)
    for name, title, cells in (
        ("fixed_loss", "fixed start: loss", call_combo(fixed, panels.loss)),
        ("fixed_strategy", "fixed start: strategy", call_combo(fixed, panels.strategy)),
        ("fixed_y_paths", "fixed start: Y paths", call_combo(fixed, panels.y_paths)),
        ("random_loss", "random start: loss", call_combo(random, panels.loss)),
        ("random_initial", "random start: Yinit and π0", call_combo(random, *initial)),
        (
            "random_strategy_y_paths",
            "random start: strategy and Y paths",
            call_combo(random, panels.strategy, panels.y_paths),
        ),
    ):
        yield f"call_combo_{name}", f"Call combination, upper price, {title}", cells
    positions: dict[str, Panel] = {
        "delta": panels.strategy,
        "risky value": panels.risky_value,
        "cash": panels.cash,
        "borrowing and lending": panels.borrowing_regions,
    }
    for name, side in runs[trainings.straddle("random", "exact", 1024)].items():
        title = f"Straddle, {name} price: random start, exact step, batch size 1024"
        yield f"straddle_positions_{name}", title, [(*item, side) for item in positions.items()]


def _convergence(axes: Axes, sides: Sequence[Side], detail: bool) -> None:
    variance, learned, forward = sides
    end = len(variance.history)
    first, last = (end // 4, end // 2) if detail else (0, end)
    for side, column, label, colour in (
        (variance, "y0_batch_mean", "batch variance, 1-batch mean", "silver"),
        (forward, "y0_learned", "forward, learned Y0", "tab:green"),
        (learned, "y0_learned", "backward, learned Y0", "tab:red"),
        (variance, "y0_mean_100", "batch variance, 100-batch mean", "tab:blue"),
    ):
        shown = side.history[side.history["batch"].between(first, last)]
        axes.plot(shown["batch"], shown[column], color=colour, lw=0.7, label=label)
    panels.reference_line(axes, variance)
    reach = 0.3 if detail else 1.5
    axes.set_ylim(variance.estimate["value"] - reach, variance.estimate["value"] + reach)
    axes.set_title(f"{variance.name} price" + (", detail" if detail else ""))
    axes.legend(loc="lower right", ncols=2, fontsize="x-small")


def _initial_values(curves: Axes, errors: Axes, sides: Mapping[str, Side]) -> None:
    for side in sides.values():
        spots = side.arrays["curve_spots"]
        low, high = np.searchsorted(spots, _SHOWN_SPOTS)
        span = slice(low, high + 1)
        panels.curve(curves, side, "value", span=span)
        error = side.arrays["initial/value"] - side.arrays["initial/pde_value"]
        errors.plot(spots[span], error[span], color=SIDE_COLOURS[side.name], label=side.name)
    errors.axhline(0, color="black", lw=1)
    errors.set(xlabel="spot", ylabel="Yinit less the PDE")
    errors.legend()


def draw_figures(runs: Runs, directory: Path, label: str) -> None:
    """`label` marks a run of reduced size."""
    for name, title, cells in _panel_grids(runs):
        with figure(directory / f"{name}.png", label + title, len(cells) // 2, 2) as grid:
            for axes, (caption, panel, side) in zip(grid, cells, strict=True):
                panel(axes, side)
                axes.set_title(caption)
    for step, size in trainings.CONVERGENCE_BATCH_SIZE.items():
        methods = [runs[each] for each in trainings.fixed_start_straddles(step, size)]
        title = f"{label}Straddle: Y0 during training, {_NAMES[step]}, batch size {size}"
        with figure(directory / f"straddle_y0_{step}.png", title, 2, 2) as grid:
            views = [(detail, name) for detail in (False, True) for name in ("upper", "lower")]
            for axes, (detail, name) in zip(grid, views, strict=True):
                _convergence(axes, [method[name] for method in methods], detail)
    for step in (*STEPS, "forward"):
        title = f"{label}Straddle: Yinit over the PDE, {_NAMES[step]}"
        with figure(directory / f"straddle_yinit_{step}.png", title, 2, 3) as grid:
            for column, size in enumerate(trainings.BATCH_SIZES):
                sides = runs[trainings.straddle("random", step, size)]
                _initial_values(grid[column], grid[3 + column], sides)
                grid[column].set_title(f"batch size {size}")
                if column:
                    grid[3 + column].sharey(grid[3])
            grid[3].autoscale()
