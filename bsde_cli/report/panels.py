"""Single panels, shared by a run's own plots and the paper's figures."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from bsde_cli.report.catalogue import Side
from bsde_cli.report.figure import SIDE_COLOURS, logarithmic
from bsde_cli.report.risk import MOVES, risk_table
from bsde_cli.solver.pricing.trajectories import SCENARIOS
from bsde_cli.storage import files
from bsde_cli.support.tensors import Array

_ESTIMATORS: dict[str, tuple[str, dict[str, Any]]] = {
    "y0_batch_mean": ("1-batch mean", {"color": "silver", "lw": 0.5}),
    "y0_mean_100": ("100-batch mean", {"color": "tab:blue"}),
    "y0_learned": ("learned Y0", {"color": "tab:red"}),
}
_MOST_LADDERS = 10
_MOST_NAMES = 15
_HEDGES = {"none": "no hedge", "learned": "learned hedge", "pde": "PDE delta"}


def loss(axes: Axes, side: Side) -> None:
    batch, values = side.history["batch"], side.history["loss"]
    axes.plot(batch, values, color="silver", lw=0.5, label="each batch")
    smooth = values.rolling(100, min_periods=1).median()
    axes.plot(batch, smooth, color=SIDE_COLOURS[side.name], label="median of 100")
    axes.set(xlabel="batch", ylabel="loss (mean squared error)")
    logarithmic(axes)
    axes.legend(loc="upper right")


def y0_convergence(axes: Axes, side: Side, batches: tuple[int, int]) -> None:
    history = side.history
    if side.notes["random_start"]:  # a batch's mean of Yinit is as noisy as its starting spots
        history = history.assign(
            y0_learned=history["y0_learned"].rolling(100, min_periods=1).mean()
        )
    shown = history[history["batch"].between(*batches)]
    for column, (label, style) in _ESTIMATORS.items():
        if shown[column].notna().any():
            axes.plot(shown["batch"], shown[column], label=label, **style)
    if side.notes["random_start"]:
        axes.set(xlabel="batch", ylabel="Y0, averaged over the starting spots")
    else:
        reference_line(axes, side)
    if axes.lines:
        axes.legend(loc="lower right")


def reference_line(axes: Axes, side: Side) -> None:
    known, bound = side.estimate["reference"], side.estimate.get("reference_bound")
    if known is not None and not side.estimate.get("reference_is_clean"):
        label = f"reference, {'a lower' if bound == 'lower' else 'an upper'} bound"
        label = label if bound in ("lower", "upper") else "reference"
        axes.axhline(known, color="black", ls="--", lw=1, label=label)
    axes.set(xlabel="batch", ylabel="Y0")


def along_paths(axes: Axes, side: Side, values: Array, label: str) -> None:
    """A quantity against the spot, over all sampled paths, coloured by time."""
    times, level = side.arrays["times"][:-1], side.arrays["level"][:-1]
    colours = ScalarMappable(Normalize(0, side.arrays["times"][-1]), "viridis")
    for date in range(len(times))[:: -max(len(times) // 25, 1)]:
        colour = colours.to_rgba(times[date])
        axes.plot(level[date], values[date], ".", ms=2, color=colour)
    axes.figure.colorbar(colours, ax=axes, label="time (years)")
    axes.set(xlabel=side.level_label, ylabel=label)


def strategy(axes: Axes, side: Side) -> None:
    if side.notes.get("unlike_spots"):
        along_paths(axes, side, side.arrays["invested"], "sum of cash deltas")
        return
    label = "delta" if side.notes["assets"] == 1 else "sum of deltas"
    along_paths(axes, side, side.arrays["delta"], label)


def risky_value(axes: Axes, side: Side) -> None:
    along_paths(axes, side, side.arrays["invested"], "value held in the assets")


def cash(axes: Axes, side: Side) -> None:
    along_paths(axes, side, side.arrays["cash"], "cash")


def borrowing_regions(axes: Axes, side: Side) -> None:
    # The buyer at the lower price holds the negative of the reported hedge and cash.
    cash = side.arrays["cash"]
    borrows = cash < 0 if side.name == "upper" else cash > 0
    level = side.arrays["level"][:-1]
    times = np.broadcast_to(side.arrays["times"][:-1, None], level.shape)
    lends = ~borrows & np.isfinite(cash)
    for where, colour, label in ((borrows, "red", "borrows"), (lends, "black", "lends")):
        axes.plot(times[where], level[where], ".", ms=1.5, color=colour, label=label)
    axes.set(xlabel="time (years)", ylabel=side.level_label)
    trader = "the seller" if side.name == "upper" else "the buyer"
    axes.legend(loc="upper left", markerscale=6, title=trader)


def worst_case(axes: Axes, side: Side, name: str) -> None:
    level = side.arrays["level"][:-1]
    times = np.broadcast_to(side.arrays["times"][:-1, None], level.shape)
    dots = axes.scatter(times, level, 2, side.arrays[name], cmap="coolwarm", vmin=0, vmax=1)
    mean = ", mean of the assets" * (name == "volatility" and side.notes["assets"] > 1)
    bar = axes.figure.colorbar(dots, ax=axes, label=name + mean)
    bar.set_ticks([0, 1], labels=["low", "high"])
    axes.set(xlabel="time (years)", ylabel=side.level_label)


def y_paths(axes: Axes, side: Side) -> None:
    axes.plot(side.arrays["times"], side.arrays["y"][:, :40], lw=0.7)
    axes.set(xlabel="time (years)", ylabel="Y, rolled back from the payoff")


def against_the_truth(axes: Axes, side: Side, name: str) -> None:
    times, (own, true) = side.arrays["truth/times"], side.arrays[f"truth/{name}"]
    axes.plot(times, true, color="black", lw=0.7)[0].set_label("truth")
    axes.plot(times, own, ".", ms=5)[0].set_label("method")
    is_whole = name == "y" or side.notes["assets"] == 1
    axes.set(xlabel="time (years)", ylabel=name.upper() + ("" if is_whole else ", first component"))
    axes.legend(loc="upper left")


def path_errors(axes: Axes, side: Side) -> None:
    for name in ("y_error", "z_error"):
        axes.plot(side.arrays["truth/times"], side.arrays[f"truth/{name}"], ".-", label=name)
    axes.set(xlabel="time (years)", ylabel="relative root mean square error", ylim=(0, None))
    axes.legend()


def curve(
    axes: Axes, side: Side, quantity: str, date: str = "initial", span: slice = slice(None)
) -> None:
    """The learned `value` or `delta` against the spot, over the PDE's."""
    spots, curves = side.arrays["curve_spots"][span], files.group(side.arrays, date)
    if f"pde_{quantity}" in curves:
        known = "PDE" in axes.get_legend_handles_labels()[1]
        pde = curves[f"pde_{quantity}"][span]
        axes.plot(spots, pde, color="black", lw=1, label="" if known else "PDE")
    style: dict[str, Any] = {"color": SIDE_COLOURS[side.name], "ls": "--", "lw": 2}
    axes.plot(spots, curves[quantity][span], label=f"network, {side.name}", **style)
    axes.set(xlabel="spot", ylabel=f"{quantity} at time {curves['time']:g}")
    axes.legend()


