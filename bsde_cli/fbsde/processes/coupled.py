"""dX = μ(t, X, Y, Z) dt + σ(t, X, Y) dW. The control is one row, which holds Y.

The paths take the drift at Z = 0. The rest of it goes into the driver, where Girsanov's theorem
treats it like any dependence of f on Y and Z.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bsde_cli.fbsde.drivers.base import Driver, State
from bsde_cli.fbsde.processes.base import GivenProcess, Process
from bsde_cli.fbsde.processes.controlled import Controlled
from bsde_cli.support.tensors import Tensor, tf


@dataclass(frozen=True, kw_only=True, eq=False)
class Coupled(Controlled):
    drift: Callable[[Tensor, Tensor, Tensor, Tensor], Tensor]  # of t, x, y and z
    diffusion: Callable[[Tensor, Tensor, Tensor], Tensor]  # of t, x and y

    @property
    def coupling(self) -> Coupled:
        return self

    def _under(self, control: Tensor) -> Process:
        return GivenProcess(
            **self._of_the_assets(),
            noise=self.noise,
            drift=lambda t, x: self.drift(t, x, control[0], tf.zeros_like(x)),
            diffusion=lambda t, x: self.diffusion(t, x, control[0]),
            usual_steps=self.usual_time_steps,
        )

    def feedback(self, t: Tensor, x: Tensor, dw: Tensor, change: Tensor) -> Tensor:
        """κ Δt, where κ = ½ ∂(σσᵀ)/∂y : Γ is what a higher Y adds to u's equation through σ.

        `change` is that of delta over the step. It is Γ σ ΔW to first order, so its product with
        ∂σ/∂y ΔW has the mean κ Δt.
        """
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(x)
            product = tf.stop_gradient(change) * self.shock(t, x, dw)
        return tape.gradient(product, x, unconnected_gradients="zero")[-1]


class WithCoupledDrift(Driver):
    """f + (μ(t, x, y, z) - the paths' drift) · delta, with z = σ(t, x, y)ᵀ delta."""

    only_discounts = False

    def __init__(self, driver: Driver, process: Coupled) -> None:
        self._driver, self._process = driver, process

    def value(self, state: State, y: Tensor) -> Tensor:
        t, x, delta, sign = state.t, state.x, state.delta, state.sign
        y += tf.zeros_like(x[0])
        z = self._process.exposure(t, tf.concat([x, (sign * y)[None]], 0), delta)
        mu = self._process.drift(t, x, sign * y, sign * z) + tf.zeros_like(x)
        own = self._driver.condense(state._replace(z=z, carry=mu, factors=()))
        return self._driver.value(own, y) + tf.reduce_sum((mu - state.carry) * delta, 0)
