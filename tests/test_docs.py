"""The examples under docs/examples, and the manual's claim to be complete."""

import doctest
import inspect
import re
import runpy

import numpy as np
import pytest
import yaml
from helpers import ROOT, STRADDLE, results_in

import bsde_cli
from bsde_cli import Solution, equations

EXAMPLES = ROOT / "docs" / "examples"
SHORT = ["training.batches=400", "evaluation.paths=32768", "hydra.run.dir=run", "plots=false"]


@pytest.mark.slow
def test_own_contract(command):
    arguments = ["--config-dir", EXAMPLES / "contract", "experiment=collar", "time_steps=25"]
    assert command("bsde-run", *arguments, *SHORT)[0] == 0
    upper, lower = results_in("run")["y0"].values()

    def linear_price(integrated_rate):
        spot, dividend, sigma = np.array([[80, 100, 120], [0, 0.02, 0.01], [0.2, 0.25, 0.35]])
        correlation = [[1, 0.5, 0.3], [0.5, 1, 0.4], [0.3, 0.4, 1]]
        draws = np.random.default_rng(0).multivariate_normal([0] * 3, correlation, 10**6)
        mean = (spot * np.exp(integrated_rate - dividend - sigma**2 / 2 + sigma * draws)).mean(1)
        return np.exp(-integrated_rate) * np.mean(np.clip(mean, 90, 115) - mean)

    # The seller is short the shares and always lends; the buyer always borrows.
    assert upper["value"] == pytest.approx(linear_price(0.02), abs=0.05)
    assert lower["value"] == pytest.approx(linear_price(0.05), abs=0.05)


@pytest.mark.slow
def test_own_equation(command):
    choices = ["dynamics=ornstein_uhlenbeck", "payoff=total", "generator=entropic"]
    assert command("bsde-run", "--config-dir", EXAMPLES / "equation", *choices, *SHORT)[0] == 0
    mean, variance = 4 * np.exp(-0.5), 4 * 0.4**2 * (1 - np.exp(-1))
    assert Solution.load("run").price() == pytest.approx(mean - variance, abs=0.01)


def test_python_api(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solution = runpy.run_path(str(EXAMPLES / "api.py"))["solution"]
    assert solution.price() == pytest.approx(STRADDLE[100][0], abs=0.03)


@pytest.mark.parametrize(
    "example",
    [
        "api.py",
        "contract/experiment/collar.yaml",
        "contract/lookback.py",
        "contract/cliquet.py",
        "equation/entropic.py",
        "research/logistic.py",
        "research/exact/wave.yaml",
        "research/sine_resnet.py",
        "research/one_step.py",
        "book/trades.csv",
        "market/assets.csv",
        "market/surface.csv",
    ],
)
def test_the_manual_shows_the_examples_that_are_run(example):
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert (EXAMPLES / example).read_text() in manual


PUBLIC = [getattr(bsde_cli, name) for name in bsde_cli.__all__ if name != "solve"] + [
    each
    for _, each in inspect.getmembers(equations, inspect.isclass)
    if each.__module__ == equations.__name__
]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda each: each.__name__)
def test_each_public_class_names_its_fields_and_has_an_example_that_runs(public):
    own = public.__dict__["__doc__"]
    fields = [*getattr(public, "model_fields", ()), *inspect.get_annotations(public)]
    documented = "".join(each.__doc__ or "" for each in public.__mro__)
    classwide = getattr(public, "__class_vars__", ())
    assert [name for name in fields if name not in documented and name not in classwide] == []
    example = doctest.DocTestParser().get_doctest(own, {}, public.__name__, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 1) == (0, True)


def test_the_reference_names_every_option_and_key():
    pages = ("configuration", "contracts", "markets", "interest-rates", "uncertain-volatility")
    pages = (ROOT / f"docs/{name}.md" for name in pages)
    words = set(re.findall(r"\w+", " ".join(page.read_text() for page in pages)))
    names = set()
    for path in (ROOT / "conf").rglob("*.yaml"):
        content = yaml.safe_load(path.read_text())
        sections = [v for k, v in content.items() if isinstance(v, dict) and k != "hydra"]
        names |= {path.stem, *content, *(key for section in sections for key in section)}
    assert names - words <= {"config", "defaults", "preset", "name", "kind"}
