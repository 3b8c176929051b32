"""The forward method of E, Han and Jentzen."""

from typing import ClassVar

from bsde_cli.solver.methods.base import Method, Outcome
from bsde_cli.solver.model import Model
from bsde_cli.solver.networks import Weights
from bsde_cli.solver.paths import Paths
from bsde_cli.tensors import Tensor, tf


class Forward(Method):
    """Step Y forward from a learned Y0 or Yinit(X0), and minimise E (Y_T - g(X_T))²."""

    starts: ClassVar[tuple[str, ...]] = ("fixed", "uniform")
    is_backward: ClassVar[bool] = False

    name: str = "forward"

    def outcome(
        self, model: Model, weights: Weights, sign: Tensor, paths: Paths, stage: Tensor
    ) -> Outcome:
        initial = model.initial_value(weights, sign, paths)
        final = model.roll_forward(model.trades(weights, paths), initial)[-1:]
        loss = tf.reduce_mean(tf.square(final - model.payoff(sign, paths)))
        return Outcome(loss, learned=tf.reduce_mean(initial))
