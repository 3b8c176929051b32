"""bsde-reproduce: the paper's results beside ours."""

import argparse
import hashlib
import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bsde_cli.cli import process
from bsde_cli.cli.composition import Composer, JobRequest, checked_job
from bsde_cli.cli.process import log
from bsde_cli.cli.start import Starter
from bsde_cli.storage import files
from bsde_cli.storage.spec import describe
from bsde_cli.support.errors import DivergedError, InputError, StoppedError
from bsde_cli.support.version import __version__

if TYPE_CHECKING:
    from bsde_cli.paper.trainings import Runs, Training

_QUICK_BATCHES = 500
# For the first forecast only, from the machine of docs/performance.md.
_SECONDS_A_PATH_STEP = 6e-8
_SECONDS_A_START = 8


def main() -> int:
    return process.exit_status(_main)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="bsde-reproduce",
        description="Reproduce 'Backward Deep BSDE Methods'. Finished trainings are reused. "
        "The exit status is 1 if a table disagrees with the paper.",
    )
    parser.add_argument(
        "what",
        choices=["tables", "figures", "all", "interval"],
        help="interval: the network-free bounds on the 100-asset call combination",
    )
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help=f"train for {_QUICK_BATCHES} batches")
    size.add_argument("--batches", type=int, help="train for this many batches, not 20,000")
    parser.add_argument(
        "--output", type=Path, help="default: outputs/paper, or outputs/paper-quick"
    )
    return parser.parse_args()


def _main() -> int:
    args = _arguments()
    if args.what == "interval":
        if args.output or args.batches is not None:
            raise InputError("--output and --batches do not apply to interval, which only prints")
        return _print_interval(paths=4000 if args.quick else 100_000)
    from bsde_cli.paper import figures, tables, trainings
    from bsde_cli.reference.lookup import one_asset_equivalent

    batches = _QUICK_BATCHES if args.quick else args.batches
    label = "" if batches is None else f"QUICK MODE, {batches} batches: "
    output = args.output or Path("outputs") / ("paper-quick" if label else "paper")
    needed = (trainings.FOR_TABLES if args.what != "figures" else []) + (
        trainings.FOR_FIGURES if args.what != "tables" else []
    )
    requests = _requests(needed, batches)
    try:
        runs = _train(requests, output / "runs")
    except DivergedError as error:
        log.error("%s", error)
        return process.FAILED
    agreed = True
    if args.what != "figures":
        market = one_asset_equivalent(requests[trainings.straddle_forward()].problem)
        assert market is not None
        agreed = tables.write_tables(runs, market, output / "tables", label)
    if args.what != "tables":
        figures.draw_figures(runs, output / "figures", label)
    print(f"\n{label}Files: {output}")
    if not agreed:
        log.error("%sa table disagrees with the paper", label)
    return process.DONE if agreed else process.FAILED


def _requests(needed: Sequence[Training], batches: int | None) -> dict[Training, JobRequest]:
    composer = Composer()
    shorter = [] if batches is None else [f"training.batches={batches}", "evaluation.paths=32768"]
    return {
        each: checked_job(
            composer.compose(
                [
                    f"experiment={each.experiment}",
                    f"training.batch_size={each.batch_size}",
                    *shorter,
                ]
            )
        )
        for each in dict.fromkeys(needed)
    }


def _directory(root: Path, training: Training, request: JobRequest) -> Path:
    """Named by the whole job, so that a changed setting or release is never taken for done."""
    job = json.dumps([__version__, describe(request.problem, request.plan)])
    digest = hashlib.sha256(job.encode()).hexdigest()[:8]
    return root / f"{training.experiment}_{training.batch_size}_{digest}"


def _is_finished(directory: Path) -> bool:
    results = files.read_results(directory)
    return bool(results and results["status"] == "finished" and not files.checkpoints_in(directory))


def _nominal_seconds(request: JobRequest) -> float:
    plan = request.plan
    return (
        _SECONDS_A_START + _SECONDS_A_PATH_STEP * plan.batches * plan.batch_size * plan.time_steps
    )


def _train(requests: dict[Training, JobRequest], root: Path) -> Runs:
    from bsde_cli.api.solution import Solution

    directories = {each: _directory(root, each, request) for each, request in requests.items()}
    to_do = [each for each in requests if not _is_finished(directories[each])]
    log.info("%d of %d trainings are reused", len(requests) - len(to_do), len(requests))
    nominal = [_nominal_seconds(requests[each]) for each in to_do]
    began = time.perf_counter()
    for done, training in enumerate(to_do):
        pace = (time.perf_counter() - began) / sum(nominal[:done]) if done else 1.0
        log.info(
            "\nTraining %d of %d: %s, batch size %d. About %.0f minute(s) to go in all.",
            *(done + 1, len(to_do), *training, max(pace * sum(nominal[done:]) / 60, 1)),
        )
        request, directory = requests[training], directories[training]
        directory.mkdir(parents=True, exist_ok=True)
        with process.stopping_on_signals(), Starter() as starter:
            results = starter.start(
                request.problem, request.plan, directory, plots=False, resume=True, bar=True
            )
        if process.stop_requested.is_set():
            log.info("The same command goes on from here.")
            raise StoppedError
        if results["status"] == "diverged":
            raise DivergedError(f"{training.experiment}: {results['reason']}")
        if results["problems"]:
            raise OSError(f"{directory}: {results['problems'][0]}")
    return {each: Solution.load(path).plotted for each, path in directories.items()}


def _print_interval(paths: int) -> int:
    from bsde_cli.reference.interval import CallsOnMaximum
    from bsde_cli.reference.published import CALL_COMBO_D100

    calls = CallsOnMaximum(
        dim=100,
        spot=100.0,
        volatility=0.2,
        maturity=0.5,
        lending_rate=0.04,
        borrowing_rate=0.06,
        quantities={120.0: 1.0, 150.0: -2.0},
    )
    found = calls.interval(paths)
    excess = CALL_COMBO_D100 - found.high
    print(
        f"Call combination on the maximum of 100 assets, upper price, from {paths:,} paths\n"
        f"  linear price at the borrowing rate  {found.linear_price:.5f}\n"
        f"  the true price lies in              [{found.low:.4f}, {found.high:.4f}]"
        f", standard error {found.stderr:.4f}\n"
        f"  the figure usually quoted           {CALL_COMBO_D100}, which is {excess:+.3f} from the "
        f"high end ({excess / found.stderr:.0f} standard errors)"
    )
    return process.DONE
