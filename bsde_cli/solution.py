"""What `solve` returns: prices, hedges and the training history."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bsde_cli import spec
from bsde_cli.errors import InputError
from bsde_cli.problem.problem import Problem
from bsde_cli.runs import files
from bsde_cli.solver.estimators import Estimate
from bsde_cli.solver.model import SIGNS, Model
from bsde_cli.solver.networks import Weights
from bsde_cli.tensors import Array


def history_table(records: Mapping[str, Array]) -> pd.DataFrame:
    def one_side(side: str, rows: Array) -> pd.DataFrame:
        loss, batch_mean, learned, seconds = rows.T
        means = pd.Series(SIGNS[side] * batch_mean)
        return pd.DataFrame(
            {
                "side": side,
                "batch": np.arange(1, len(rows) + 1),
                "loss": loss,
                "y0_batch_mean": means,
                "y0_mean_100": means.rolling(100, min_periods=1).mean(),
                "y0_learned": SIGNS[side] * learned,
                "seconds": seconds,
            }
        )

    return pd.concat([one_side(*item) for item in records.items()], ignore_index=True)


def write_history(directory: Path, history: pd.DataFrame) -> None:
    text = history.to_csv(index=False, float_format="%.9g")
    files.write_atomically(directory / files.HISTORY, text)


class Solution:
    """`solution["upper"]` is that side's `Estimate`. Made by `solve` or `Solution.load`."""

    def __init__(
        self,
        model: Model,
        weights: Mapping[str, Weights],
        estimates: Mapping[str, Estimate],
        history: pd.DataFrame,
        warnings: list[str],
    ) -> None:
        self._model, self._weights, self._estimates = model, weights, estimates
        self.problem: Problem = model.problem
        self.sides: tuple[str, ...] = model.plan.sides
        self.history = history
        self.warnings = warnings

    def __getitem__(self, side: str) -> Estimate:
        return self._estimates[self._side(side)]

    def __repr__(self) -> str:
        prices = (f"{s}={e.value:.6g} ± {e.stderr:.2g}" for s, e in self._estimates.items())
        return f"Solution({', '.join(prices)})"

    def price(self, side: str | None = None) -> float:
        """The price at `dynamics.spot`. The side may be left out where only one was solved."""
        return self[self._side(side)].value

    def hedge(self, spots: ArrayLike, time: float = 0.0, side: str | None = None) -> Array:
        """Units of each asset to hold, as `[spot, asset]`; sound only where paths went."""
        side = self._side(side)
        step = self._step(time, np.arange(self._model.grid.steps))
        return self._model.at_date(self._weights[side], side, step, self._spots(spots).T)[1].T

    def quote(self, spots: ArrayLike, time: float = 0.0) -> pd.DataFrame:
        """Value, delta and cash for each spot and side, from a random-start solution."""
        if self.problem.start is None:
            raise InputError(
                "this run had start=fixed, so it knows the value at one spot only; "
                "train with method=backward_network"
            )
        x, step = self._spots(spots), self._step(time, self._model.value_steps)
        low, high = self.problem.start_range()

        def columns(name: str, values: Array) -> dict[str, Array]:
            return {f"{name}_{i + 1}" if len(values) > 1 else name: v for i, v in enumerate(values)}

        def one_side(side: str) -> pd.DataFrame:
            value, delta = self._model.at_date(self._weights[side], side, step, x.T)
            return pd.DataFrame(
                columns("spot", x.T)
                | {"side": side, "value": value}
                | columns("delta", delta)
                | {"cash": value - (delta * x.T).sum(0)}
                | {"extrapolated": ((x < low) | (x > high)).any(1)}
            )

        by_spot = pd.concat(map(one_side, self.sides)).sort_index(kind="stable")
        return by_spot.reset_index(drop=True)

    def save(self, directory: str | Path) -> None:
        directory = Path(directory)
        if (directory / files.NETWORKS).exists() or (directory / files.RESULTS).exists():
            raise InputError(f"{directory} already holds a run; choose another directory")
        directory.mkdir(parents=True, exist_ok=True)
        write_networks(directory, self)
        write_history(directory, self.history)
        files.write_results(directory, results_of(self))

    @classmethod
    def load(cls, directory: str | Path) -> "Solution":
        """From `save`, or from a finished `bsde-run`. Imports the classes that the run names."""
        directory = Path(directory)
        results = files.read_results(directory)
        if results and results["status"] != "finished":
            raise InputError(f"{directory} has status {results['status']}, so it holds no prices")
        notes, arrays = files.read_archive(directory / files.NETWORKS)
        model = Model(*spec.build(notes["spec"]), files.group(arrays, "scales"))
        weights = {side: files.group(arrays, side) for side in model.plan.sides}
        estimates = {side: Estimate(**fields) for side, fields in notes["estimates"].items()}
        try:
            history = pd.read_csv(directory / files.HISTORY)
        except FileNotFoundError:
            history = history_table({side: np.empty((0, 4)) for side in weights})
        except ValueError as error:
            raise InputError(f"{directory / files.HISTORY} is damaged: {error}") from None
        return cls(model, weights, estimates, history, notes["warnings"])

    def _side(self, side: str | None) -> str:
        if side is None and len(self.sides) == 1:
            return self.sides[0]
        if side not in self.sides:
            raise InputError(f"side: must be {' or '.join(self.sides)} (got {side!r})")
        return side

    def _step(self, time: float, learned: Array) -> int:
        grid = self._model.grid
        step = grid.step_at(time) if np.isfinite(time) else None
        if step is not None and step in learned:
            return step
        if len(learned) == 1:
            raise InputError(
                f"time {time:g}: this run learned the value at time 0 only; "
                "train with method=backward_intermediate or method=backward_staged"
            )
        nearest = sorted(sorted(learned * grid.dt, key=lambda date: abs(date - time))[:2])
        raise InputError(
            f"time {time:g} is not a date that this run learned; "
            f"the nearest are {nearest[0]:g} and {nearest[1]:g}"
        )

    def _spots(self, spots: ArrayLike) -> Array:
        dynamics = self.problem.dynamics
        x = np.asarray(spots, float)
        x = x.reshape(-1, 1) if dynamics.assets == 1 and x.ndim < 2 else np.atleast_2d(x)
        if x.ndim != 2 or x.shape[1] != dynamics.assets:
            raise InputError(
                f"spots: this run has {dynamics.assets} asset(s), but got {x.shape[-1]} a row"
            )
        valid = np.isfinite(x) & ((x > 0) | (not dynamics.positive))
        if not valid.all():
            raise InputError(f"spots: {x[~valid][0]:g} is not a possible price")
        return x


def write_networks(directory: Path, solution: Solution) -> None:
    notes = {
        "spec": spec.describe(solution.problem, solution._model.plan),
        "estimates": {side: asdict(estimate) for side, estimate in solution._estimates.items()},
        "warnings": solution.warnings,
    }
    arrays = files.grouped({"scales": solution._model.scales, **solution._weights})
    files.write_archive(directory / files.NETWORKS, notes, arrays)


def results_of(solution: Solution) -> dict[str, Any]:
    y0 = {
        side: {k: v for k, v in asdict(estimate).items() if v is not None} | {"reference": None}
        for side, estimate in solution._estimates.items()
    }
    seed = solution._model.plan.seed
    return {"status": "finished", "y0": y0, "warnings": list(solution.warnings), "seed": seed}
