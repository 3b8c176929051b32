"""The manual's commands, and a job of each family, as a user runs them: each in a fresh process.

A test that calls `main` in its own process finds TensorFlow loaded already, and so misses whatever
goes wrong while two threads or a helper process start up.
"""

import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from helpers import BSDE_RUN, ROOT, results_in

pytestmark = pytest.mark.slow

SIZES = {
    "time_steps": 12,
    "training.batches": 30,
    "training.batch_size": 64,
    "evaluation.paths": 2048,
    "plots": "false",
}
# With so few paths, XLA's optimiser takes more time than it saves.
UNOPTIMISED = "--xla_backend_optimization_level=0"
BERMUDAN = "{type:put,strike:%d,maturity:0.25,exercise:[0.1,0.25]}"
# The manual has no command for these families.
OTHERS = [
    f"bsde-run payoff=book generator=linear payoff.trades=[{BERMUDAN % 100},{BERMUDAN % 90}]",
    "bsde-run dynamics=cev side=upper",
    "bsde-run method=backward_network side=upper",
    "bsde-run experiment=hjb_d100 dynamics.dim=4",
]


def commands_in(page):
    blocks = "".join(re.findall(r"```bash\n(.*?)```", page.read_text(), re.S))
    lines = blocks.replace("\\\n", " ").replace("python3 scripts/bootstrap.py ", "").splitlines()
    return [tuple(shlex.split(each, comments=True)) for each in lines if each.startswith("bsde-")]


def sequences():
    """A command that reads an earlier one's directory joins its sequence. `.ci/run` reproduces the
    paper's tables at full size, and `test_paper` draws its figures."""
    found = []
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    for words in dict.fromkeys(each for page in pages for each in commands_in(page)):
        if words[0] == "bsde-price" or any(each.startswith("warm_start=") for each in words):
            found[-1].append(words)
        elif words[0] != "bsde-reproduce":
            found.append([words])
    found = [e for e in found if not any(is_covered(e, other) for other in found)]
    return found + [[tuple(each.split())] for each in OTHERS]


def is_covered(sequence, other):
    """Whether the other runs the same job, and only asks for more output."""
    own, more = set(sequence[0]), set(other[0])
    keys = {each.partition("=")[0] for each in more - own}
    return len(sequence) == 1 and own < more and keys <= {"greeks", "details", "hydra.run.dir"}


def shortened(words):
    if words[0] == "bsde-price" or "--help" in words or "train=false" in words:
        return words
    # A sweep keeps two values of its first key, and one of any other.
    swept = [each for each in words if "-m" in words and "," in each]
    kept = {each: ",".join(each.split(",")[: 2 if each == swept[0] else 1]) for each in swept}
    keys = {each.partition("=")[0] for each in words}
    sizes = SIZES | ({"exposure.paths": 4096} if keys & {"exposure.dates", "payoff.trades"} else {})
    if "payoff.exercise=american" in words:  # Its extrapolation needs more than a dozen dates.
        keys |= {"time_steps", "training.batch_size"}
    added = [f"{key}={value}" for key, value in sizes.items() if key not in keys]
    return [*(kept.get(each, each) for each in words), *added]


@pytest.mark.parametrize("sequence", sequences(), ids=lambda each: " ".join(each[0][1:])[-70:])
def test_it_runs_and_agrees_with_its_reference(sequence, tmp_path):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    for words in sequence:
        name, *arguments = shortened(words)
        ended = subprocess.run(
            [Path(BSDE_RUN).with_name(name), *arguments],
            cwd=tmp_path,
            env=os.environ | {"OMP_NUM_THREADS": "2", "XLA_FLAGS": UNOPTIMISED},
            capture_output=True,
            text=True,
        )
        assert ended.returncode == 0, ended.stderr
        assert ended.stdout
    for path in tmp_path.glob("outputs/**/results.json"):
        results = results_in(path.parent)
        assert (results["status"], results["problems"]) == ("finished", [])
        assert not [each for each in results["warnings"] if "independent" in each]
