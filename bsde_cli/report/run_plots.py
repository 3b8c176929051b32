"""The plots that apply to one run, with a column for each side."""

from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsde_cli.report import exercise, panels
from bsde_cli.report.figure import drawing
from bsde_cli.support.checked import suggestion
from bsde_cli.support.errors import InputError

Panel = Callable[[Axes, panels.Side], None]


def _plots(side: panels.Side) -> dict[str, tuple[str, Sequence[Panel]]]:
    end = len(side.history)
    known = int(side.history[["y0_batch_mean", "y0_learned"]].count().max())  # in the last stage
    views = [
        partial(panels.y0_convergence, batches=(first, end)) for first in (0, end - known // 2)
    ]
    plots: dict[str, tuple[str, Sequence[Panel]]] = {
        "loss": ("Training loss", [panels.loss]),
        "y0_convergence": ("Y0 during training, and its second half in detail", views),
        "strategy": ("Learned hedge along simulated paths", [panels.strategy]),
        "y_paths": ("Y along simulated paths", [panels.y_paths]),
    }
    if side.notes["traded"]:
        positions = [panels.risky_value, panels.cash, panels.borrowing_regions]
        plots["positions"] = ("Positions of the replicating portfolio", positions)
        plots["backtest"] = ("Hedge back-test", [panels.backtest])
    if "exercise/takes" in side.arrays:
        plots["exercise_region"] = ("Where the learned rule exercises", [exercise.region])
        plots["exercise_times"] = ("When the holder exercises", [exercise.times])
    if "initial/value" in side.arrays:
        initial = [panels.initial_value, panels.initial_holding]
        plots["initial_value"] = ("Yinit and the initial holding", initial)
    if "later/value" in side.arrays:
        later = [partial(panels.curve, quantity=q, date="later") for q in ("value", "delta")]
        plots["later_value"] = ("Value and delta at a later date", later)
    return plots


def plot_names(sides: Sequence[panels.Side]) -> list[str]:
    return list(_plots(sides[0]))


def draw(name: str, sides: Sequence[panels.Side]) -> Figure:
    plots = _plots(sides[0])
    if name not in plots:
        raise InputError(f"plot: this run has no '{name}'; {suggestion(str(name), list(plots))}")
    title, rows = plots[name]
    with drawing(title, len(rows), len(sides)) as (canvas, grid):
        cells = [(panel, side) for panel in rows for side in sides]
        for axes, (panel, side) in zip(grid, cells, strict=True):
            panel(axes, side)
            axes.set_title(f"{side.name} price")
    return canvas
