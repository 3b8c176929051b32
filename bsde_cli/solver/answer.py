"""All that the solver found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from bsde_cli.solver.model.model import Model
from bsde_cli.solver.networks.layers import Weights
from bsde_cli.solver.planning.plan import Plan
from bsde_cli.solver.pricing.estimate import Estimate


class Solved(NamedTuple):
    """The value of the key `solve_for` at which one side's price is `target`, with a 95% error.

    If there is no root, or there are several, both are None and `reason` says what was found.
    """

    value: float | None
    error: float | None
    reason: str | None = None


@dataclass(frozen=True)
class Answer[AnyPlan: Plan]:
    model: Model
    plan: AnyPlan
    weights: Mapping[str, Weights]  # by side, like the estimates
    estimates: Mapping[str, Estimate]
    history: pd.DataFrame
    warnings: list[str]
    solved: Mapping[str, Solved] = field(default_factory=dict)
    # `xva` has figures by name, and `exposure` and `trades` have columns by name.
    counterparty_risk: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    doubts: Sequence[str] = ()  # those of the warnings which say that the error may not hold
