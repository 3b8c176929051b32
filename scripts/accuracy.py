"""How often the errors of price and delta cover the truth, over drawn problems.

Each problem has one side and a seed of its own, so the runs are independent. Warnings are the
solver's own: the reference plays no part in them. Finished runs are kept in --records and reused.
`sobol` measures instead what Sobol points gain.
"""

import argparse
import json
import multiprocessing
import os
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from measuring import print_markdown
from problems import drawn_problem

LEAST_COVERED, LEAST_RATIO, MOST_WARNED = 0.9, 0.25, 0.1
FIGURES = ("price", "first delta", "summed delta")
_RUNS_A_PROCESS = 8  # TensorFlow never frees a compiled program
_EXACT = 1e-6  # exercise at once has no error, and the PDE only rounding


def measured(job: tuple[int, str]) -> dict[str, object]:
    from bsde_cli.cli.composition import Composer, checked_job
    from bsde_cli.reference.lookup import find_reference
    from bsde_cli.solver.engine import Engine, Observer

    (number, precision), began = job, time.perf_counter()
    family, side, overrides = drawn_problem(number)
    overrides = [*overrides, f"side={side}", f"seed={number}", f"precision={precision}"]
    row = {"number": number, "precision": precision, "family": family, "overrides": overrides}
    request = checked_job(Composer().compose(overrides))
    if (known := find_reference(request.problem, side)) is None:
        return row
    answer = Engine(request.problem, request.plan).run(Observer())
    found = answer.estimates[side]
    misses = np.subtract(found.delta, known.delta)
    pairs = [
        (found.value - known.value, found.error),
        (misses[0], found.delta_error[0]),
        (misses.sum(), found.delta_sum_error),
    ]
    row |= {"warnings": answer.warnings, "seconds": time.perf_counter() - began}
    return row | {name: [float(a), float(b)] for name, (a, b) in zip(FIGURES, pairs, strict=True)}


def summary(runs: pd.DataFrame) -> tuple[list[str], bool]:
    warned = runs["warnings"].map(bool)
    cells, passed = [str(len(runs)), str(warned.sum())], warned.mean() < MOST_WARNED
    for name in FIGURES:
        miss, error = np.abs(np.reshape(list(runs[name][~warned]), (-1, 2))).T
        covered = np.mean(miss <= np.where(error > 0, error, _EXACT))
        ratio = np.sqrt(np.mean((miss[error > 0] / error[error > 0]) ** 2))
        cells.append(f"{covered:.0%}; {ratio:.2f}")
        passed &= covered >= LEAST_COVERED and ratio >= LEAST_RATIO
    return cells, bool(passed)


def sobol_rows():
    """One strategy and as many paths, with and without the points. No setting turns them off."""
    from bsde_cli.cli.composition import Composer, checked_job
    from bsde_cli.solver.engine import Engine, Observer

    for overrides in ("payoff=straddle", "payoff=call_combo", "payoff=call_combo dynamics.dim=3"):
        sizes = ["side=upper", "evaluation.paths=262144", "evaluation.tolerance=1e-9"]
        job = checked_job(Composer().compose([*overrides.split(), "precision=high", *sizes]))
        with_points = Engine(job.problem, job.plan)
        after = with_points.run(Observer()).estimates["upper"]
        with mock.patch("bsde_cli.solver.pricing.sampling._SOBOL_MOST_ROWS", 0):
            without = Engine(job.problem, job.plan)
        without.progress = with_points.progress
        before = without.run(Observer()).estimates["upper"]
        ratio = (before.stderr / after.stderr) ** 2 * before.paths / after.paths
        yield f"`{overrides}`", f"{ratio:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "study", nargs="?", choices=["standard", "high", "sobol"], help="default: both precisions"
    )
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--records", type=Path, default=Path("outputs/coverage.jsonl"))
    args = parser.parse_args()
    if args.study == "sobol":
        print_markdown(["upper price", "variance without over with"], sobol_rows())
        return
    args.records.touch()
    kept = [json.loads(line) for line in args.records.read_text().splitlines()]
    rows = {(row["number"], row["precision"]): row for row in kept}
    numbers = range(args.first_seed, args.first_seed + args.runs)
    precisions = [args.study] if args.study else ["standard", "high"]
    jobs = [(number, precision) for precision in precisions for number in numbers]

    os.environ["OMP_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=_RUNS_A_PROCESS) as pool:
        for row in pool.imap_unordered(measured, [job for job in jobs if job not in rows]):
            rows[row["number"], row["precision"]] = row
            with args.records.open("a") as records:
                print(json.dumps(row), file=records)

    runs = pd.DataFrame([rows[job] for job in jobs if "price" in rows[job]])
    if left_out := sorted({number for number, _ in jobs} - set(runs["number"])):
        print(f"Left out, since their reference does not settle: problems {left_out}.")
    groups = [(name, "all", each) for name, each in runs.groupby("precision", sort=False)]
    passed = all(summary(each)[1] for *_, each in groups)
    groups += [(*names, each) for names, each in runs.groupby(["precision", "family"])]
    print("Each figure has the share covered; then the root mean square of true error over error.")
    header = ["precision", "problems", "runs", "warned", *FIGURES]
    print_markdown(header, [(*names, *summary(each)[0]) for *names, each in groups])
    if not passed:
        sys.exit("The target is missed.")


if __name__ == "__main__":
    main()
