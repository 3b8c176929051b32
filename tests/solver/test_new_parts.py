"""A built-in process, clause or driver takes one module and one YAML file."""

import numpy as np
import pytest
from helpers import results_in

import bsde_cli.spec
from bsde_cli import Solution
from bsde_cli.support.trees import flattened

FILES = {
    "reverting.py": """
from dataclasses import dataclass

from bsde_cli.fbsde.processes.base import Process
from bsde_cli.spec.dynamics.built_in import BuiltIn


@dataclass(frozen=True, kw_only=True, eq=False)
class OrnsteinUhlenbeck(Process):
    kappa: float
    sigma: float

    def _drift(self, t, x):
        return -self.kappa * x

    def diffusion_at(self, t, x):
        return self.sigma


class Reverting(BuiltIn):
    speed: float
    volatility: float

    def _volatility(self):
        return self.each("volatility")

    def _model(self):
        return OrnsteinUhlenbeck(**self._shared(), kappa=self.speed, sigma=self.volatility)
""",
    "dynamics/reverting.yaml": "_target_: bsde_cli.spec.reverting.Reverting\n"
    "spot: 2.0\nspeed: 0.5\nvolatility: 0.3",
    "fee.py": """
from bsde_cli import Clause, Event


class Fee(Clause):
    share: float

    def event(self, now):
        return Event(paid=-self.share * now.level)
""",
    "payoff/forward_less_fee.yaml": "_target_: bsde_cli.Portfolio\nmaturity: 1.0\n"
    "legs: [{kind: forward, strike: 0.5}]\n"
    "clauses: [{_target_: bsde_cli.spec.fee.Fee, share: 0.1, dates: [0.5]}]",
    "decay.py": """
from bsde_cli.fbsde.drivers.base import Driver
from bsde_cli.spec.generators.base import BuiltInGenerator


class Hazard(Driver):
    def __init__(self, intensity):
        self.intensity = intensity

    def value(self, state, y):
        return -self.intensity * y


class Decay(BuiltInGenerator):
    intensity: float

    def _model(self):
        return Hazard(self.intensity)
""",
    "generator/decay.yaml": "_target_: bsde_cli.spec.decay.Decay\nintensity: 0.2",
}


def test_three_new_parts_are_priced_saved_and_loaded(command, tmp_path, monkeypatch):
    for name, text in FILES.items():
        (path := tmp_path / "new" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    monkeypatch.setattr(bsde_cli.spec, "__path__", [*bsde_cli.spec.__path__, str(tmp_path / "new")])
    status, _, errors = command(
        *("bsde-run", "--config-dir", "new", "hydra.run.dir=run", "plots=false", "time_steps=20"),
        *("dynamics=reverting", "payoff=forward_less_fee", "generator=decay"),
        *("training.batches=200", "evaluation.paths=16384"),
    )
    assert status == 0, errors
    found = results_in("run")["y0"]["upper"]
    truth = np.exp(-0.2) * (2 * np.exp(-0.5) - 0.5) - 0.1 * np.exp(-0.1) * 2 * np.exp(-0.25)
    assert found["value"] == pytest.approx(truth, abs=1.5 * found["error"])
    assert found["error"] < 0.005
    assert not flattened(Solution.load("run").problem.equation).is_opaque
