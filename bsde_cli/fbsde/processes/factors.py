"""What a model can tell the solver about its factors, the rows of X that are not traded."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from bsde_cli.support.tensors import StepLength, Tensor, tf


class StepGradients(NamedTuple):
    """Steps of some paths, and the discounted gradient of the value along them."""

    t: Tensor
    dt: Tensor
    x: Tensor
    dw: Tensor
    drift_change: Tensor  # to the pricing measure
    at_start: Tensor  # the gradient as the step begins
    known: Tensor  # a part of the gradient at its end that does not depend on its noise
    surprise: Tensor  # the rest of that


class Factors:
    """Factors of which nothing is assumed. The networks see each as one more input.

    A model that knows more returns a subclass from `Process.factors`. Only `vega` enters a
    reported figure directly. The rest sharpens the hedge and the estimate of the error.
    """

    # Whether each asset has one factor, its variance. The networks then see `volatility_ahead`
    # beside that asset, at a cost that is linear in the assets.
    are_variances: ClassVar[bool] = False
    # Whether they are a control, which the networks set and so do not see.
    are_controls: ClassVar[bool] = False
    # Whether steps are so far from normal that even a perfect hedge leaves much variance.
    is_rough: ClassVar[bool] = False

    def rows_of(self, assets: Sequence[int], count: int, rows: int) -> Sequence[int]:
        """Those that belong to some of the `count` assets, in a state of so many `rows`."""
        return [count + i for i in assets] if self.are_variances else range(count, rows)

    def volatility_ahead(self, x: Tensor, horizon: Tensor) -> Tensor | None:
        """The root of each asset's expected mean variance over the `[time, 1]` horizon."""
        return None

    def vega(self, gradient: Tensor) -> Tensor | None:
        """Each asset's vega, from the price's gradient in the starting state, `[row, ...]`.

        None means that volatility is a parameter of σ, and not a function of the factors.
        """
        return None

    def in_parameters(self, step: StepGradients) -> Tensor | None:
        """What a step adds to the price's derivative in each of the model's parameters, as
        `[asset, parameter, time, path]`. None means that the volatility is the only one."""
        return None

    def score_share(self, x: Tensor, dt: StepLength, later: Tensor, window: Tensor) -> Tensor:
        """The weight of this step's likelihood-ratio estimate, against all later ones.

        `later` is the time from the step's end in which others can still be made. A score's
        variance is inverse to its step's length, so each step in the `window` counts by its length.
        """
        return tf.maximum(dt / (dt + later), tf.minimum(dt / window, 1))

    def away_from_degeneracy(self, x: Tensor) -> Tensor:
        """States near x at which σ is not close to zero, so that it can be inverted."""
        return x
