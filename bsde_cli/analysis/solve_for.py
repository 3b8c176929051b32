"""The value of one number of the problem at which the price meets a target.

Prices on a few paths, with the networks as they are, locate the root. There the problem is solved
in full from a warm start, which gives a price P ± e at a point x. Prices at x ± h on common random
numbers give the slope s ± d. One step of Newton's method then ends the search:

    root = x + (target - P) / s,    error = (e + d |root - x|) / (|s| - d).

The step is repeated from the new point if it reaches beyond x ± h.
"""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from bsde_cli.analysis.roots import Sample, Scan
from bsde_cli.job.plan import JobPlan, JobSettings, make_plan
from bsde_cli.solver.answer import Answer, Solved
from bsde_cli.solver.engine import Engine, Observer
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.model.pilot import run_pilot
from bsde_cli.solver.pricing.pricer import Pricer, RoughPrice
from bsde_cli.solver.pricing.sampling import Effort
from bsde_cli.solver.warm_start import fitting_weights
from bsde_cli.support.errors import DivergedError, InputError
from bsde_cli.support.keys import number_at, with_number
from bsde_cli.support.statistics import sampling_error
from bsde_cli.support.tensors import available_cores
from bsde_cli.support.workers import in_parallel
from bsde_cli.units.numbers import percentage

_CHUNKS_TO_SCAN, _CHUNKS_FOR_A_SLOPE = 2, 8
_ERRORS_A_BUMP = 20  # The bump h moves the price by about this many of its errors.
_MOST_NEWTON_STEPS = 5


class _NoSingleRootError(Exception):
    pass


def with_solved(answer: Answer[JobPlan], stop: threading.Event) -> Answer[JobPlan]:
    """Add each side's root. Where there is not exactly one, a warning says what was found."""

    def solve_side(side: str) -> tuple[Solved, list[str]]:
        search = _Search(answer, side, stop)
        try:
            root = search.root()
            if answer.plan.strict and (doubts := " ".join(search.latest.doubts)):
                raise _NoSingleRootError(f"the price at the root is unreliable: {doubts}")
        except (_NoSingleRootError, InputError, DivergedError) as reason:
            return Solved(None, None, str(reason)), [f"solve_for, {side}: {reason}"]
        new = [each for each in search.latest.warnings if each not in answer.warnings]
        return root, [f"solve_for, at the root: {each}" for each in new]

    sides = answer.plan.sides
    found = in_parallel(solve_side, sides, available_cores(), on_interrupt=stop.set)
    solved = {side: root for side, (root, _) in zip(sides, found, strict=True)}
    warnings = dict.fromkeys(each for _, new in found for each in new)
    return replace(answer, solved=solved, warnings=[*answer.warnings, *warnings])


