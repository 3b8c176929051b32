"""A sweep's true errors against `time_steps`, and its training against seconds."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from bsde_cli.report.figure import figure, logarithmic
from bsde_cli.support.statistics import t_quantile

# Each estimator's column of errors.
ERRORS = {
    "value": "true_error",
    "learned": "learned_true_error",
    "unextrapolated": "unextrapolated_true_error",
    "y_error": "y_error",
    "z_error": "z_error",
}
_STDERRS = {"value": "stderr", "unextrapolated": "unextrapolated_stderr"}
_NORMAL_QUANTILE = 1.96
_MOST_LETTERS, _MOST_PANELS = 60, 12


def root_mean_square(errors: pd.Series) -> float:
    return float(np.sqrt((errors**2).mean()))


def _order(errors: pd.Series, noise: pd.Series) -> dict[str, float]:
    """p in error = c / steps^p, by least squares in logarithms. Its 95% error comes from the misfit
    and from the errors' own sampling noise, since a few noisy points may lie on a line."""
    x, y = (each - each.mean() for each in (np.log(errors.index.to_numpy()), np.log(errors)))
    slope, freedom = float(x @ y / (x @ x)), len(x) - 2
    of_noise = _NORMAL_QUANTILE * np.linalg.norm(x * noise / errors) / (x @ x)
    if not freedom:
        return {"order": -slope, "order_error": np.nan}
    misfit = t_quantile(freedom + 1) * np.linalg.norm(y - slope * x) / np.sqrt(freedom * (x @ x))
    return {"order": -slope, "order_error": np.hypot(misfit, of_noise)}


def _by_steps(runs: pd.DataFrame) -> Iterator[tuple[str, pd.Series, dict[str, float]]]:
    """Each estimator's errors and order."""
    groups = runs.groupby(pd.to_numeric(runs["time_steps"], errors="coerce"))
    for estimator, column in ERRORS.items():
        errors = groups[column].agg(root_mean_square)
        noise = 0 * errors
        if stderr := _STDERRS.get(estimator):
            noise = groups[stderr].mean() / np.sqrt(groups.size())
        if (is_known := errors > 0).sum() > 1:
            yield estimator, errors[is_known], _order(errors[is_known], noise[is_known])


def orders(runs: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """A row for each value of the other `keys`, side and estimator."""
    return pd.DataFrame(
        dict(zip([*keys, "side"], values, strict=True)) | {"estimator": estimator} | order
        for values, rows in runs.groupby([*keys, "side"], sort=False)
        for estimator, _, order in _by_steps(rows)
    )


def _label(values: Sequence[Any]) -> str:
    return ", ".join(map(str, values))[:_MOST_LETTERS]


def plot_convergence(runs: pd.DataFrame, keys: Sequence[str], path: Path) -> None:
    """A panel for each value of the other `keys` and side."""
    groups = list(runs.groupby([*keys, "side"], sort=False))[:_MOST_PANELS]
    columns = min(len(groups), 2)
    title = "True error by time steps (root mean square over seeds)"
    with figure(path, title, -(-len(groups) // columns), columns) as grid:
        for axes, (values, rows) in zip(grid, groups, strict=False):
            for estimator, errors, fit in _by_steps(rows):
                order, error = fit.values()
                label = f"{estimator}: order {order:z.2f}" + f" ± {error:.2f}" * (len(errors) > 2)
                axes.semilogx(errors, "o-", color=f"C{list(ERRORS).index(estimator)}", label=label)
                axes.set_xticks(errors.index, [f"{each:g}" for each in errors.index])
                axes.xaxis.set_minor_locator(ticker.NullLocator())
                axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
            axes.set(title=_label(values), xlabel="time_steps", ylabel="error")
            logarithmic(axes)
        for axes in grid[len(groups) :]:
            axes.remove()


def _over_seeds(axes: Axes, curves: list[tuple[Any, Any]], **style: Any) -> None:
    """The median and the range, over the time for which every seed trained."""
    seconds = min((times for times, _ in curves), key=lambda times: times[-1])
    values = [np.interp(seconds, *each) for each in curves]
    low, middle, high = np.quantile(values, [0, 0.5, 1], axis=0)
    axes.plot(seconds, middle, **style)
    axes.fill_between(seconds, low, high, color=style["color"], alpha=0.25, linewidth=0)


def plot_training(runs: pd.DataFrame, keys: Sequence[str], path: Path) -> None:
    """`runs` has each one's `training_curves`, and its `truth` where they can be held to that."""
    sides, has_truth = runs.groupby("side", sort=False), bool(runs["truth"].notna().any())
    title = "Training: the median and the range over seeds"
    with figure(path, title, 1 + has_truth, len(sides), width=9) as grid:
        for column, (side, of_side) in enumerate(sides):
            losses, *errors = grid[column :: len(sides)]
            for i, (values, rows) in enumerate(of_side.groupby(list(keys), sort=False)):
                style, curves = {"color": f"C{i}", "label": _label(values)}, rows["training_curves"]
                _over_seeds(losses, [(e["seconds"], e["loss"]) for e in curves], **style)
                misses = [
                    (each["seconds"], np.abs(np.subtract(each["estimate"], truth)))
                    for each, truth in zip(curves, rows["truth"], strict=True)
                ]
                for axes in errors:
                    _over_seeds(axes, misses, **style)
            names = "loss", "true error of the method's own Y0"
            for axes, name in zip((losses, *errors), names, strict=False):
                axes.set(xlabel="seconds of training", ylabel=name)
                logarithmic(axes)
            losses.set_title(str(side) if len(sides) > 1 else "")
            losses.legend(
                losses.lines, [str(e.get_label()) for e in losses.lines], title=", ".join(keys)
            )
