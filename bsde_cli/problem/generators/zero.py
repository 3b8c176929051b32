"""No generator."""

from typing import Any

from bsde_cli.problem.generators.base import Generator, State
from bsde_cli.support.shortcuts import derived_from
from bsde_cli.support.tensors import StepLength, Tensor, tf


class Zero(Generator):
    """f = 0: the plain expectation of the payoff under the dynamics' drift. It has no fields.

    >>> from bsde_cli import Zero
    >>> float(Zero().value((), 100.0))
    0.0
    """

    @derived_from("value")
    def condense(self, state: State) -> Any:
        return ()

    def value(self, state: Any, y: Tensor) -> Tensor:
        return tf.zeros_like(y)

    @derived_from("value")
    def implicit_change(
        self, state: Any, y_next: Tensor, gain: Tensor, dt: StepLength
    ) -> Tensor | None:
        return -gain

    @derived_from("value", "implicit_change")
    def only_discounts(self) -> bool:
        return True
