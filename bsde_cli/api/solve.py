"""The one function in which a problem and a method meet."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from bsde_cli.job.counterparty import Credit, Exposure, refuse_idle_keys
from bsde_cli.job.plan import JobPlan, JobSettings, make_plan, settings_behind
from bsde_cli.job.warm_start import refuse_other_structure
from bsde_cli.reference.exact import refuse_unfit_exact
from bsde_cli.resolve.assumptions import left_out, refuse_doubtful_volatility, refuse_examples_in
from bsde_cli.resolve.hooks import refuse_undocumented_overrides
from bsde_cli.resolve.problem import Problem
from bsde_cli.solver.methods.own import Method
from bsde_cli.solver.networks.architecture import Architecture
from bsde_cli.solver.planning.memory import check_memory
from bsde_cli.solver.planning.settings import Evaluation, Network, NetworkKind, Training
from bsde_cli.spec.exact import Exact
from bsde_cli.storage.fields import refuse_what_cannot_be_saved
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import DivergedError, InputError

if TYPE_CHECKING:
    from bsde_cli.api.solution import Solution


def check_job(problem: Problem, plan: JobPlan) -> None:
    """What can be refused before any work is done."""
    own = [each for each in plan.plain().values() if isinstance(each, Checked)]
    for part in (problem.dynamics, problem.generator, *own):
        refuse_what_cannot_be_saved(part, problem.conventions)
    for each in problem.trades_alone().values() if problem.positions else [problem]:
        refuse_what_cannot_be_saved(each.payoff, each.conventions)
    refuse_undocumented_overrides(problem)
    refuse_doubtful_volatility(problem)
    if refusals := problem.noted("refusal"):
        raise InputError(refusals[0])
    refuse_idle_keys(problem, plan.exposure, plan.credit)
    if plan.exact:
        refuse_unfit_exact(plan.exact, problem, plan.dtype)
    if plan.reference == "nested":
        from bsde_cli.reference.nested import refuse_unfit_for_nesting  # It imports SciPy.

        refuse_unfit_for_nesting(problem)
    if plan.train:
        check_memory(problem.equation, plan)


@contextmanager
def _with_its_solution() -> Iterator[None]:
    from bsde_cli.api.solution import Solution

    try:
        yield
    except DivergedError as error:
        error.solution = error.solution and Solution(error.solution)
        raise


def solve(
    problem: Problem,
    *,
    method: str | Mapping[str, Any] | Method | None = None,
    step: Literal["exact", "taylor"] | None = None,
    side: Literal["upper", "lower", "both"] | None = None,
    precision: Literal["standard", "high"] | None = None,
    greeks: Literal["delta", "all"] | None = None,
    time_steps: int | None = None,
    seed: int | None = None,
    dtype: Literal["float32", "float64"] | None = None,
    network: NetworkKind | Network | Architecture | None = None,
    training: Training | None = None,
    evaluation: Evaluation | None = None,
    progress: bool = False,
    warm_start: "Solution | str | Path | None" = None,
    solve_for: str | None = None,
    target: float | None = None,
    solve_between: Sequence[float] | None = None,
    exposure: Exposure | Mapping[str, Any] | None = None,
    credit: Credit | Mapping[str, Any] | None = None,
    reference: Literal["auto", "nested", "none"] | None = None,
    strict: bool | None = None,
    exact: Exact | None = None,
) -> "Solution":
    """Train, price and check. The arguments are the configuration's keys, with the same defaults.

    `method` is a name, a mapping such as `{"name": "backward_staged", "stages": 5}`, or a `Method`.
    `progress` shows the training on standard error.

    Reasons to doubt the answer are issued as warnings, and kept in `Solution.warnings`. Ctrl-C
    while the reference is worked out gives up the reference alone, and the prices are still
    returned. With the default budget, or with `strict`, a price that fails its checks on a second
    attempt too raises `UnreliableError`.

    `warm_start` is a solution or a run's directory, whose networks the training starts from. The
    settings that you leave out are then that run's, apart from `solve_for` and its target.
    """
    from bsde_cli.analysis.analysis import Analysis  # these import pandas and SciPy
    from bsde_cli.analysis.comparison import reference_work
    from bsde_cli.api.solution import Solution
    from bsde_cli.report.progress import Display
    from bsde_cli.solver.engine import Engine, Observer
    from bsde_cli.storage.answers import read_warm_start

    earlier = None
    usual: dict[str, Any] = {}
    if isinstance(warm_start, str | Path):
        earlier = read_warm_start(warm_start)
    elif isinstance(warm_start, Solution):
        earlier = warm_start._answer
    elif warm_start is not None:
        raise InputError("warm_start: must be a Solution or a run's directory")
    if earlier:
        usual = settings_behind(earlier.plan)
    given: dict[str, Any] = {
        "method": method,
        "reference": reference,
        "step": step,
        "side": side,
        "precision": precision,
        "greeks": greeks,
        "time_steps": time_steps,
        "seed": seed,
        "dtype": dtype,
        "network": network,
        "training": training,
        "evaluation": evaluation,
        "solve_for": solve_for,
        "target": target,
        "solve_between": solve_between,
        "exposure": exposure,
        "credit": credit,
        "strict": strict,
        "exact": exact,
    }
    given = {key: value for key, value in given.items() if value is not None}
    if not JobSettings(**given).has_default_budget():
        usual["strict"] = False
    refuse_examples_in(problem)
    given["assumed"] = list(left_out([problem.payoff, problem.dynamics, problem.generator]))
    plan = make_plan(problem, JobSettings(**usual | given))
    check_job(problem, plan)
    display = Display(logged=False) if progress else None
    engine = Engine(problem.equation, plan)
    if earlier:
        refuse_other_structure(earlier.plan, plan)
        engine.start_from(earlier)
    with _with_its_solution():
        analysis = Analysis(engine.run(display or Observer()), reference_work(problem, plan))
    try:
        analysis.find_references()
    except KeyboardInterrupt:
        analysis.answer.warnings.append(
            "the reference was interrupted, so the prices are unchecked"
        )
    except Exception as error:  # whatever it is, it must not cost the prices
        analysis.answer.warnings.append(f"could not produce the reference: {error}")
    with _with_its_solution():
        analysis.check(display or Observer())
    if display:
        display.priced(analysis.answer.estimates)
    analysis.add_counterparty_risk()
    analysis.solve_for_target()
    if analysis.knows_the_truth():
        analysis.measure_along_paths()
    solution = Solution(analysis.answer, analysis)
    for warning in solution.warnings:
        warnings.warn(warning, stacklevel=2)
    return solution
