"""The points of a curve as it was given, for a delta in each of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bsde_cli.fbsde.curve import Curve
from bsde_cli.spec.quoted_curve import QuotedCurve
from bsde_cli.spec.rates import curve_of
from bsde_cli.support.tensors import Array
from bsde_cli.units.numbers import shown

_NUDGE = 1e-6


def by_point(given: Any, figures: Callable[[Curve], Array]) -> tuple[list[str], Array]:
    """Each point's label, and the derivative of some figures of the curve in its rate.

    A flat curve has one point. A discount factor counts by its continuous zero rate.
    """
    if not isinstance(given, tuple | QuotedCurve):
        up, down = (figures(curve_of(given + each)) for each in (_NUDGE, -_NUDGE))
        return ["flat"], np.array([(up - down) / (2 * _NUDGE)])
    curve = given if isinstance(given, QuotedCurve) else QuotedCurve(forward_rates=given)
    nodes = np.array(curve.nodes, float)

    def nudged(place: int, size: float) -> Array:
        moved = nodes.copy()
        time, figure = nodes[place]
        moved[place, 1] = figure * np.exp(-size * time) if curve.discount_factors else figure + size
        fields: dict[str, Any] = dict(curve) | {curve.kind: moved.tolist()}
        return figures(curve_of(QuotedCurve.model_construct(**fields)))

    kept = [i for i, time in enumerate(nodes[:, 0]) if time > 0 or curve.forward_rates]
    lead = "from " * bool(curve.forward_rates)
    slopes = [(nudged(i, _NUDGE) - nudged(i, -_NUDGE)) / (2 * _NUDGE) for i in kept]
    return [f"{lead}{shown(curve.nodes[i][0])}" for i in kept], np.array(slopes)