class _Search:
    def __init__(self, answer: Answer[JobPlan], side: str, stop: threading.Event) -> None:
        plan = answer.plan
        assert plan.solve_for
        assert plan.target is not None
        self._given, self._key, self._target = answer.plan.problem, plan.solve_for, plan.target
        self._side, self._stop, self._between = side, stop, plan.solve_between
        self._effort = Effort(max(available_cores() // len(plan.sides), 1), stop.is_set)
        unasked = dict.fromkeys(("solve_for", "target", "solve_between"))
        settings: dict[str, Any] = plan.plain() | unasked | {"side": side, "greeks": "delta"}
        self._settings = JobSettings(**settings)
        self.latest = answer

    def _plan(self, x: float) -> JobPlan:
        # As a percentage, a trial rate such as 0.3 is not refused for lack of a unit.
        problem = with_number(self._given, self._key, percentage(x) if abs(x) < 1 else x)
        return replace(make_plan(problem, self._settings), moves=None)

    def _rough(self, x: float, chunks: int) -> RoughPrice | None:
        """None if the problem is not valid at x, or cannot be priced there."""
        try:
            plan = self._plan(x)
            equation, design = plan.problem.equation, plan.design()
            model = Model(equation, design, self.latest.model.scales)
            if (weights := fitting_weights(self.latest, model, self._side)) is None:
                model = Model(
                    equation, design, run_pilot(equation, design, plan.seed, model.scales)
                )
                weights = model.initial_weights(plan.seed, self._side)
            # The hedger's first wealth is the target, which is right where it matters.
            pricer = Pricer(model, plan)
            return pricer.rough(weights, self._side, self._target, chunks, self._effort)
        except InputError, DivergedError:
            return None

    def _sample(self, x: float) -> Sample | None:
        price = self._rough(x, _CHUNKS_TO_SCAN)
        return price and Sample(x, price.value - self._target, price.error)

    def _solve_at(self, x: float) -> tuple[float, float]:
        plan = self._plan(x)
        engine = Engine(plan.problem.equation, plan, self._stop)
        if fitting_weights(self.latest, engine.model, self._side) is not None:
            engine.start_from(self.latest)
        self.latest = engine.run(Observer(), price_alone=True)
        estimate = self.latest.estimates[self._side]
        assert estimate.error is not None
        return estimate.value, estimate.error

    def _slope(self, x: float, h: float) -> tuple[float, float]:
        """A central difference, or a one-sided one at the end of the valid values. Its error counts
        both the sampling and the change of slope from one side to the other."""
        for bumps in ((-h, 0, h), (0, h, 2 * h), (-2 * h, -h, 0)):
            prices = [self._rough(x + bump, _CHUNKS_FOR_A_SLOPE) for bump in bumps]
            if all(prices):
                left, right = np.diff([each.chunks for each in prices if each], axis=0) / h
                slopes, curvature = (left + right) / 2, abs((right - left).mean())
                allowance = curvature * (0.5 if bumps[1] == 0 else 1.5)
                return float(slopes.mean()), float(sampling_error(slopes) + allowance)
        raise _NoSingleRootError(f"{self._key} has too few valid values near {x:.4g}")

    def root(self) -> Solved:
        scan = Scan(self._sample)
        if self._between:
            scan.between(*self._between)
        else:
            scan.around(number_at(self._given, self._key))
        if len(brackets := scan.brackets()) != 1:
            raise _NoSingleRootError(self._what_was_found(scan))
        (low, high), (x, slope) = brackets[0], scan.narrowed(*brackets[0])
        for _ in range(_MOST_NEWTON_STEPS):
            price, error = self._solve_at(x)
            h = min(_ERRORS_A_BUMP * error / abs(slope), (high.x - low.x) / 4)
            slope, slope_error = self._slope(x, h)
            if slope_error >= abs(slope):
                raise _NoSingleRootError(
                    f"the price passes {self._target:g} near {self._key}={x:.4g}, but jumps there "
                    "or is too flat for the root to have an error"
                )
            if abs(step := (self._target - price) / slope) <= max(h, error / abs(slope)):
                width = (error + slope_error * abs(step)) / (abs(slope) - slope_error)
                return Solved(x + step, width)
            x = float(np.clip(x + step, (x + scan.samples[0].x) / 2, (x + scan.samples[-1].x) / 2))
        raise _NoSingleRootError(f"the search did not settle; it ended near {self._key}={x:.4g}")

    def _what_was_found(self, scan: Scan) -> str:
        key, target, samples = self._key, self._target, scan.samples
        if brackets := scan.brackets():
            roots = " and ".join(f"{scan.narrowed(*each)[0]:.4g}" for each in brackets)
            return (
                f"there are several roots: the price is {target:g} near {key}={roots}. "
                "Pick one with solve_between=[low,high]."
            )
        if not samples:
            return f"no value of {key} in solve_between is valid"
        nearest = min(samples, key=lambda each: abs(each.value))
        finding = "does not cross" if nearest.sign else "cannot be shown to cross"
        return (
            f"no root: the price {finding} {target:g} for {key} from {samples[0].x:.4g} to "
            f"{samples[-1].x:.4g}. It comes nearest at {nearest.x:.4g}, where it is "
            f"{nearest.value + target:.5g} ± {nearest.error:.2g}. Set another range with "
            "solve_between=[low,high]."
        )
