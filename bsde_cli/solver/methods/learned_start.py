"""The backward methods that learn the value at time 0 (Yu, Hientzsch and Ganesan, section 3.2)."""

from typing import ClassVar

from pydantic import Field

from bsde_cli.solver.methods.base import Backward, Outcome
from bsde_cli.solver.model.model import Model
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.simulation.paths import Paths
from bsde_cli.support.tensors import Tensor, tf
from bsde_cli.units.numbers import Number


class LearnedY0(Backward):
    """Roll g(X_T) back and minimise E (Y0 - parameter)²."""

    name: str = "backward_learned_y0"

    def loss(
        self, model: Model, weights: Weights, sign: Tensor, paths: Paths, y: Tensor
    ) -> Outcome:
        y0, learned = y[:1], model.initial_value(weights, sign, paths)
        loss = tf.reduce_mean(tf.square(y0 - learned))
        return Outcome(loss, tf.reduce_mean(y0), tf.reduce_mean(learned))


class InitialNetwork(LearnedY0):
    """The same loss from a random start, with a network Yinit(X0) for the parameter."""

    starts: ClassVar[tuple[str, ...]] = ("uniform",)

    name: str = "backward_network"


class BlendedY0(LearnedY0):
    """Y0 ← (1 - w) · its gradient step + w · the batch mean; w decays with the learning rate."""

    name: str = "backward_blended_y0"
    weight: Number = Field(default=0.1, ge=0, le=1)

    def after_update(
        self, model: Model, weights: Weights, outcome: Outcome, before: Weights, decay: Tensor
    ) -> Weights:
        at_mean = before["y0"] + (outcome.batch_mean - outcome.learned) / model.value_spread
        return weights | {"y0": weights["y0"] + self.weight * decay * (at_mean - weights["y0"])}
