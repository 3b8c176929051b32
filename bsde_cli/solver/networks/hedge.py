"""The learned hedge delta = ∂u/∂x, its gain over a step, and that step's control variates.

Delta is a sum of basis functions of the state, whose coefficients are a network's outputs:

    delta = Σ_horizons (a basis + Σ_k a_k further_basis_k)
          + Σ_discontinuities (jump digital_delta + kink call_delta).

With one asset and one horizon the basis is a constant, and this is the network of E, Han and
Jentzen (2017). Further outputs are the coefficients of the control variates. For a book, all this
is added to the sum of its trades' own hedges.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bsde_cli.fbsde.contracts.contract import Point
from bsde_cli.fbsde.equation import Equation
from bsde_cli.solver.networks.design import Design
from bsde_cli.solver.networks.discontinuity_variate import DigitalAndCall, discontinuity_variate
from bsde_cli.solver.networks.factors import factors_of
from bsde_cli.solver.networks.far_hedge import FarHedge
from bsde_cli.solver.networks.gamma_variate import GammaTerms, gamma_variate
from bsde_cli.solver.networks.inputs import Discontinuity, Inputs, Scales
from bsde_cli.solver.networks.layers import Dense, Symmetric, Weights
from bsde_cli.support.tensors import (
    StepLength,
    Tensor,
    per_asset,
    tf,
)

_GAMMA_OUTPUTS = ("diagonal", "rank_one", "third_order")

# An output's kind, and the index of the horizon or discontinuity that it belongs to.
OutputName = tuple[str, int]


class Holdings(NamedTuple):
    """All that the networks fix before a step."""

    delta: Tensor  # to each asset and then each factor
    gamma_terms: list[GammaTerms]
    discontinuity_terms: list[DigitalAndCall]
    control_of_trades: Callable[[StepLength, Tensor], Tensor] | None = None  # of a book


class Hedge:
    def __init__(self, equation: Equation, design: Design, scales: Scales, example: Inputs) -> None:
        self._equation, self._techniques = equation, design.techniques
        self._jump_size, self._kink_size = (
            float(np.max(scales[n])) for n in ("value_spread", "slope")
        )
        self._factors = factors_of(equation.process, scales)
        self._far = FarHedge(equation, scales) if "far_price" in scales else None
        self.output_names = list(self._output_names(example))
        count, hidden, activation = len(self.output_names), design.hidden, design.activation
        per_step = design.network == "per_step"
        banks = np.arange(design.grid.steps) if per_step else design.stage_of_step
        self._network: Dense | Symmetric
        if design.network == "symmetric":
            traits = scales["traits"]
            self._network = Symmetric("strategy", example, hidden, count, banks, activation, traits)
        else:
            pooled = design.network == "pooled"
            shape = (count, 1 if pooled else equation.process.assets)
            self._network = Dense(
                "strategy", example, hidden, shape, banks, activation, pooled, design.own_layers
            )
        self._factor_networks = self._factors.networks(example, banks, activation)
        self.networks = [self._network, *self._factor_networks]

    def _output_names(self, example: Inputs) -> Iterator[OutputName]:
        """In the order of the last layer's rows, on which saved weights depend."""
        horizons = range(len(example.horizons))
        kinds = ("delta", *_GAMMA_OUTPUTS) if self._techniques.gamma_variate else ("delta",)
        yield from ((kind, i) for i in horizons for kind in kinds)
        for i, horizon in enumerate(example.horizons):
            if horizon.further_bases is not None:
                yield from ((f"basis_{k}", i) for k in range(horizon.further_bases.shape[0]))
        for i in range(len(example.discontinuities)):
            yield from (("jump", i), ("kink", i))
        yield from (("factor", i) for i in horizons if self._factors.outputs_a_horizon)

    def __call__(self, weights: Weights, steps: Tensor, t: Tensor, inputs: Inputs) -> Holdings:
        """`steps` has each time's index on the networks' grid, or is None for the whole grid."""
        rows = tf.unstack(self._network(weights, steps, inputs))
        outputs = dict(zip(self.output_names, rows, strict=True))
        if "pi0" in weights:  # With a fixed start, the delta at time 0 has a parameter of its own.
            outputs["delta", 0] = outputs["delta", 0] + tf.where(t == 0, weights["pi0"], 0 * t)
        parts, gamma_terms, discontinuity_terms = [], [], []
        if self._far:
            w = self._far.share_learned(inputs.x)
            outputs = {name: w * row for name, row in outputs.items()}
            parts.append((1 - w) * self._far.limit(t, inputs.x))
        for i, (time_left, basis, further) in enumerate(inputs.horizons):
            parts.append(outputs["delta", i] * basis)
            if further is not None:
                coefficients = [outputs[f"basis_{k}", i] for k in range(further.shape[0])]
                parts.append(tf.reduce_sum(tf.stack(coefficients) * further, 0))
            if self._techniques.gamma_variate:
                coefficients = [outputs[kind, i] for kind in _GAMMA_OUTPUTS]
                gamma_terms.append(GammaTerms(time_left, basis, *coefficients))
        for i, each in enumerate(inputs.discontinuities):
            jump, kink = self._jump_and_kink(outputs, i, each)
            parts.append(jump * each.digital_delta + kink * each.call_delta)
            sizes = jump * each.relevance, kink * each.relevance * each.width
            discontinuity_terms.append(DigitalAndCall(each.level, each.time_left, *sizes))
        delta = sum(parts[1:], parts[0])
        of_factors = [row for (kind, _), row in outputs.items() if kind == "factor"]
        networks = self._factor_networks
        if blocks := self._factors.sensitivities(weights, steps, inputs, networks, of_factors):
            delta = tf.concat([delta, *blocks], 0)
        if (summed := inputs.of_trades) is None:
            return Holdings(delta, gamma_terms, discontinuity_terms)
        sign = tf.stop_gradient(weights["sign"])  # The weights are for this times the book.
        delta += sign * summed.delta
        return Holdings(delta, gamma_terms, [], lambda dt, dw: sign * summed.control(dt, dw))

    def _jump_and_kink(
        self, outputs: Mapping[OutputName, Tensor], i: int, discontinuity: Discontinuity
    ) -> tuple[Tensor, Tensor]:
        """How much the value and its slope change at the level, on its date."""
        jump = outputs["jump", i] * self._jump_size
        kink = outputs["kink", i] * self._kink_size
        if discontinuity.relevance.shape[0] == 1:  # All assets share one underlying.
            return tf.reduce_mean(jump, 0), tf.reduce_mean(kink, 0)
        return jump, kink

    def gain(self, held: Holdings, dt: StepLength, excess: Tensor) -> Tensor:
        """delta · `excess`, as `[time, path]`, where `excess` is ΔX less its drift.

        Under the Euler scheme this is Z · ΔW. Under any scheme, the assets' part can be traded.
        """
        return tf.reduce_sum(held.delta * self.reinvested(excess, dt), 0)

    def reinvested(self, amounts: Tensor, dt: StepLength) -> Tensor:
        """From amounts for each unit held as a step begins to those at its end. A holding grows by
        its dividends within the step, so a delta learned on long steps suits short ones."""
        if not self._techniques.reinvests_dividends:
            return amounts
        yields = self._equation.process.yields.typical
        return amounts * tf.exp(per_asset(yields, amounts) * dt)

    def control(self, held: Holdings, start: Point, dt: StepLength, dw: Tensor) -> Tensor:
        """The sum of a step's control variates, as `[time, path]`.

        It has mean zero and is uncorrelated with dw, so it changes neither the price nor the best
        delta (Glasserman 2004, section 4.1). It cannot be traded.
        """
        equation, (t, x, _), total = self._equation, start, tf.zeros_like(dw[0])
        if held.discontinuity_terms:
            total += discontinuity_variate(equation, held.discontinuity_terms, t, dt, x, dw)
        if held.control_of_trades:
            total += held.control_of_trades(dt, dw)
        if held.gamma_terms:
            total += gamma_variate(equation.process, held.gamma_terms, t, dt, x, dw)
        return total