def initial_value(axes: Axes, side: Side) -> None:
    level, y = side.arrays["level"][0], side.arrays["y"][0]
    axes.plot(level, y, ".", ms=3, color="darkgray", label="roll-back of single paths")
    curve(axes, side, "value")


def initial_holding(axes: Axes, side: Side) -> None:
    curve(axes, side, "delta")
    for line in axes.lines:
        line.set_ydata(np.multiply(line.get_xdata(), line.get_ydata()))
    axes.relim()
    axes.autoscale_view()
    axes.set_ylabel("π0 = spot · delta at time 0")


def greek(axes: Axes, side: Side, name: str) -> None:
    """Each asset's, with its 95% error."""
    values, errors = side.estimate[name], side.estimate[f"{name}_error"]
    assets = np.arange(1, len(values) + 1)
    style: dict[str, Any] = {"color": SIDE_COLOURS[side.name], "ms": 5 if len(assets) < 30 else 2}
    axes.errorbar(assets, values, errors, fmt="o", lw=1, label="with its 95% error", **style)
    if name == ("model_delta" if "model_delta" in side.estimate else "delta") and (
        known := side.estimate.get("reference_delta")
    ):
        axes.plot(assets, known, "k_", ms=200 / max(len(assets), 12), label="reference")
    label = "point of the curve" if side.notes.get("on_rates") else "asset"
    axes.set(xlabel=label, ylabel=name.replace("_", " "), xlim=(0.4, len(assets) + 0.6))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    if (names := side.notes.get("names")) and len(names) <= _MOST_NAMES:
        axes.set_xticks(assets, [name[:10] for name in names], fontsize="small")
        if len(names) > 5:  # Slanted names take the room of the axis's label.
            axes.tick_params("x", labelrotation=30)
            axes.set_xlabel("")
    axes.legend()


