"""How often the errors of the price and its Greeks cover the truth, over drawn problems.

Each problem has one side and a seed of its own, so the runs are independent. Warnings are the
solver's own: the truth plays no part in them. Each run is also held against the reference that
`bsde-run` would print, and against any simulation beside that. Finished runs are kept in --records
and reused. A --seed whose results led to a change of the solver can no longer measure it: take a
new one. `sobol` measures instead what Sobol points gain.
"""

import argparse
import json
import multiprocessing
import os
import sys
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from measuring import print_markdown
from problems import FAMILIES, drawn_problem
from truth import FIGURES, truth_of

LEAST_COVERED, LEAST_COVERED_IN_A_FAMILY, LEAST_RATIO, MOST_WARNED = 0.9, 0.75, 0.25, 0.1
_RUNS_A_PROCESS = 8  # TensorFlow never frees a compiled program
_EXACT = 1e-6  # exercise at once has no error, and the PDE only rounding
_KEYS = ("seed", "family", "number", "precision")
_CHECKS = ("reference", "simulation")


def _beside_its_references(request, answer) -> dict[str, list]:
    """The miss from each of `_CHECKS` that the run has, and the sum of the two errors. `failed` has
    the checks for which a strict run would be solved again."""
    from bsde_cli.analysis.arbitrage import arbitrages
    from bsde_cli.analysis.comparison import disagreements, miss, reference_work

    ((side, estimate),) = answer.estimates.items()
    first = reference_work(request.problem, request.plan)().get(side)
    row = {"failed": [*answer.doubts, *arbitrages(request.problem, answer.estimates)]}
    if first and not isinstance(first, str):
        row["failed"] += disagreements(answer.estimates, {side: first})
    for name, found in zip(_CHECKS, (first, getattr(first, "second", None)), strict=True):
        if found is not None and not isinstance(found, str):
            ours = estimate.error + (estimate.funding_cost_error if found.is_clean else 0)
            row[name] = [max(miss(estimate, found), 0), ours + found.error]
    return row


def measured(job: tuple[int, str, int, str]) -> dict[str, object]:
    """Each figure's miss and error. One whose truth is unsure by half the error is left out."""
    from bsde_cli.cli.composition import Composer, checked_job
    from bsde_cli.solver.engine import Engine, Observer
    from bsde_cli.support.errors import InputError

    began = time.perf_counter()
    overrides = [*drawn_problem(*job[:3]), f"precision={job[3]}"]
    overrides += ["greeks=all"] * (job[1] != "coupled")
    row = dict(zip(_KEYS, job, strict=True)) | {"overrides": overrides}
    request = checked_job(Composer().compose(overrides))
    (side,) = request.plan.sides
    truths = truth_of(request.problem, side)
    try:
        answer = Engine(request.problem.equation, request.plan).run(Observer())
    except InputError as refusal:  # It counts as a run that warned.
        return row | {"warnings": [f"refused: {refusal}"], "refused": True, "failed": []}
    found = answer.estimates[side]
    if found.model_delta:  # The truths hold a fitted model fixed, which vega does not.
        (error,) = found.model_delta_error
        found = replace(found, delta=found.model_delta, delta_error=[error], delta_sum_error=error)
        truths.pop("vega", None)
    estimates = [
        (found.value, found.error),
        (found.delta[0], found.delta_error[0]),
        (sum(found.delta), found.delta_sum_error),
        (np.ravel(found.gamma)[0], np.ravel(found.gamma_error)[0]),
        (np.ravel(found.vega)[0], np.ravel(found.vega_error)[0]),
    ]
    for name, (value, error) in zip(FIGURES, estimates, strict=True):
        if name in truths and truths[name].uncertainty <= error / 2:
            row[name] = [float(value - truths[name].value), float(error)]
    row |= _beside_its_references(request, answer)
    warnings = [each for each in answer.warnings if each not in {*request.problem.noted("caution")}]
    return row | {"warnings": warnings, "seconds": time.perf_counter() - began}


