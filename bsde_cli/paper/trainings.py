"""The trainings that the paper's tables and figures rest on."""

from collections.abc import Mapping
from typing import NamedTuple

from bsde_cli.report.catalogue import Side

STEPS = ("exact", "taylor")
BATCH_SIZES = (256, 512, 1024)


class Training(NamedTuple):
    experiment: str
    batch_size: int


Runs = Mapping[Training, Mapping[str, Side]]


def straddle(method: str, step: str, batch_size: int = 256) -> Training:
    return Training(f"straddle_{method}_{step}", batch_size)


def straddle_forward(batch_size: int = 256) -> Training:
    return Training("straddle_forward", batch_size)


def call_combo(method: str, step: str) -> Training:
    return Training(f"call_combo_{method}_{step}", 512)


def fixed_start_straddles(step: str, batch_size: int) -> list[Training]:
    backward = [straddle(method, step, batch_size) for method in ("batch_variance", "learned_y0")]
    return [*backward, straddle_forward(batch_size)]


CONVERGENCE_BATCH_SIZE = {"exact": 512, "taylor": 256}

FOR_TABLES = [each for step in STEPS for each in fixed_start_straddles(step, 256)]
FOR_FIGURES = [
    *(call_combo(m, step) for m in ("batch_variance", "learned_y0", "random") for step in STEPS),
    *(each for item in CONVERGENCE_BATCH_SIZE.items() for each in fixed_start_straddles(*item)),
    *(straddle("random", step, size) for step in (*STEPS, "forward") for size in BATCH_SIZES),
]
