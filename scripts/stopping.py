"""Early exercise: known answers and published intervals, and the nearest public solver."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from measuring import is_exact, kept, run, watch_stolen

_UNLIKE = ",".join(f"{0.1 + i / 100:.2f}" for i in range(1, 51))
_GEOMETRIC = (
    "payoff=call payoff.exercise=american payoff.underlying=geometric_mean payoff.maturity=2 "
    "generator=linear generator.rate=0 dynamics.dim=100 dynamics.dividend=0.02 "
    "dynamics.volatility=0.25 dynamics.correlation=0.75"
)
_MAXIMUM = "experiment=bermudan_max_call dynamics.dim="


class Case(NamedTuple):
    overrides: str
    precisions: tuple[str, ...] = ("standard", "high")
    # The 95% interval of Becker, Cheridito and Jentzen, Deep optimal stopping (2019).
    published: tuple[float, float] | None = None
    most_seeds: int | None = None


CASES = {
    "straddle": Case("payoff=straddle payoff.exercise=american"),
    "put": Case("experiment=american_put"),
    "geometric_100": Case(_GEOMETRIC, ("standard",)),
    "maximum_5": Case(f"{_MAXIMUM}5", published=(26.138, 26.174)),
    "maximum_100": Case(f"{_MAXIMUM}100", published=(83.357, 83.862)),
    "unlike_50": Case(
        f"{_MAXIMUM}50 dynamics.volatility=[{_UNLIKE}]", ("high",), (227.247, 228.605)
    ),
    "maximum_500": Case(f"{_MAXIMUM}500", ("high",), (116.210, 116.685), most_seeds=1),
}
HEADER = ["problem", "precision", "seed", "side", "value", "error", "low", "high", "width"]
HEADER += ["less the PDE", "meets published", "s", "peak MB", "stolen", "warnings"]


def rows(names: Sequence[str], precisions: Sequence[str], seeds: Sequence[int]) -> Iterator[list]:
    for name in names:
        case = CASES[name]
        for precision in (each for each in case.precisions if each in precisions):
            for seed in seeds[: case.most_seeds]:
                ours = run(*case.overrides.split(), f"precision={precision}", f"seed={seed}")
                for side, found in ours["y0"].items():
                    low, high = found["low"], found["high"]
                    known = found["reference"] if is_exact(found) else None
                    figures = found["value"], found["error"], low, high, high - low
                    yield [
                        *(name, precision, seed, side, *(f"{each:.4f}" for each in figures)),
                        "" if known is None else f"{found['value'] - known:+.4f}",
                        low <= case.published[1] and high >= case.published[0]
                        if case.published
                        else "",
                        *(f"{ours['seconds']:.0f}", f"{ours['peak_mb']:.0f}"),
                        *(f"{ours['stolen']:.0%}", " ".join(ours["warnings"])),
                    ]


# Its default of 32,768 paths for the high bound does not fit in memory on 50 assets.
_PEER_OPTIONS = {5: [], 50: ["--upper_size=4096"]}
PEER_HEADER = ["assets", "ours", "s", "theirs", "s", "times narrower", "times sooner", "stolen"]


def _peer(checkout: Path, python: str, assets: int) -> dict[str, float]:
    """It trains, saves and reloads its models in an empty folder, so those it ships stay unread."""
    options = [f"--d={assets}", "--num_time_step=9", *_PEER_OPTIONS[assets]]
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "trained_models_maxcall").mkdir()
        began, stolen = time.perf_counter(), watch_stolen()
        done = subprocess.run(
            [python, "-B", str(checkout / "main_maxcall.py"), *options],
            cwd=folder,
            env=os.environ | {"TORCH_FORCE_NO_WEIGHTS_ONLY_LOAD": "1"},
            capture_output=True,
            text=True,
        )
        seconds = time.perf_counter() - began
    if not (found := re.search(r"confidence interval is \[(.+), (.+)\]", done.stdout)):
        sys.exit(f"deep-primal-dual-BSDE gave no interval:\n{done.stderr[-2000:]}")
    return {"low": float(found[1]), "high": float(found[2]), "seconds": seconds, "stolen": stolen()}


def peer_rows(checkout: Path, python: str, cache: Path) -> Iterator[list]:
    for assets in _PEER_OPTIONS:
        theirs = kept(cache / f"primal_dual_{assets}.json", _peer, checkout, python, assets)
        ours = run(*f"{_MAXIMUM}{assets}".split(), "seed=1")
        both = ours | ours["y0"]["upper"], theirs
        widths = [each["high"] - each["low"] for each in both]
        yield [
            assets,
            *(
                text
                for each in both
                for text in (f"[{each['low']:.3f}, {each['high']:.3f}]", f"{each['seconds']:.0f}")
            ),
            f"{widths[1] / widths[0]:.0f}",
            f"{theirs['seconds'] / ours['seconds']:.1f}",
            f"{max(each['stolen'] for each in both):.0%}",
        ]
