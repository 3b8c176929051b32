import numpy as np
from helpers import straddle

from bsde_cli import Straddle, Training
from bsde_cli.job.plan import JobSettings, make_plan
from bsde_cli.solver.engine import Engine
from bsde_cli.solver.training.optimisers import OPTIMISERS
from bsde_cli.storage.checkpoints import Checkpoints
from bsde_cli.storage.spec import describe
from bsde_cli.support.tensors import tf


def test_a_new_basis_diagonalises_the_gradients_and_keeps_their_momentum():
    soap, rng = OPTIMISERS["soap"], np.random.default_rng(0)
    weights = {"a.kernel": np.zeros((2, 3, 4)), "a.bias": np.zeros((2, 3, 1))}
    moments, momentum, covariance = soap.fresh(weights), 0, 0
    for done in range(1, 17):
        gradient = rng.standard_normal((2, 3, 5)).cumsum(-1)
        parts = dict(zip(weights, np.split(gradient, [4], -1), strict=True))
        moments = tf.nest.map_structure(np.asarray, soap.directions(moments, parts)[0])
        moments, _ = soap.prepared(moments, done)
        momentum = 0.9 * momentum + 0.1 * gradient
        covariance = 0.95 * covariance + 0.05 * gradient.mT @ gradient
    left, right = (moments.squares[f"a:{side}_basis"] for side in ("left", "right"))
    assert np.allclose(left @ moments.momentum["a"] @ right.mT, momentum)
    assert np.allclose((right.mT @ covariance @ right) * (1 - np.eye(5)), 0)


def test_soap_goes_on_from_a_checkpoint_as_if_it_had_never_stopped(tmp_path):
    problem = straddle(payoff=Straddle(strike=100, maturity=1, exercise=3))
    plan = make_plan(problem, JobSettings(time_steps=6, training=Training(batches=20, rounds=2)))
    trainer, saved = (
        Engine(problem.equation, plan)._trainer,
        Checkpoints(tmp_path, describe(problem, plan)),
    )
    whole, broken = trainer.fresh(), trainer.fresh()
    trainer.train(whole, "upper", lambda _: None, lambda: False)
    for stop in (5, 16, 20, 37, 60):
        while broken.batches < stop:
            trainer.advance(broken, "upper", stop - broken.batches)
        saved.save("upper", broken)
        broken = saved.load()[0]["upper"]
    assert plan.optimizer == "soap"
    assert np.array_equal(broken.records[:, 0], whole.records[:, 0])
