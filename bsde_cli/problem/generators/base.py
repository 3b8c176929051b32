"""What the solver asks of any generator."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bsde_cli.problem.generators.accounts import Accounts
from bsde_cli.support.checked import Checked
from bsde_cli.support.tensors import StepLength, Tensor


class State(NamedTuple):
    """All that a generator may depend on, apart from Y.

    Fields:
        t, dt: when each step begins, and its length, as `[time, 1]`.
        x: the assets, as `[asset, time, path]` like the rest.
        delta: ∂u/∂x.
        z: σᵀ delta.
        carry: what one unit of each asset earns a year: drift plus dividends.
        sign: 1 for the upper price. It is -1 for the lower, whose Y is minus the holder's value.
        factors: the rest of the state, as `[factor, time, path]`, if there is any.
        short_rate: over the step, as `[time, path]`, under a model of interest rates.

    >>> from bsde_cli import State
    >>> State(t=0.0, dt=0.01, x=100.0, delta=0.5, z=10.0, carry=5.0).holdings
    50.0
    """

    t: Tensor
    dt: Tensor
    x: Tensor
    delta: Tensor
    z: Tensor
    carry: Tensor
    sign: Tensor = 1.0
    factors: Tensor = ()
    short_rate: Tensor = ()

    @property
    def holdings(self) -> Tensor:
        """π, the value held in each asset."""
        return self.x * self.delta


class Generator(Checked):
    """f in -dY = f(t, X, Y, Z) dt - Z · dW. Subclass with `value`, and declare your own fields.
    `condense` and `implicit_change` only make it faster.

    >>> from bsde_cli import Generator
    >>> class Discounting(Generator):
    ...     rate: float
    ...     def value(self, state, y):
    ...         return -self.rate * y
    >>> Discounting(rate=0.05).value(None, 100.0)
    -5.0
    """

    section: ClassVar[str] = "generator"
    two_sided: ClassVar[bool] = False  # whether both sides are priced by default

    @abstractmethod
    def value(self, state: Any, y: Tensor) -> Tensor:
        """f as `[time, path]`. `state` is what `condense` returned: by default a `State`."""

    def condense(self, state: State) -> Any:
        """The work that does not depend on Y, done once, outside the loop over time."""
        return state

    def implicit_change(
        self, state: Any, y_next: Tensor, gain: Tensor, dt: StepLength
    ) -> Tensor | None:
        """y - y_next where y - f(y) dt = y_next - gain, or None if it has no closed form."""
        return None

    def funding_accounts(self) -> Accounts | None:
        """If Y is the value of a traded portfolio."""
        return None

    def needs_a_short_rate(self) -> bool:
        return False

    def input_cautions(self) -> Iterator[str]:
        """What is valid, but may not be what was meant."""
        return iter(())

    def input_remarks(self) -> Iterator[str]:
        """How the input was read, for the log."""
        return iter(())

    def only_discounts(self) -> bool:
        """Whether Y is a discounted expectation, once any choice between rates is made."""
        return False

    def chooses_rates(self) -> bool:
        """Whether there is such a choice."""
        return False

    def is_convex_for(self, sign: float) -> bool:
        """Whether f is the largest of its choices for that side, so that any one policy bounds
        the price."""
        return self.chooses_rates()

    def is_tradable(self) -> bool:
        """Whether f is the interest on `funding_accounts` and nothing else, as the back-test and
        rho assume."""
        return self.funding_accounts() is not None and self.only_discounts()

    def is_linear(self) -> bool:
        return self.only_discounts() and not self.chooses_rates()

    def mean_interest(self, maturity: float) -> float:
        if (accounts := self.funding_accounts()) is None:
            return 0.0
        curves = accounts.lending, accounts.borrowing
        return float(np.mean([curve.integral(maturity) / maturity for curve in curves]))
