"""Features for a book, whose network corrects the sum of its trades' own hedges."""

from collections.abc import Sequence

import numpy as np

from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.fbsde.contracts.netting_set import NettingSet
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.networks.design import Design
from bsde_cli.solver.networks.features.base import (
    Features,
    HorizonFeatures,
    Moves,
    Outlook,
    spread_of,
)
from bsde_cli.solver.networks.inputs import Horizon, Inputs, Scales
from bsde_cli.solver.networks.trade_hedges import SummedHedge, TradeHedges
from bsde_cli.solver.simulation.paths import Paths
from bsde_cli.support.tensors import Array, Tensor, tf

_CORRECTION = 0.25  # The trades' own hedges are off by less than about this share.
_LEAST_SLOPE = 1e-3  # as a share of the delta that would carry an even share of the variance


class BookFeatures(Features):
    """Each asset has its state, its summed delta and its summed gamma. The pooled features are the
    times, the trades' memory, the mean state, and the value of the holdings, which decides what is
    borrowed."""

    needs_tensors = True

    def __init__(self, equation: Equation, scales: Scales, designs: Sequence[Design]) -> None:
        super().__init__(equation, scales)
        self._designs = designs
        if "volatility" in scales:  # They are not known until they are measured.
            self.hedges = TradeHedges(equation, designs, scales)

    def parameters(self, sign: float) -> dict[str, Array]:
        return {"sign": np.full((1, 1), sign)}

    def _measure_payoff(self, moves: Moves, payoff_spread: float) -> Scales:
        return {"slope": payoff_spread / (spread_of(moves.after[:, -1], (1,)) * self.dim**0.5)}

    def measure(self, paths: Paths, payoff_spread: float) -> Scales:
        scales = super().measure(paths, payoff_spread)
        hedges = TradeHedges(self.equation, self._designs, self.scales | scales)
        delta = SummedHedge(hedges, paths.start).delta[: self.dim].numpy()
        held = (delta * paths.start.x[: self.dim].numpy()).sum(0)
        slope = np.sqrt(np.mean(delta**2, (1, 2), dtype=float))
        return scales | {
            "slope": np.maximum(slope, _LEAST_SLOPE * scales["slope"]),
            "holdings_spread": np.sqrt(np.mean(held**2, dtype=float)) or np.ones(()),
        }

    def _of_horizon(self, outlook: Outlook) -> HorizonFeatures:
        own = [] if outlook.final is None else [self._standardised(self._coordinate(outlook.x))]
        return HorizonFeatures(own, [], 1.0)

    def __call__(self, point: Point) -> Inputs:
        inputs, summed = super().__call__(point), SummedHedge(self.hedges, point)
        x, delta = map(self.equation.process.traded_rows, (point.x, summed.delta))
        slope, plain = self._each("slope", x), summed.of_plain
        is_open: Tensor = tf.cast(self.hedges.book.is_open(point), x.dtype)
        further = tf.stack([delta, plain.with_volatility, slope * is_open + 0 * x])
        holdings = tf.reduce_sum(x * delta, 0) * (1 / self._scale("holdings_spread"))
        horizons = [Horizon(inputs.horizons[0].time_left, plain.with_rate, _CORRECTION * further)]
        if self.equation.process.band:  # The gammas of all trades then need correcting.
            horizons.append(Horizon(inputs.horizons[-1].time_left, further[-1]))
        return inputs._replace(
            own=[
                *inputs.own,
                *(tf.tanh(each / slope / 2) * 2 for each in (delta, plain.with_rate)),
            ],
            pooled=[*inputs.pooled, holdings, tf.reduce_mean(inputs.own[0], 0)],
            horizons=horizons,
            of_trades=summed,
        )


def features_of(equation: Equation, design: Design, scales: Scales) -> Features:
    """Those of the recipe, unless the payoff is a book."""
    if isinstance(equation.contract, NettingSet):
        return BookFeatures(equation, scales, design.trades)
    return design.techniques.features(equation, scales)
