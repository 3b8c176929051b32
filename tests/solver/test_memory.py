import numpy as np
import pytest
from helpers import straddle
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import Training
from bsde_cli.job.plan import JobSettings, make_plan
from bsde_cli.solver.methods.base import Outcome
from bsde_cli.solver.methods.batch_variance import BatchVariance
from bsde_cli.solver.planning.memory import batch_pieces, group_limits


def pieces(time_steps, batch_size):
    settings = JobSettings(time_steps=time_steps, training=Training(batch_size=batch_size))
    return batch_pieces(straddle().equation, make_plan(straddle(), settings))


@given(st.integers(2, 10_000), st.integers(2, 5000))
def test_pieces_lose_no_path_and_each_has_a_variance(time_steps, batch_size):
    count = pieces(time_steps, batch_size)
    assert batch_size % count == 0
    assert batch_size // count >= min(batch_size, 8)


def test_only_large_batches_are_divided():
    assert pieces(100, 256) == 1 < pieces(1000, 256)


def test_pooled_pieces_give_the_whole_batch_variance():
    y0 = np.random.default_rng(0).normal(24, 2, (4, 8))
    pooled = BatchVariance().pooled(Outcome(y0.var(1), y0.mean(1), np.full(4, np.nan)))
    assert [pooled.loss.numpy(), pooled.batch_mean.numpy()] == pytest.approx([y0.var(), y0.mean()])


@pytest.mark.parametrize(
    ("listing", "limits"),
    [
        ("0::/slurm/job/step", {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": "512"}),
        ("3:cpu:/a\n4:memory:/job/step", {"memory/job/memory.limit_in_bytes": "512"}),
        ("0::/outside/the/container", {"memory.max": "512"}),
    ],
)
def test_a_limit_is_found_in_any_group_above_the_process(tmp_path, listing, limits):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in (contents | {"proc/self/cgroup": listing}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(group_limits(tmp_path)) == [512]
