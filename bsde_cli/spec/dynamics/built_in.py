"""Dynamics with a scheme of their own, and what a user's subclass does to that scheme."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from bsde_cli.fbsde.processes.base import Process
from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.support.errors import InputError
from bsde_cli.support.subclasses import overridden
from bsde_cli.support.tensors import Array, Tensor

# A model's own scheme follows from these. Its drift may be any.
_PREMISES = (
    *("diffusion_at", "volatility_of_each", "factors_at_start", "factor_model"),
    *("short_rate_over", "bond_prices_at", "usual_time_steps"),
)


class BuiltIn(Dynamics):
    # Whether Euler's scheme can stand in where a subclass changes a premise.
    falls_back_on_euler: ClassVar[bool] = True

    @abstractmethod
    def _model(self) -> Process:
        """The process as this class defines it."""

    @abstractmethod
    def _volatility(self) -> Array:
        """`volatility_of_each`, for that process."""

    @cached_property
    def _own(self) -> Process:
        return self._model()

    def drift_at(self, t: Tensor, x: Tensor) -> Tensor:
        return self._own.drift_at(t, x)

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        return self._own.diffusion_at(t, x)

    def volatility_of_each(self) -> Array | None:
        return None if overridden(self, "diffusion_at") else self._volatility()

    @cached_property
    def as_process(self) -> Process:
        if not (changed := overridden(self, *_PREMISES)):
            is_own = not overridden(self, "drift_at")
            return (
                self._own
                if is_own
                else replace(self._own, user_drift=self.drift_at, is_exact=False)
            )
        if not self.falls_back_on_euler:
            raise InputError(
                f"dynamics: {type(self).__name__} overrides {changed[0]}, which the model's scheme "
                "cannot follow. Set its fields instead, or subclass Dynamics."
            )
        return super().as_process
