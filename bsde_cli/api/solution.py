"""What `solve` returns: prices, hedges, checks and plots."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bsde_cli.job.plan import JobPlan
from bsde_cli.report.catalogue import Side, plot_names, sides_of
from bsde_cli.report.greeks import greeks_table
from bsde_cli.report.risk import risk_table
from bsde_cli.resolve.problem import Problem
from bsde_cli.solver.answer import Answer, Solved
from bsde_cli.solver.model import quotes
from bsde_cli.solver.model.model import SIGNS
from bsde_cli.solver.pricing.estimate import Estimate
from bsde_cli.solver.simulation.late_payments import pending
from bsde_cli.storage import answers, files
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array

if TYPE_CHECKING:  # SciPy and matplotlib are slow to import, and `bsde-price` needs neither
    from matplotlib.figure import Figure

    from bsde_cli.analysis.analysis import Analysis


class Solution:
    """u(0, spot) and the hedge ∂u/∂x for each side. Made by `solve` or `Solution.load`.

    `solution["upper"]` is that side's `Estimate`. A notebook shows a solution as a table.

    Fields:
        problem, sides: what was solved.
        history: a row for each side and batch of the training.
        solved: with `solve_for`, each side's `value` and `error`, or None for both and a `reason`.
        xva: of a book, or with `exposure` or `credit`: `clean`, and any `cva` and `dva`, each with
            its `_error`.
        warnings: reasons to doubt the answer.

    >>> from bsde_cli import BlackScholes, Call, Linear, Problem, Training, solve
    >>> problem = Problem(
    ...     dynamics=BlackScholes(spot=100, volatility=0.2),
    ...     payoff=Call(strike=100, maturity=1),
    ...     generator=Linear(rate=0.05),
    ... )
    >>> solution = solve(problem, time_steps=20, training=Training(batches=300))
    >>> round(solution["upper"].reference, 2), abs(solution.price() - 10.45) < 0.05
    (10.45, True)
    >>> list(solution.backtest()["hedge"])
    ['learned', 'none', 'pde']
    >>> solution.plot("strategy").get_suptitle()
    'Learned hedge along simulated paths'
    """

    def __init__(self, answer: Answer[JobPlan], analysis: "Analysis | None" = None) -> None:
        self._answer, self._model = answer, answer.model
        if analysis:
            self._analysis = analysis
        self.problem: Problem = answer.plan.problem
        self.sides: tuple[str, ...] = answer.plan.sides
        self.history: pd.DataFrame = answer.history
        self.solved: dict[str, Solved] = dict(answer.solved)
        self.xva: dict[str, float] = dict(answer.counterparty_risk.get("xva", {}))
        self.warnings: list[str] = answer.warnings

    @cached_property
    def _analysis(self) -> "Analysis":
        from bsde_cli.analysis.analysis import Analysis

        return Analysis(self._answer)

    def __getitem__(self, side: str) -> Estimate:
        self._refuse_unless_priced()
        return self._answer.estimates[self._side(side)]

    def _refuse_unless_priced(self) -> None:
        if not self._answer.estimates:
            raise InputError(
                f"this run has its hedge and history, but no price: {self.warnings[0]}"
            )

    def __repr__(self) -> str:
        prices = (
            f"{s}={self[s].value:.6g} ± {self[s].error or self[s].stderr:.2g}"
            for s in self._answer.estimates
        )
        return f"Solution({', '.join(prices)})"

    def _repr_html_(self) -> str:
        from bsde_cli.report.results import as_html

        return as_html(answers.results_of(self._answer)) if self._answer.estimates else repr(self)

    def price(self, side: str | None = None) -> float:
        """The price at `dynamics.spot`. The side may be left out where only one was solved."""
        return self[self._side(side)].value

    def greeks(self) -> pd.DataFrame:
        """A row for each side, Greek and asset, with a 95% error. Delta is always there."""
        self._refuse_unless_priced()
        return greeks_table(
            answers.results_of(self._answer)["y0"], self.problem.dynamics.delta_labels()
        )

    def risk(self) -> pd.DataFrame:
        """Delta, vega and rho with 95% errors: in total, by bucket and by trade."""
        self._refuse_unless_priced()
        if self._answer.plan.greeks != "all" or self.problem.equation.process.curve:
            raise InputError('risk needs greeks="all", and assets that are not interest rates')
        of_trades = self._answer.counterparty_risk.get("trade_greeks")
        names = [each.trade.name for each in self.problem.positions]
        return risk_table(answers.results_of(self._answer), of_trades, names)

    def fit(self) -> pd.DataFrame:
        """A row for each quote that the dynamics were fitted to, with both implied volatilities."""
        if not (fit := self.problem.fit_table()):
            raise InputError("this problem has no dynamics.quotes, so nothing was fitted")
        return pd.DataFrame(fit)

    def exposure(self) -> pd.DataFrame:
        """A row for each of `exposure.dates`: EPE, ENE and PFE, each with its 95% error."""
        if not (profile := self._answer.counterparty_risk.get("exposure")):
            raise InputError('this problem was solved without exposure={"dates": ...}')
        table = pd.DataFrame(profile)
        table.insert(1, "date", list(self._answer.plan.exposure_days) or None)
        return table

    def trades(self) -> pd.DataFrame:
        """A row for each trade of a book: its clean value and any share of the CVA, with errors.
        Under a band of volatilities, it has the trade's prices alone."""
        if not (columns := self._answer.counterparty_risk.get("trades")):
            raise InputError("this solution has no trades, which need a Book as the payoff")
        return pd.DataFrame(columns)

    def path_errors(self) -> pd.DataFrame:
        """A row for each side and time: the relative errors of Y and Z along fresh paths."""
        self._refuse_unless_priced()
        if (table := self._analysis.path_errors()) is None:
            raise InputError("errors along paths need `exact`, or a problem that has a PDE")
        return table

    def hedge(self, spots: ArrayLike, time: float | str = 0.0, side: str | None = None) -> Array:
        """The network's units of each asset to hold, as `[spot, asset]`. They have no error bar,
        and are sound only where paths went."""
        side = self._side(side)
        step = self._step(time, np.arange(self._model.grid.steps))
        weights = self._answer.weights[side]
        return quotes.continuation(self._model, weights, side, step, self._spots(spots).T)[1].T

    def quote(self, spots: ArrayLike, time: float | str = 0.0) -> pd.DataFrame:
        """Value, delta and cash for each spot and side, from a random-start solution, and whether
        to exercise if the holder may. `error` is the value's largest miss at the spots that the
        run checked; it is empty at a later time, and outside the start's range."""
        if self.problem.start is None:
            if self.problem.equation.process.curve:
                raise InputError(
                    f"a run of {type(self.problem.dynamics).__name__} knows the value on today's "
                    "curve only; price another curve with warm_start"
                )
            raise InputError(
                "this run had start=fixed, so it knows the value at one spot only; "
                "train with method=backward_network"
            )
        x, step = self._spots(spots), self._step(time, self._model.value_steps)
        grid, (low, high) = self._model.grid, self.problem.equation.start_range()
        outside = ((x < low) | (x > high)).any(1)

        def columns(name: str, values: Array) -> dict[str, Array]:
            return {f"{name}_{i + 1}" if len(values) > 1 else name: v for i, v in enumerate(values)}

        def named(kind: str, values: Array) -> dict[str, Array]:
            pairs = zip(self.problem.dynamics.asset_names() or (), values, strict=False)
            found = {f"{kind}_{name}": each for name, each in pairs}
            return {key: each for key, each in found.items() if key not in columns(kind, values)}

        def one_side(side: str) -> pd.DataFrame:
            value, delta, exercises = quotes.quote(
                self._model, self._answer.weights[side], side, step, x.T
            )
            value = (
                value
                + pending(self._model.equation, SIGNS[side], grid.dtype, grid.times[step]).value
            )
            miss = self[side].learned_error
            return pd.DataFrame(
                columns("spot", x.T)
                | {"side": side, "value": value}
                | columns("delta", delta)
                | {"cash": value - (delta * x.T).sum(0)}
                | ({} if exercises is None else {"exercise": exercises})
                | {"extrapolated": outside}
                | ({} if miss is None else {"error": np.where(outside | (step > 0), np.nan, miss)})
            ).assign(**named("spot", x.T), **named("delta", delta))

        by_spot = pd.concat(map(one_side, self.sides)).sort_index(kind="stable")
        return by_spot.reset_index(drop=True)

    def backtest(self) -> pd.DataFrame:
        """The profit from trading each side's hedges on fresh paths: a row for each."""
        self._refuse_unless_priced()
        if not (summaries := self._analysis.backtests()):
            raise InputError(
                "generator: a back-test needs interest rates, as in DifferentialRates or Linear, "
                "and cannot follow a subclass that overrides their formula"
            )
        return pd.DataFrame(
            {"side": side, "hedge": hedge, "mean": test["mean"], "std": test["std"]}
            | {f"{float(level):.0%}": value for level, value in test["quantiles"].items()}
            | {"paths": test["paths"]}
            for side, tests in summaries.items()
            for hedge, test in tests.items()
        )

    @cached_property
    def plotted(self) -> dict[str, Side]:
        """What the plots are drawn from, by side. Its layout is internal."""
        self._refuse_unless_priced()
        results = answers.results_of(self._answer)
        return sides_of(results, self.history, self._analysis.notes, self._analysis.plot_arrays)

    @property
    def plot_names(self) -> list[str]:
        """Those that apply to this solution; a run has them as files in `plots/`."""
        return plot_names(self.plotted[self.sides[0]])

    def plot(self, name: str) -> "Figure":
        """One of `plot_names`, as a new matplotlib figure."""
        from bsde_cli.report.run_plots import draw

        return draw(name, list(self.plotted.values()))

    def save(self, directory: str | Path) -> None:
        directory = Path(directory)
        if (directory / files.NETWORKS).exists() or (directory / files.RESULTS).exists():
            raise InputError(f"{directory} already holds a run; choose another directory")
        directory.mkdir(parents=True, exist_ok=True)
        answers.write_networks(directory, self._answer)
        answers.write_history(directory, self.history)
        files.write_results(directory, answers.results_of(self._answer))

    @classmethod
    def load(cls, directory: str | Path) -> Solution:
        """From `save`, or from a finished `bsde-run`. Imports the classes that the run names."""
        return cls(answers.read_answer(Path(directory)))

    def _side(self, side: str | None) -> str:
        if side is None and len(self.sides) == 1:
            return self.sides[0]
        if side not in self.sides:
            raise InputError(f"side: must be {' or '.join(self.sides)} (got {side!r})")
        return side

    def _step(self, given: float | str, learned: Array) -> int:
        grid, time = self._model.grid, self.problem.conventions.years(given, "time")
        step = grid.step_at(time)
        if step is not None and step in learned:
            return step
        if len(learned) == 1:
            raise InputError(
                f"time {time:g}: this run learned the value at time 0 only; "
                "train with method=backward_intermediate or method=backward_staged"
            )
        nearest = sorted(sorted(grid.times[learned], key=lambda date: abs(date - time))[:2])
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
