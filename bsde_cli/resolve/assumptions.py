"""The numbers of the contract and the market that the user did not give.

Some defaults are neutral, such as no dividend. Others are only examples, such as a volatility of
20%, and a job on real data takes none of those.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bsde_cli.fbsde.contracts.leg import Leg
from bsde_cli.inputs.notes import FileNotes
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.spec.dynamics.diffusion import Diffusion
from bsde_cli.spec.dynamics.rate_model import RateModel
from bsde_cli.spec.dynamics.uncertain_volatility import UncertainVolatility
from bsde_cli.support.checked import Checked, plain
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import refuse_doubtful, volatility_unit

# Their classes have defaults, which are examples all the same.
_EXAMPLES = ("dynamics.correlation", "dynamics.elasticity")
# They have no neutral value, but follow from the rest of the job or from a market's convention.
_IMPLIED = ("dynamics.drift", "dynamics.period", "payoff.period", "payoff.initial_levels")
_FILLED_IN = ("dynamics.dim", "dynamics.tenor_dates", "dynamics.step_ends", "generator.horizon")

ON_REAL_DATA = "a job on real data takes no number that is only an example"


def is_a_figure(value: Any) -> bool:
    """A number or a leg, or a list of those."""
    if isinstance(value, list | tuple):
        return bool(value) and all(map(is_a_figure, value))
    return isinstance(value, int | float | Leg) and not isinstance(value, bool)


def is_an_example(kind: type[Checked], key: str, value: Any) -> bool:
    """Whether a default `value` is more than what the class itself takes for a key left out."""
    field = kind.model_fields.get(key.partition(".")[2])
    if field is None or value in (None, []) or key in (*_IMPLIED, *_FILLED_IN):
        return False
    return key in _EXAMPLES or (field.default != value and not isinstance(value, str | dict))


def applies(key: str, dynamics: Dynamics) -> bool:
    if key in ("dynamics.spot", "dynamics.correlation") and isinstance(dynamics, RateModel):
        return False
    if key == "dynamics.correlation" and getattr(dynamics, "correlation_low", None) is not None:
        return False
    return key not in _FILLED_IN and (key != "dynamics.correlation" or dynamics.assets > 1)


def refuse_examples(keys: Iterable[str], reason: str) -> None:
    if not (missing := list(keys)):
        return
    hint = " At one rate, use generator=linear." * ("generator.borrowing_rate" in missing)
    raise InputError(f"{reason}. Give {', '.join(missing)}.{hint}")


def left_out(parts: Iterable[Checked]) -> Iterator[str]:
    """The dotted keys that the parts' constructors were not given."""
    for part in parts:
        names = (name for name in type(part).model_fields if name not in part.model_fields_set)
        yield from (f"{part.section}.{name}" for name in names)


def _was_read(value: Any) -> bool:
    """Whether a part, or a curve in one, came from a file."""
    if isinstance(value, FileNotes):
        return bool(value.remarks)
    if isinstance(value, Checked):
        return "table" in value.model_fields_set or any(_was_read(each) for _, each in value)
    return False


def _is_on_real_data(problem: Problem) -> bool:
    dynamics = problem.dynamics
    is_real = problem.valuation_date or dynamics.asset_names() or problem.fit
    return bool(is_real) or any(map(_was_read, (dynamics, problem.generator, problem.payoff)))


def refuse_doubtful_volatility(problem: Problem) -> None:
    """An experiment may mean 250% by 2.5. On real data, that may as well be 2.5%."""
    dynamics, fit = problem.dynamics, problem.fit
    is_typed = isinstance(dynamics, Diffusion) and not (fit and "volatility" in fit.fields)
    is_a_band = isinstance(dynamics, UncertainVolatility)
    keys = ["volatility"] * is_typed + ["volatility_low", "volatility_high"] * is_a_band
    for key in keys if dynamics.positive and _is_on_real_data(problem) else ():
        try:
            refuse_doubtful(getattr(dynamics, key), volatility_unit)
        except ValueError as error:
            raise InputError(f"dynamics.{key}: {error}") from None


def refuse_examples_in(problem: Problem) -> None:
    """In Python, only a default of a class can be an example."""
    dynamics = problem.dynamics
    if _is_on_real_data(problem):
        keys = (e for e in left_out([dynamics]) if e in _EXAMPLES and applies(e, dynamics))
        refuse_examples(keys, ON_REAL_DATA)


def assumed_values(problem: Problem, keys: Iterable[str]) -> dict[str, Any]:
    """Those of the keys that hold numbers which the problem uses, with the numbers."""
    found, dynamics = {}, problem.dynamics
    for key in keys:
        section, _, name = key.partition(".")
        value = getattr(getattr(problem, section, None), name, None)
        if applies(key, dynamics) and (is_a_figure(value) or (value and name == "period")):
            found[key] = plain(value)
    fit = problem.fit
    if fit and "dividend" in fit.fields and not np.any(problem.equation.process.yields.typical):
        found["dynamics.dividend"] = 0.0
    return found
