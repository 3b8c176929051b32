import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf
from scipy.special import ndtr

from bsde_cli import (
    BlackScholes,
    DifferentialRates,
    Evaluation,
    InputError,
    Problem,
    Straddle,
    Training,
    solve,
)
from bsde_cli.cli.composition import Composer, checked_job
from bsde_cli.inputs.source import Source
from bsde_cli.inputs.spots import read_spots

ROOT = Path(__file__).resolve().parents[1]
FORMAT_1 = ROOT / "tests" / "fixtures" / "format_1"
FORMAT_2 = FORMAT_1.with_name("format_2")
FORMAT_3 = FORMAT_1.with_name("format_3")
SAVED_RUN = FORMAT_1 / "random_start"
BSDE_RUN = str(Path(sys.executable).with_name("bsde-run"))
TINY = ["time_steps=10", "training.batches=40", "evaluation.paths=4096", "plots=false"]

# Crank-Nicolson on 8000 nodes by 2000 steps: spot -> (upper, its delta, lower, its delta).
STRADDLE = {
    80: (25.40831, -0.36849, 24.10435, -0.34128),
    90: (23.24695, -0.06363, 22.18116, -0.04497),
    100: (24.07039, 0.22233, 23.10929, 0.22339),
    110: (27.52674, 0.45879, 26.49274, 0.44541),
    120: (33.04675, 0.63578, 31.85236, 0.61829),
}


def straddle(**changes):
    parts = {
        "dynamics": BlackScholes(spot=100, volatility=0.3, drift=0.05),
        "payoff": Straddle(strike=100, maturity=1),
        "generator": DifferentialRates(lending_rate=0.03, borrowing_rate=0.05),
    }
    return Problem(**parts | changes)


def black_scholes(kind, spot, strike, maturity, volatility, rate, dividend=0.0):
    forward, width = spot * np.exp((rate - dividend) * maturity), volatility * np.sqrt(maturity)
    d2 = np.log(forward / strike) / width - width / 2
    call = forward * ndtr(d2 + width) - strike * ndtr(d2)
    undiscounted = {
        "call": call,
        "put": call - forward + strike,
        "digital_call": ndtr(d2),
        "digital_put": ndtr(-d2),
        "forward": forward - strike,
    }
    return np.exp(-rate * maturity) * undiscounted[kind]


def quick(problem, batches=500, paths=2**17, time_steps=40, **settings):
    sizes = {"training": Training(batches=batches), "evaluation": Evaluation(paths=paths)}
    return solve(problem, time_steps=time_steps, **sizes, **settings)


def advice(words, read, given):
    """The values that the refusal of `read(given)` tells the user to type, as Hydra reads them."""
    with pytest.raises(InputError, match=words) as refusal:
        read(given)
    typed = (shlex.split(each)[-1] for each in re.findall(r"write (.*)", str(refusal.value)))
    return [OverridesParser.create().parse_override(each).value() for each in typed]


def spots_in(path, assets=1, names=()):
    return read_spots(Source("--spots", path), assets, names, ()).tolist()


def results_in(directory):
    return json.loads((Path(directory) / "results.json").read_text())


def problem_of(overrides):
    composer = Composer(extra_dir=str(ROOT / "docs/examples/contract"))
    return job_of(overrides.split(), composer).problem


def with_examples(overrides, composer=None):
    """The overrides, and whichever of our example numbers a job on real data must state."""
    config = (composer or Composer()).compose(overrides)
    try:
        checked_job(config)
    except InputError as refusal:
        if keys := re.search(r"only an example\. Give (.*?)\.( |$)", str(refusal)):
            missing = keys[1].split(", ")
            return [*overrides, *(f"{key}={OmegaConf.select(config, key)}" for key in missing)]
    return list(overrides)


def job_of(overrides, composer=None):
    composer = composer or Composer()
    return checked_job(composer.compose(with_examples(overrides, composer)))


EXPIRIES = (0.25, 0.5, 1.0, 2.0)


def skewed_quotes(spot=100, shifts=(0, 0, 0, 0), follows="spot"):
    """Invented volatilities, with 22% at the strike 100. `shifts` moves each expiry's."""
    levels = np.array([60, 70, 80, 90, 100, 110, 120, 140])
    strikes, k = levels * (spot / 100 if follows == "strikes" else 1), np.log(levels / 100)
    smiles = [
        {
            "time": time,
            "strikes": strikes.tolist(),
            "volatilities": (0.22 + shift + (0.1 * k * k - 0.13 * k) / time**0.3).tolist(),
        }
        for time, shift in zip(EXPIRIES, shifts, strict=True)
    ]
    return {"spot": spot, "smiles": smiles, "follows": follows}
