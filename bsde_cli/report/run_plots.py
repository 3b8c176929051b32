"""One run's plots, with a column for each side."""

from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsde_cli.report import exercise, life, panels
from bsde_cli.report.catalogue import Side, ladders, plot_names
from bsde_cli.report.exposure import draw_exposure
from bsde_cli.report.figure import drawing, reword
from bsde_cli.report.fit import draw_fit
from bsde_cli.solver.pricing.estimate import BY_ASSET
from bsde_cli.support.checked import suggestion
from bsde_cli.support.errors import InputError

Panel = Callable[[Axes, Side], None]


def _plots(side: Side) -> dict[str, tuple[str, Sequence[Panel]]]:
    end = len(side.history)
    known = int(side.history[["y0_batch_mean", "y0_learned"]].count().max())  # in the last stage
    views = [
        partial(panels.y0_convergence, batches=(first, end)) for first in (0, end - known // 2)
    ]
    delta = (
        "cash_delta"
        if side.notes.get("unlike_spots") and "cash_delta" in side.estimate
        else "delta"
    )
    greeks: list[Panel] = [
        partial(panels.greek, name=n)
        for n in (delta, "model_delta", *BY_ASSET)
        if n in side.estimate
    ]
    greeks.append(panels.single_greeks)
    if "delta_per_bp" in side.estimate:
        greeks = [partial(panels.greek, name="delta_per_bp")]
    positions = [panels.risky_value, panels.cash, panels.borrowing_regions]
    later = [partial(panels.curve, quantity=q, date="later") for q in ("value", "delta")]
    return {
        "loss": ("Training loss", [panels.loss]),
        "y0_convergence": ("Y0 during training, and its second half in detail", views),
        "strategy": ("Learned hedge along simulated paths", [panels.strategy]),
        "y_paths": ("Y along simulated paths", [panels.y_paths]),
        "path_errors": (
            "Y and Z along paths, against the truth",
            [*(partial(panels.against_the_truth, name=n) for n in "yz"), panels.path_errors],
        ),
        "positions": ("Positions of the replicating portfolio", positions),
        "backtest": ("Hedge back-test", [panels.backtest]),
        "greeks": ("Greeks", greeks),
        "risk": (
            "Risk by bucket, with 95% errors",
            [partial(panels.ladder, risk=each) for each in ladders(side)],
        ),
        "exercise_region": ("Where the learned policy exercises", [exercise.region]),
        "exercise_times": (
            f"When the {side.notes.get('chooser', 'holder')} exercises",
            [exercise.times],
        ),
        "worst_case": (
            "Where the worst case takes the high end of the band",
            [
                partial(panels.worst_case, name=n)
                for n in ("volatility", "correlation")
                if n in side.arrays
            ],
        ),
        "note_life": ("When the note ends", [life.endings]),
        "initial_value": (
            "Yinit and the initial holding",
            [panels.initial_value, panels.initial_holding],
        ),
        "later_value": ("Value and delta at a later date", later),
    }


def draw(name: str, sides: Sequence[Side]) -> Figure:
    if name not in (names := plot_names(sides[0])):
        raise InputError(f"plot: this run has no '{name}'; {suggestion(str(name), names)}")
    if name == "fit":
        return draw_fit(sides[0].notes["fit"])
    if name == "exposure":
        return draw_exposure(sides[0].notes["exposure"])
    title, rows = _plots(sides[0])[name]
    sides = [side for side in sides if name in plot_names(side)]
    with drawing(title, len(rows), len(sides)) as (canvas, grid):
        cells = [(panel, side) for panel in rows for side in sides]
        for axes, (panel, side) in zip(grid, cells, strict=True):
            panel(axes, side)
            axes.set_title(f"{side.name} price")
    reword(canvas, sides[0].notes.get("is_an_equation"))
    return canvas
