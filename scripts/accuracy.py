"""Prices against the PDE over varied contracts, markets and seeds.

`standard` checks the default settings; `high` checks how often `error` covers the truth; `sobol`
measures what Sobol points gain.
"""

import argparse
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from contracts import CONTRACTS, random_contract
from measuring import print_markdown, run

_PARTS_OF_ERROR = ("stderr", "time_step_error", "policy_gap")


def standard() -> bool:
    shares = []

    def rows():
        for name, overrides in CONTRACTS.items():
            sides = run(*overrides, "plots=false")["y0"].values()
            spot = float(next(o for o in overrides if o.startswith("dynamics.spot")).split("=")[1])
            errors = [side["value"] - side["reference"] for side in sides]
            allowed = [max(0.002 * abs(side["reference"]), 0.0002 * spot) for side in sides]
            shares.append(max(abs(e) / a for e, a in zip(errors, allowed, strict=True)))
            prices = (
                f"{side['reference']:.5g} ({e:+.1e})" for side, e in zip(sides, errors, strict=True)
            )
            yield name, f"{spot:g}", *prices, f"{shares[-1]:.0%}"

    header = ["contract", "spot", "upper PDE (our error)", "lower PDE (our error)", "of tolerance"]
    print_markdown(header, rows())
    return max(shares) <= 1


def high(seeds: range) -> bool:
    """A contract, a side and a seed of its own for each run, so that the runs are independent."""
    os.environ["OMP_NUM_THREADS"] = "1"
    measured = []

    def one(seed: int) -> tuple[object, ...]:
        (name, overrides), side = random_contract(seed), ("upper", "lower")[seed % 2]
        results = run(*overrides, "precision=high", f"side={side}", f"seed={seed}", "plots=false")
        estimate = results["y0"][side]
        miss = estimate["value"] - estimate["reference"]
        measured.append((abs(miss), estimate["error"]))
        parts = (f"{estimate[part]:.1e}" for part in ("error", *_PARTS_OF_ERROR))
        warnings = " ".join(results["warnings"])
        figures = f"{estimate['value']:.7g}", f"{miss:+.1e}", *parts, warnings
        return name, side, seed, *figures, "yes" if abs(miss) <= estimate["error"] else "NO"

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        header = ["contract", "side", "seed", "price", "true error", "error", *_PARTS_OF_ERROR]
        print_markdown([*header, "warnings", "covers"], pool.map(one, seeds))
    misses, errors = np.transpose(measured)
    covered = np.sum(misses <= errors)
    width = np.median(errors) / np.median(misses)
    print(
        f"\nCovered in {covered} of {len(seeds)} runs. The median error, {np.median(errors):.2g}, "
        f"is {width:.1f} times the median true error."
    )
    return covered >= 0.9 * len(seeds) and width <= 4


def sobol_rows():
    """One strategy and as many paths, with and without the points. No setting turns them off."""
    from bsde_cli.cli.composition import Composer, checked_job
    from bsde_cli.solver.engine import Engine, Observer
    from bsde_cli.solver.pricing.sampling import Sampler
    from bsde_cli.solver.pricing.steering import Strategy, steered_values

    for overrides in (
        "payoff=straddle",
        "payoff=call_combo",
        "payoff=call_combo dynamics.dim=3",
        "payoff=call_combo dynamics.dim=10",
    ):
        sizes = ["precision=high", "side=upper", "evaluation.paths=131072", "training.batches=1000"]
        job = checked_job(Composer().compose([*overrides.split(), *sizes]))
        engine = Engine(job.problem, job.plan)
        model, price = engine.model, engine.run(Observer()).estimates["upper"].value
        strategy = Strategy(engine.progress["upper"].weights, *np.float32([1, price]))
        grids = [model.grid, model.grid.scaled(2)]
        sampler = Sampler(model, job.plan, partial(steered_values, model), grids, fewest_chunks=1)
        variances = []
        for uses_sobol in (False, True):
            sampler.uses_sobol = uses_sobol
            chunks = sampler.draw(strategy, range(256), os.cpu_count(), lambda: False)
            variances.append(np.var(chunks[:, 0, :, 0] @ [-1, 2]))
        yield f"`{overrides}`", f"{variances[0] / variances[1]:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["standard", "high", "sobol"])
    parser.add_argument("--runs", type=int, default=60, help="for high")
    parser.add_argument("--first-seed", type=int, default=0, help="for high")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.runs)
    if args.study == "sobol":
        print_markdown(["upper price", "variance without over with"], sobol_rows())
    elif not (standard() if args.study == "standard" else high(seeds)):
        sys.exit("The target is missed.")


if __name__ == "__main__":
    main()
