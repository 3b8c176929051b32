"""No generator."""

from typing import Any

from bsde_cli.fbsde.drivers.base import Driver, NoInterest, State
from bsde_cli.spec.generators.base import BuiltInGenerator


class Zero(BuiltInGenerator):
    """f = 0: the plain expectation of the payoff under the dynamics' drift. It has no fields.

    >>> from bsde_cli import Zero
    >>> float(Zero().value((), 100.0))
    0.0
    """

    def _model(self) -> Driver:
        return NoInterest()

    def condense(self, state: State) -> Any:
        return state
