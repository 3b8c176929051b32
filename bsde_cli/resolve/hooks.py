"""Which methods a user's class may override.

The estimators rely on how the other methods agree with each other. A step with jumps, for one,
would leave the hedge's gain with a mean that is not zero, and the price wrong with a small error.
"""

from collections.abc import Iterator
from functools import cached_property
from inspect import get_annotations, isfunction
from types import FunctionType

from bsde_cli.fbsde.processes.base import Process
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.spec.dynamics.coupled import CoupledDynamics
from bsde_cli.spec.generators.base import Generator
from bsde_cli.spec.payoffs.clause import Clause
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.subclasses import is_our_class

_DOCUMENTED: dict[type[Checked], tuple[str, ...]] = {
    CoupledDynamics: ("drift_at", "diffusion_at", "market_dates"),
    Dynamics: (
        *("drift_at", "diffusion_at", "market_dates", "factors_at_start", "volatility_of_each"),
        *("short_rate_over", "bond_prices_at", "usual_time_steps", "factor_model"),
    ),
    Payoff: ("value",),
    Generator: ("value", "condense", "implicit_change"),
    Clause: (
        *("memory_at_start", "memory_from", "event", "remember", "final_level", "final_payment"),
        *("jump_levels", "watched_level"),
    ),
}
# A `Dynamics` that defined one of these would be stepped without it.
_OF_THE_SCHEME = {
    name for name, member in vars(Process).items() if isfunction(member) and name[0] != "_"
}


def _overridden(kind: type) -> Iterator[str]:
    """The methods of our parts that the user's classes define again, or hide by a field."""
    ours = [each for each in kind.__mro__ if is_our_class(each)]
    methods = {
        name
        for each in ours
        if each is not Checked
        for name, member in vars(each).items()
        if isinstance(member, FunctionType | property | cached_property)
        and not name.startswith(("__", "model_"))
    }
    for own in kind.__mro__[: kind.__mro__.index(ours[0])]:
        yield from (
            e for e, member in vars(own).items() if e in _OF_THE_SCHEME and callable(member)
        )
        yield from (name for name in (*vars(own), *get_annotations(own)) if name in methods)


def refuse_undocumented_overrides(problem: Problem) -> None:
    for part in problem.parts():
        for base, allowed in _DOCUMENTED.items():
            names = _overridden(type(part)) if isinstance(part, base) else ()
            if name := next((each for each in names if each not in allowed), None):
                raise InputError(
                    f"{part.section}: {type(part).__name__} overrides {name}, which could make the "
                    f"price wrong without a sign. It may define {', '.join(allowed)}."
                )
