"""A user's dynamics whose drift or diffusion depends on the solution."""

from abc import abstractmethod
from functools import cached_property

from bsde_cli.fbsde.processes.base import Process
from bsde_cli.fbsde.processes.correlation import Correlation
from bsde_cli.fbsde.processes.coupled import Coupled
from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.support.tensors import Tensor


class CoupledDynamics(Dynamics):
    """dX = μ(t, X, Y, Z) dt + σ(t, X, Y) dW. Subclass with `drift_at` and `diffusion_at`. Its
    fields are those of `Dynamics`, and your own.

    >>> from bsde_cli import CoupledDynamics
    >>> class Steered(CoupledDynamics):
    ...     def drift_at(self, t, x, y, z):
    ...         return -z
    ...     def diffusion_at(self, t, x, y):
    ...         return 1 + 0.1 * y
    >>> Steered(spot=[0, 1]).diffusion_at(0, 0, 5.0)
    1.5
    """

    @abstractmethod
    def drift_at(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor) -> Tensor:  # type: ignore[override]
        """μ, broadcastable to `[asset, time, path]`. y is `[time, path]`, and z is like x."""

    @abstractmethod
    def diffusion_at(self, t: Tensor, x: Tensor, y: Tensor) -> Tensor:  # type: ignore[override]
        """The diagonal of σ like μ, or all of it as `[asset, noise, time, path]`."""

    def factors_at_start(self) -> tuple[float]:
        return (0.0,)

    @cached_property
    def as_process(self) -> Process:
        shared = self._shared()
        shared["noise"] = Correlation(self.correlation, self.assets, self.assets)  # type: ignore[arg-type]
        return Coupled(**shared, drift=self.drift_at, diffusion=self.diffusion_at)
