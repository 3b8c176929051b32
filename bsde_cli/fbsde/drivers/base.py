"""What the solver asks of any driver."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.drivers.accounts import Accounts
from bsde_cli.support.tensors import StepLength, Tensor, tf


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


class Formula(ABC):
    """f in -dY = f(t, X, Y, Z) dt - Z · dW."""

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


class Choice(NamedTuple):
    """Between lending and borrowing."""

    # The signs of the sides for which f is the largest of its choices, so that any one policy
    # bounds the price.
    convex_for: tuple[int, ...] = (1, -1)


class Driver(Formula):
    # Whether Y is a discounted expectation, once any choice between rates is made.
    only_discounts = True
    choice: Choice | None = None
    accounts: Accounts | None = None  # if Y is the value of a traded portfolio
    spreads: tuple[Curve, Curve] | None = None  # if Y earns or costs the short rate plus these

    def at_one_rate(self) -> Driver | None:
        """That under which every account pays the lending rate, if there is such a rate."""
        return self

    @property
    def is_tradable(self) -> bool:
        """Whether f is the interest on `accounts` and nothing else, as the back-test and rho
        assume."""
        return self.accounts is not None and self.only_discounts

    @property
    def is_linear(self) -> bool:
        return self.only_discounts and self.choice is None

    def is_convex_for(self, sign: float) -> bool:
        return self.choice is not None and sign in self.choice.convex_for


class NoInterest(Driver):
    """f = 0."""

    def condense(self, state: State) -> Any:
        return ()

    def value(self, state: Any, y: Tensor) -> Tensor:
        return tf.zeros_like(y)

    def implicit_change(
        self, state: Any, y_next: Tensor, gain: Tensor, dt: StepLength
    ) -> Tensor | None:
        return -gain


class GivenDriver(Driver):
    """That of any formula, which may be a variation on a built-in driver."""

    only_discounts = False

    def __init__(self, formula: Formula, built_in: Driver | None = None) -> None:
        self._formula, self._built_in = formula, built_in
        self.accounts = built_in.accounts if built_in else None

    def at_one_rate(self) -> Driver | None:
        return self._built_in.at_one_rate() if self._built_in else None

    def value(self, state: Any, y: Tensor) -> Tensor:
        return self._formula.value(state, y)

    def condense(self, state: State) -> Any:
        return self._formula.condense(state)

    def implicit_change(
        self, state: Any, y_next: Tensor, gain: Tensor, dt: StepLength
    ) -> Tensor | None:
        return self._formula.implicit_change(state, y_next, gain, dt)
