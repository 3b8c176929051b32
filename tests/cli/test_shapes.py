"""A value of the wrong shape is refused in one plain line that names its key."""

import re

import pytest
from helpers import ROOT
from omegaconf import OmegaConf

from bsde_cli import InputError
from bsde_cli.cli.composition import Composer, checked_job
from bsde_cli.storage import spec

NOT_OUR_WORDS = re.compile(r"\n|valid |instance|Input|Sequence|tuple|dictionary|array|Config")

# Between them, these have every key of the files in conf/.
JOBS = [
    "dynamics=cev generator=funding method=backward_staged payoff.averaging.dates=2 "
    "payoff.barrier={kind:up_and_out,level:130}",
    "payoff=note dynamics=heston generator=default_risk method=backward_intermediate",
    "payoff=call_combo generator=hjb method=backward_blended_y0 dynamics=local_volatility "
    "dynamics.surface={times:[0],volatilities:[[0.2]]}",
    "generator=reaction_diffusion",
    "dynamics=uncertain_volatility",
    "dynamics=libor_market payoff=swap dynamics.volatility={times:[1],loadings:[[0.2]]}",
    "payoff=book payoff.trades=[{type:call,strike:100,maturity:1}] exposure.dates=2 "
    "credit.counterparty_intensity=0.01",
]


def places(section, prefix=""):
    """Each dotted key, with the mapping that holds it."""
    for name, value in list(section.items()):
        if name not in ("hydra", "preset", "defaults", "plots", "details", "resume"):
            yield prefix + name, section, name
            if isinstance(value, dict):
                yield from places(value, f"{prefix}{name}.")


def test_every_key_with_a_scalar_a_list_and_a_mapping():
    """Composing takes too long to repeat for each, so the values go straight into the job."""
    seen, poor = set(), []
    for overrides in JOBS:
        config = Composer().compose(overrides.split())
        keys = [key for key in config if key not in ("hydra", "plots", "details", "resume")]
        job = OmegaConf.to_container(OmegaConf.masked_copy(config, keys), resolve=True)
        del job["preset"]
        job["payoff"]["exercise"] = "european"
        for key, section, name in places(job):
            if key in seen:
                continue
            seen.add(key)
            right = section[name]
            is_a_flag = isinstance(right, bool) or name in ("alive", "strict")
            for wrong in ("x" if is_a_flag else True, [[["x"]]], {"a": 1}):
                section[name] = wrong
                with pytest.raises(InputError) as refusal:
                    spec.build(job)
                message = str(refusal.value)
                if key.removesuffix(".name") not in message or NOT_OUR_WORDS.search(message):
                    poor.append((key, message))
            section[name] = right
    assert poor == []
    files = (OmegaConf.to_container(OmegaConf.load(path)) for path in ROOT.glob("conf/**/*.yaml"))
    names = {name for content in files for _, _, name in places(content)}
    assert names <= {key.rpartition(".")[2] for key in seen}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("payoff: {barrier: [1, 2]}", "payoff.barrier: must be a mapping with the keys"),
        ("payoff: {barrier: {1: 2}}", "payoff.barrier.1 does not apply"),
        ("dynamics: {payouts: {time: 0.5}}", "dynamics.payouts: must be a list of mappings"),
        ("generator: linear", "`- override /generator: NAME` under `defaults`"),
        ("dynamics.spot: 90", "dynamics.spot: in a file, write spot indented under `dynamics:`"),
        ("defaults: 5", "'experiment/mine', defaults must be a list"),
        ("- 1", "mine.yaml, line 2: must hold lines of the form `key: value`"),
    ],
)
def test_the_wrong_shape_in_a_file(command, tmp_path, text, expected):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(f"# @package _global_\n{text}")
    status, _, errors = command("bsde-run", "--config-dir", tmp_path, "experiment=mine")
    assert (status, errors.count("\n")) == (2, 1)
    assert expected in errors


def test_an_override_reaches_into_a_list_that_an_earlier_one_gave():
    overrides = ["payoff=portfolio", "payoff.legs=[{kind:put,strike:1}]", "payoff.legs.0.strike=90"]
    assert checked_job(Composer().compose(overrides)).problem.payoff.legs[0].strike == 90
