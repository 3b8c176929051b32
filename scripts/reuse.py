"""Jobs that reuse compiled programs or networks, in turn with the same work under 0.2.0."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import BSDE_RUN, NOTE

from bsde_cli.storage.files import read_results

HEADER = ["job", "s", "largest error", "s before", "largest error before", "share of the time"]
_UNKNOWN_EARLIER = "~payoff.call_from", "~payoff.payment_lag"
_NOTE = *NOTE, *_UNKNOWN_EARLIER
_JOBS = 20


def _timed(program: str, directory: Path, *arguments: str) -> tuple[float, float]:
    """The seconds of a whole process, and the largest error of its prices."""
    is_sweep, began = "-m" in arguments, time.perf_counter()
    where = f"hydra.{'sweep' if is_sweep else 'run'}.dir={directory}"
    ended = subprocess.run([program, *arguments, where], capture_output=True, text=True)
    seconds = time.perf_counter() - began
    if ended.returncode:
        sys.exit(f"{program} {' '.join(arguments)} failed:\n{ended.stderr}")
    if is_sweep:
        return seconds, pd.read_csv(directory / "summary.csv")["error"].max()
    return seconds, max(side["error"] for side in read_results(directory)["y0"].values())


def _swept(key: str, values: np.ndarray) -> tuple[str, ...]:
    return "-m", "plots=false", f"{key}={','.join(f'{value:g}' for value in values)}"


def rows(earlier: str, every: int, folder: Path | None = None) -> Iterator[tuple[object, ...]]:
    """`earlier` is the other release's `bsde-run`. Of a sweep's jobs it runs one in `every`, and
    its time is scaled up, since it shares nothing between them."""
    with tempfile.TemporaryDirectory() as scratch:
        root = folder or Path(scratch)

        def row(name: str, ours: tuple[str, ...], theirs: tuple[str, ...], scale: int = 1) -> tuple:
            before, its_error = _timed(earlier, root / f"{name} before", *theirs)
            seconds, error = _timed(BSDE_RUN, root / name, *ours)
            figures = f"{seconds:.0f}", f"{error:.4f}", f"{scale * before:.0f}", f"{its_error:.4f}"
            return name, *figures, f"{seconds / (scale * before):.2f}"

        default = "method=backward_exact", "payoff=straddle"
        yield row("the default run", default, default)
        strikes, picked = np.linspace(81, 119, _JOBS), slice(every // 2, None, every)
        key = "payoff.strike"
        yield row("20 strikes", _swept(key, strikes), _swept(key, strikes[picked]), every)
        yield row("the note", _NOTE, _NOTE)
        spots, key = np.linspace(28, 39.4, _JOBS), "dynamics.spot.0"
        ladder = f"warm_start='{root / 'the note'}'", *_swept(key, spots)
        yield row("a ladder of 20 spots", ladder, (*_NOTE, *_swept(key, spots[picked])), every)
        yield row("the fair coupon", (*_NOTE, "solve_for=payoff.coupon", "target=98"), _NOTE)
