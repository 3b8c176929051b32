import subprocess
import sys

import pytest
from helpers import quick, straddle

from bsde_cli.support import programs

TWO_THREADS = """
import os, sys
from concurrent.futures import ThreadPoolExecutor
from bsde_cli.support.tensors import tf
list(ThreadPoolExecutor(2).map(lambda _: tf.zeros(1), range(2)))
print("still here", os.environ["TF_FORCE_GPU_ALLOW_GROWTH"], file=sys.stderr)
"""


def test_two_threads_may_load_tensorflow_at_once():
    ended = subprocess.run([sys.executable, "-c", TWO_THREADS], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "still here true\n")


def test_a_process_near_its_limit_of_memory_maps_says_what_to_do(monkeypatch, tmp_path):
    (limit := tmp_path / "max_map_count").write_text("8000\n")
    monkeypatch.setattr(programs, "_MOST_MAPS", limit)
    with pytest.raises(MemoryError, match="Go on in a new process"):
        quick(straddle(), time_steps=37)
