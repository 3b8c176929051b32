"""Check an installed wheel, and the main job's run directory that it wrote."""

import importlib.util
import json
import sys
from pathlib import Path

import bsde_cli

assert "site-packages" in bsde_cli.__file__, "the checkout is shadowing the wheel"
assert importlib.util.find_spec("conf") is None, "the wheel installs a top-level package, conf"
run = Path(sys.argv[1])
results = json.loads((run / "results.json").read_text())
for side, price, delta in (("upper", 24.0704, 0.2223), ("lower", 23.1093, 0.2234)):
    found = results["y0"][side]
    assert abs(found["value"] - price) < 2 * found["error"] < 0.006, found
    assert abs(found["delta"][0] - delta) < 0.002, found
assert not results["warnings"], results["warnings"]
assert (run / "plots" / "strategy.png").is_file()