def ladder(axes: Axes, side: Side, risk: str) -> None:
    """In cash, with a bar for each asset or curve at each bucket."""
    table = risk_table({"y0": {side.name: side.estimate}, **side.notes}).dropna(subset="bucket")
    table, unit = table[table["risk"] == risk], MOVES[risk][1]
    groups = list(table.groupby("asset", sort=False, dropna=False))
    if len(groups) > _MOST_LADDERS:
        groups = [("all", table.groupby("bucket", as_index=False)[["value", "error"]].sum())]
    buckets, width = np.unique(table["bucket"]), 0.8 / len(groups)
    for i, (name, rows) in enumerate(groups):
        places = np.searchsorted(buckets, rows["bucket"]) + (i + 0.5) * width - 0.4
        colour = SIDE_COLOURS[side.name] if len(groups) == 1 else None
        bars = unit * rows["value"]
        axes.bar(places, bars, width, yerr=unit * rows["error"], color=colour, label=str(name)[:30])
    every = -(-len(buckets) // _MOST_LADDERS)
    axes.set_xticks(range(0, len(buckets), every), [f"{each:.3g}" for each in buckets[::every]])
    if risk == "vega":
        axes.set(xlabel="quoted expiry, in years", ylabel="vega for one volatility point")
    else:
        axes.set(xlabel="point of the curve, in years", ylabel="rho for one basis point")
    if len(groups) > 1:
        axes.legend()


def single_greeks(axes: Axes, side: Side) -> None:
    """Those that the assets share."""
    names = [name for name in ("rho", "theta", "cega") if name in side.estimate]
    values, errors = ([side.estimate[name + end] for name in names] for end in ("", "_error"))
    labels = [f"{n}\n{v:.4g} ± {e:.2g}" for n, v, e in zip(names, values, errors, strict=True)]
    axes.bar(labels, values, 0.4, yerr=errors, capsize=4, color=SIDE_COLOURS[side.name])
    axes.set(xlim=(-0.7, len(names) - 0.3), ylabel="per unit of rate or correlation, or per year")


def backtest(axes: Axes, side: Side) -> None:
    errors = files.group(side.arrays, "backtest")
    of_a_band = {
        f"learned_{name}": f"σ {name}" for name in SCENARIOS if f"learned_{name}" in errors
    }
    hedges = {"learned": "worst case", **of_a_band} if of_a_band else _HEDGES
    learned = np.concatenate([errors[each] for each in ("learned", *of_a_band)])
    reach = 1.5 * np.quantile(np.abs(learned), 0.995) or 1.0
    edges = (
        np.linspace(-reach / 4, reach / 1.5, 91) if of_a_band else np.linspace(-reach, reach, 61)
    )
    for hedge, label in hedges.items():
        if hedge in errors:
            share = np.histogram(errors[hedge], edges)[0] / len(errors[hedge])
            figure = f"deviation {errors[hedge].std(ddof=1):.3g}"
            figure = f"mean {errors[hedge].mean():z.2f}" if of_a_band else figure
            axes.stairs(share, edges, lw=1.5, label=f"{label}: {figure}")
    axes.set(xlabel="final profit (tails cut off)", ylabel="share of paths")
    axes.locator_params("x", nbins=5)  # small profits have long labels
    axes.set_ylim(top=1.3 * axes.get_ylim()[1])
    axes.legend(loc="upper right" if of_a_band else "upper left")
