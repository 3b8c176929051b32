"""What a user's generator must define, and what a subclass of a built-in one may."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

from bsde_cli.fbsde.drivers.base import Driver, Formula, GivenDriver, State
from bsde_cli.spec.notices import Part
from bsde_cli.support.subclasses import overridden
from bsde_cli.support.tensors import StepLength, Tensor


class Generator(Part, Formula):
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

    @cached_property
    def as_driver(self) -> Driver:
        """What the solver evaluates."""
        return GivenDriver(self)


class BuiltInGenerator(Generator):
    """If a subclass changes the formula, nothing is assumed of it but its rates."""

    @abstractmethod
    def _model(self) -> Driver:
        """The driver as this class defines it."""

    @cached_property
    def _own(self) -> Driver:
        return self._model()

    def value(self, state: Any, y: Tensor) -> Tensor:
        return self._own.value(state, y)

    def condense(self, state: State) -> Any:
        return self._own.condense(state)

    def implicit_change(
        self, state: Any, y_next: Tensor, gain: Tensor, dt: StepLength
    ) -> Tensor | None:
        if overridden(self, "value"):
            return None
        return self._own.implicit_change(state, y_next, gain, dt)

    @cached_property
    def as_driver(self) -> Driver:
        is_changed = overridden(self, "value", "condense", "implicit_change")
        return GivenDriver(self, self._own) if is_changed else self._own
