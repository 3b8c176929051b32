"""What each step of a path takes from the networks, where the process depends on the solution."""

from collections.abc import Callable

from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.fbsde.equation import Equation
from bsde_cli.fbsde.processes.band import FEW_ASSETS, Band
from bsde_cli.solver.model.gammas import Slopes, of_a_matrix, of_two_halves, whole_matrix
from bsde_cli.solver.networks.features.base import Features
from bsde_cli.solver.networks.hedge import Hedge
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.networks.value import Value
from bsde_cli.support.tensors import StepLength, Tensor, materialised, tf

# From the weights, the side's sign, the networks' steps, a point and Δt to the control's rows.
Control = Callable[[Weights, Tensor, Tensor, Point, StepLength], Tensor]

# In deviations of one step. On a user's payoff the hedge is rougher: a spread of two assets fell
# short by 0.07 with a bump of 0.2, and by 0.01 with 3.
_BUMP, _BUMP_FOR_A_FORMULA = 1.0, 3.0


def bumps_a_step(equation: Equation) -> int:
    """How many more times each step evaluates the hedge."""
    assets = equation.process.assets
    return 2 * (assets if assets <= FEW_ASSETS else 2) if equation.process.band else 0


class WorstCase:
    """The volatilities and correlations that are worst for the gamma of the learned hedge."""

    def __init__(self, band: Band, features: Features, hedge: Hedge) -> None:
        self.band, self._features, self._hedge = band, features, hedge
        self._bump = _BUMP_FOR_A_FORMULA if features.equation.claim.formula else _BUMP

    def slopes(self, weights: Weights, steps: Tensor, point: Point, dt: StepLength) -> Slopes:
        """By central differences over about one step's move."""
        t, state, memory = point
        x = self.band.traded_rows(state)
        size, h = self.band.middle(x) * x, self._bump * (dt / x.shape[0]) ** 0.5

        def along(directions: Tensor) -> Tensor:
            bumps = tf.unstack(tf.concat([directions, -directions], 0) * (h * size))
            moved = tf.concat([tf.concat([x + e, state[x.shape[0] :]], 0) for e in bumps], -1)
            tiled = (materialised(tf.tile(each, [1, len(bumps)])) for each in memory)
            at = Point(t, materialised(moved), tuple(tiled))
            delta = self.band.traded_rows(self._hedge(weights, steps, t, self._features(at)).delta)
            up, down = tf.split(tf.stack(tf.split(materialised(delta), len(bumps), -1)), 2)
            return materialised((up - down) * (size / (2 * h)))

        return along

    def __call__(
        self, weights: Weights, sign: Tensor, steps: Tensor, point: Point, dt: StepLength
    ) -> Tensor:
        slopes, x = self.slopes(weights, steps, point, dt), self.band.traded_rows(point.x)
        if x.shape[0] <= FEW_ASSETS:
            return self.band.worst_case(of_a_matrix(whole_matrix(slopes, x)))
        basis = self._features(point).horizons[0].basis
        return self.band.worst_case(of_two_halves(slopes, self.band.middle(x) * x * basis))


class LearnedValue:
    """That of the contract, on either side."""

    def __init__(self, features: Features, value: Value) -> None:
        self._features, self._value = features, value

    def __call__(
        self, weights: Weights, sign: Tensor, steps: Tensor, point: Point, dt: StepLength
    ) -> Tensor:
        return sign * self._value(weights, sign, steps, self._features(point))[None]
