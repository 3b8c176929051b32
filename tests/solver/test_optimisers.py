import numpy as np
from helpers import straddle

from bsde_cli import Straddle, Training
from bsde_cli.solver.engine import Engine
from bsde_cli.solver.planning.planner import make_plan
from bsde_cli.solver.planning.settings import Settings
from bsde_cli.solver.training.optimisers import OPTIMISERS
from bsde_cli.storage.checkpoints import Checkpoints
from bsde_cli.storage.spec import describe
from bsde_cli.support.tensors import tf


def test_soap_fits_collinear_features_that_adam_cannot():
    features = np.linspace(0, 1, 50) ** np.arange(6)[::-1, None]
    target = np.array([[9.0, -20, 14, -3, 0, 0]]) @ features

    def misfit(optimiser):
        weights = {"a.kernel": np.zeros((1, 1, 5)), "a.bias": np.zeros((1, 1, 1))}
        moments = optimiser.fresh(weights)
        for done in range(300):
            moments, _ = optimiser.prepared(tf.nest.map_structure(np.asarray, moments), done)
            errors = np.concatenate(list(weights.values()), -1) @ features - target
            gradients = dict(zip(weights, np.split(errors @ features.T, [5], -1), strict=True))
            moments, found = optimiser.directions(moments, gradients)
            rate = 0.3 * (1 - done / 300) * optimiser.unbiasing(np.float64(done))
            weights = {name: weights[name] - rate * found[name] for name in weights}
        return np.mean(errors**2)

    assert misfit(OPTIMISERS["soap"]) < misfit(OPTIMISERS["adam"]) / 100


def test_soap_goes_on_from_a_checkpoint_as_if_it_had_never_stopped(tmp_path):
    problem = straddle(payoff=Straddle(strike=100, maturity=1, exercise=3))
    plan = make_plan(problem, Settings(time_steps=6, training=Training(batches=50)))
    trainer, saved = Engine(problem, plan)._trainer, Checkpoints(tmp_path, describe(problem, plan))
    whole, broken = trainer.fresh(), trainer.fresh()
    trainer.train(whole, "upper", lambda: None, lambda: False)
    for stop in (5, 16, 37, 50):
        while broken.batches < stop:
            trainer.advance(broken, "upper", stop - broken.batches)
        saved.save("upper", broken)
        broken = saved.load()["upper"]
    assert plan.optimizer == "soap"
    assert np.array_equal(broken.records[:, 0], whole.records[:, 0])