def coverage(runs: pd.DataFrame) -> pd.DataFrame:
    """For each figure, over the runs that did not warn."""
    quiet, rows = runs[~runs["warnings"].map(bool)], {}
    for name in FIGURES:
        miss, error = np.abs(np.reshape(list(quiet[name].dropna()), (-1, 2))).T
        covered, ratios = miss <= np.where(error > 0, error, _EXACT), miss / error.clip(_EXACT)
        ratio = np.sqrt(np.mean(ratios[error > 0] ** 2)) if np.any(error > 0) else np.nan
        rows[name] = covered.sum(), len(covered), ratio
    return pd.DataFrame(rows, index=["covered", "of", "ratio"]).T


def agreements(checks: pd.Series) -> tuple[int, int]:
    """How many runs are within the two errors, of those that have this check. Warned runs count."""
    given = checks.dropna()
    return sum(miss <= max(errors, _EXACT) for miss, errors in given), len(given)


def report(runs: pd.DataFrame) -> bool:
    """Print the table, and say whether it meets the targets."""
    rows, passed = [], runs["warnings"].map(bool).mean() < MOST_WARNED
    passed &= agreements(runs["reference"])[0] >= LEAST_COVERED * len(runs)
    passed &= (runs["reference"].notna() | runs["refused"].notna()).all()
    for family, group in [("all", runs), *runs.groupby("family", sort=False)]:
        table = coverage(group)
        least = LEAST_COVERED if family == "all" else LEAST_COVERED_IN_A_FAMILY
        passed &= (table["covered"] >= least * table["of"]).all()
        passed &= family != "all" or (table["ratio"].dropna() >= LEAST_RATIO).all()
        cells = [f"{n:.0f}/{of:.0f}; {ratio:.2f}" if of else "" for n, of, ratio in table.values]
        counts = (agreements(group[name]) for name in _CHECKS)
        cells += [f"{n}/{of}" if of else "" for n, of in counts]
        rows.append(
            (family.replace("_", " "), len(group), group["warnings"].map(bool).sum(), *cells)
        )
    print("Each figure has the count covered; then the root mean square of true error over error.")
    print_markdown(["problems", "runs", "warned", *FIGURES, *_CHECKS], rows)
    print(f"{runs['failed'].map(bool).sum()} of {len(runs)} runs would be solved again.")
    print(f"{runs['refused'].count()} were refused.")
    return bool(passed)


def sobol_rows():
    """One strategy and as many paths, with and without the points. No setting turns them off."""
    from bsde_cli.cli.composition import Composer, checked_job
    from bsde_cli.solver.engine import Engine, Observer

    for overrides in ("payoff=straddle", "payoff=call_combo", "payoff=call_combo dynamics.dim=3"):
        sizes = ["side=upper", "evaluation.paths=262144", "evaluation.tolerance=1e-9"]
        job = checked_job(Composer().compose([*overrides.split(), "precision=high", *sizes]))
        with_points = Engine(job.problem.equation, job.plan)
        after = with_points.run(Observer()).estimates["upper"]
        with mock.patch("bsde_cli.solver.pricing.sampling._SOBOL_MOST_ROWS", 0):
            without = Engine(job.problem.equation, job.plan)
        without.progress = with_points.progress
        before = without.run(Observer()).estimates["upper"]
        ratio = (before.stderr / after.stderr) ** 2 * before.paths / after.paths
        yield f"`{overrides}`", f"{ratio:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "study", nargs="?", choices=["standard", "high", "sobol"], default="standard"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the problems and of their runs")
    parser.add_argument("--runs", type=int, default=8, help="in each family")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--records", type=Path, default=Path("outputs/coverage_by_seed.jsonl"))
    args = parser.parse_args()
    if args.study == "sobol":
        print_markdown(["upper price", "variance without over with"], sobol_rows())
        return
    args.records.touch()
    kept = [json.loads(line) for line in args.records.read_text().splitlines()]
    rows = {tuple(row[key] for key in _KEYS): row for row in kept}
    jobs = [(args.seed, name, n, args.study) for n in range(args.runs) for name in args.families]

    os.environ["OMP_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=_RUNS_A_PROCESS) as pool:
        for row in pool.imap_unordered(measured, [job for job in jobs if job not in rows]):
            rows[tuple(row[key] for key in _KEYS)] = row
            with args.records.open("a") as records:
                print(json.dumps(row), file=records)

    columns = ["family", "warnings", "refused", "failed", *FIGURES, *_CHECKS]
    if not report(pd.DataFrame([rows[job] for job in jobs], columns=columns)):
        sys.exit("The target is missed.")


if __name__ == "__main__":
    main()
