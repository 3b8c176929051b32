"""Run a user-supplied checkout of frankhan91/DeepBSDE, unchanged, and time it."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import kept, watch_stolen

# Our experiment name -> the peer's own configuration file for the same problem.
CONFIGS = {
    "call_combo_d100": "pricing_diffrate_d100",
    "hjb_d100": "hjb_lq_d100",
    "allen_cahn_d100": "allencahn_d100",
    "default_risk_d100": "pricing_default_risk_d100",
    "quadratic_gradient_d100": "quad_grad_d100",
    "reaction_diffusion_d100": "reaction_diffusion_d100",
    "burgers_d50": "burgers_type_d50",
}

# The peer has no straddle, so its differential-rates equation gets our market and payoff.
STRADDLE_DRIVER = """
import json, time, types
import tensorflow as tf
import equation, solver

class Straddle(equation.PricingDiffRate):
    def g_tf(self, t, x):
        return tf.abs(x - 100)

tf.keras.backend.set_floatx("float32")
grid = types.SimpleNamespace(dim=1, total_time=1.0, num_time_interval=100)
net = types.SimpleNamespace(y_init_range=[20, 28], num_hiddens=[11, 11], lr_values=[1e-2, 1e-2],
                            lr_boundaries=[1000], dtype="float32")
problem = Straddle(grid)
problem.sigma, problem.mu_bar, problem.rl, problem.rb = 0.3, 0.05, 0.03, 0.05
trainer = solver.BSDESolver(types.SimpleNamespace(eqn_config=grid, net_config=net), problem)

def seconds(batches):
    began = time.perf_counter()
    for _ in range(batches):
        trainer.train_step(tuple(part.astype("float32") for part in problem.sample(256)))
    return time.perf_counter() - began

compiling = seconds(1)
seconds(10)
print(json.dumps({"compile_seconds": compiling, "batch_seconds": seconds(200) / 200}))
"""


def straddle_speed(checkout: Path) -> dict[str, float]:
    """Seconds before the first batch ends, and seconds a batch after that."""
    done = subprocess.run(
        [sys.executable, "-B", "-c", STRADDLE_DRIVER],
        cwd=checkout,
        capture_output=True,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def solve(checkout: Path, experiment: str) -> dict[str, float]:
    """Whole-process seconds, final Y0 and final loss with the peer's shipped settings."""
    config = checkout / "configs" / f"{CONFIGS[experiment]}.json"
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-B", str(checkout / "main.py"), f"--config_path={config}"],
            cwd=folder,
            capture_output=True,
            check=True,
        )
        seconds = time.perf_counter() - began
        last = (Path(folder) / "logs/test_training_history.csv").read_text().splitlines()[-1]
    _, loss, value, _ = map(float, last.split(","))
    return {"seconds": seconds, "value": value, "variance": loss}


def measure(checkout: Path, problem: str, cache: Path) -> dict[str, float]:
    def figures() -> dict[str, float]:
        stolen = watch_stolen()
        found = straddle_speed(checkout) if problem == "straddle" else solve(checkout, problem)
        return found | {"stolen": stolen()}

    return kept(cache / f"peer_{problem}.json", figures)
