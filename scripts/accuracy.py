"""Prices against the PDE over varied contracts, markets and seeds.

`standard` checks the default settings; `high` checks how often `error` covers the truth.
"""

import argparse
import os
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor

from contracts import CONTRACTS
from measuring import print_markdown, run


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


def high(runs: int) -> bool:
    """One side and a seed of its own for each run, so that the runs are independent."""
    names = list(CONTRACTS)
    os.environ["OMP_NUM_THREADS"] = "1"
    measured = []

    def one(seed: int) -> tuple[object, ...]:
        name, side = names[seed % len(names)], ("upper", "lower")[(seed + seed // len(names)) % 2]
        results = run(
            *CONTRACTS[name], "precision=high", f"side={side}", f"seed={seed}", "plots=false"
        )
        estimate = results["y0"][side]
        miss = estimate["value"] - estimate["reference"]
        measured.append((abs(miss), estimate["error"]))
        figures = f"{estimate['value']:.7g}", f"{miss:+.1e}", f"{estimate['error']:.1e}"
        return name, side, seed, *figures, "yes" if abs(miss) <= estimate["error"] else "NO"

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        header = ["contract", "side", "seed", "price", "true error", "error", "covers"]
        print_markdown(header, pool.map(one, range(runs)))
    covered = sum(miss <= error for miss, error in measured)
    misses, errors = zip(*measured, strict=True)
    raw = statistics.median(errors) / statistics.median(misses)
    scaled = 1 / statistics.median(miss / error for miss, error in measured)
    print(
        f"\nCovered in {covered} of {runs} runs. Median error over median true error: {raw:.1f}; "
        f"run by run, which removes the contracts' scales: {scaled:.1f}."
    )
    return covered >= 0.9 * runs and raw <= 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("precision", choices=["standard", "high"])
    parser.add_argument("--runs", type=int, default=30, help="for high")
    args = parser.parse_args()
    sys.exit(0 if (standard() if args.precision == "standard" else high(args.runs)) else 1)


if __name__ == "__main__":
    main()
