"""A user's field either survives being saved, or is refused before training."""

import datetime
import enum
import json
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import tensorflow as tf
import yaml
from helpers import TINY, results_in, straddle
from numpy.typing import NDArray
from pydantic import create_model, field_validator

from bsde_cli import Call, InputError, Leg, Payoff, Solution, solve
from bsde_cli.solver import engine
from bsde_cli.storage import fields
from bsde_cli.support.checked import same
from bsde_cli.units.calendar import Calendar


class Colour(enum.Enum):
    RED = "red"


class First(Payoff):
    def value(self, x):
        return x[0]


class Halved(First):
    thing: float

    @field_validator("thing")
    @classmethod
    def _halved(cls, value):
        return value / 2


def holding(annotation, value):
    globals()["Own"] = create_model("Own", __base__=First, __module__=__name__, thing=annotation)
    return globals()["Own"](maturity=1, thing=value)


@pytest.mark.parametrize(
    ("annotation", "value"),
    [
        (Path, Path("données/levels.csv")),
        (list[Path], [Path("a"), Path("/b")]),
        (np.ndarray, np.arange(6, dtype="float32").reshape(2, 3) / 7),
        (np.ndarray | None, np.zeros((0, 2))),
        (NDArray[np.int64], np.array(3)),
        (dict[str, np.ndarray], {"a": np.array([1.5, np.inf])}),
        (dict[float, float], {0.5: 1e-7}),
        (tuple[float, str], (1e20, "1e20")),
        (set[int], {3, 1, 2}),
        (datetime.date, datetime.date(2027, 6, 18)),
        (Decimal, Decimal("1.10")),
        (Colour, Colour.RED),
        (list[Leg], [Leg(kind="put", strike=3)]),
        (Payoff, Call(strike=90, maturity=1)),
        (Any, {"a": [1, None, np.ones(2, bool)]}),
    ],
    ids=str,
)
def test_an_accepted_field_comes_back_from_both_kinds_of_file(annotation, value):
    part = holding(annotation, value)
    fields.refuse_what_cannot_be_saved(part, Calendar())
    written = fields.written(part)
    for text in (json.loads(json.dumps(written)), yaml.safe_load(yaml.safe_dump(written))):
        again = fields.read(text, Payoff, "payoff")
        assert (again, type(again.thing)) == (part, type(value))
        assert same(getattr(again.thing, "dtype", None), getattr(value, "dtype", None))


@pytest.mark.parametrize(
    "make",
    [
        lambda: holding(Callable, np.exp),
        lambda: holding(Any, Path("comes back as text")),
        lambda: holding(Any, {1: 2}),
        lambda: holding(np.ndarray, np.array([1j])),
        lambda: holding(tf.Tensor, tf.ones(2)),
        lambda: Halved(maturity=1, thing=2),
    ],
)
def test_any_other_is_refused_before_training(make, monkeypatch):
    monkeypatch.setattr(engine, "Engine", None)
    with pytest.raises(InputError, match=r"payoff\.thing"):
        solve(straddle(payoff=make()))


WEIGHTED = """
from pathlib import Path
import numpy as np
import tensorflow as tf
from bsde_cli import Payoff

class Weighted(Payoff):
    weights: np.ndarray
    strike_file: Path

    def value(self, x):
        basket = tf.reduce_sum(self.weights[:, None, None] * x, 0)
        return tf.nn.relu(basket - float(self.strike_file.read_text()))
"""


@pytest.mark.slow
def test_a_run_with_a_path_and_an_array_is_saved_loaded_and_resumed(command, tmp_path):
    (tmp_path / "weighted.py").write_text(WEIGHTED)
    (tmp_path / "strike.txt").write_text("95")
    (tmp_path / "payoff").mkdir()
    (tmp_path / "payoff/weighted.yaml").write_text(
        "{_target_: weighted.Weighted, maturity: 1, weights: [0.3, 0.7], strike_file: strike.txt}"
    )
    job = ["--config-dir", tmp_path, "payoff=weighted", "dynamics.dim=2", "side=upper", *TINY]
    job += ["dynamics.spot=100", "dynamics.volatility=0.2", "dynamics.correlation=0"]
    job += ["generator.lending_rate=4%", "generator.borrowing_rate=6%"]
    with pytest.MonkeyPatch.context() as patch:  # as if killed at the very end
        patch.setattr("bsde_cli.storage.checkpoints.Checkpoints.discard", lambda _: None)
        assert command("bsde-run", *job, "hydra.run.dir=run")[0] == 0
    first = results_in("run")["y0"]
    assert command("bsde-run", "resume=run", *job)[0] == 0
    assert results_in("run")["y0"] == first
    assert not list(Path("run").glob("checkpoint*"))
    loaded = Solution.load("run")
    assert loaded.problem.payoff.strike_file == Path("strike.txt")
    assert loaded["upper"].delta == first["upper"]["delta"]
    assert loaded.hedge([100, 100]).shape == (1, 2)
