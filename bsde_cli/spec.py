"""A job as plain data, in the shape of the configuration, and back."""

import importlib
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, TypeVar

import numpy as np

from bsde_cli.checked import Checked
from bsde_cli.errors import InputError
from bsde_cli.problem.dynamics import Dynamics
from bsde_cli.problem.generators import Generator
from bsde_cli.problem.payoffs import Payoff
from bsde_cli.problem.problem import Problem, UniformStart
from bsde_cli.solver.plan import Plan, make_plan
from bsde_cli.solver.settings import Settings
from bsde_cli.tensors import tensorflow_quieted

Spec = dict[str, Any]
Part = TypeVar("Part", bound=Checked)

_PROBLEM_KEYS = ("dynamics", "payoff", "generator", "start")


def describe(problem: Problem, plan: Plan) -> Spec:
    parts = (problem.dynamics, problem.payoff, problem.generator)
    start = {"kind": "uniform", **problem.start.plain()} if problem.start else {"kind": "fixed"}
    described = {part.section: {"_target_": _target(part), **part.plain()} for part in parts}
    return {**described, "start": start, **plan.plain()}


def build(
    spec: Mapping[str, Any], usual_range: Mapping[str, Any] | None = None
) -> tuple[Problem, Plan]:
    """`usual_range` holds a preset's `low` and `high`, for the `spot` that it names."""
    settings = Settings(**{key: value for key, value in spec.items() if key not in _PROBLEM_KEYS})
    dynamics = _instantiate(spec, Dynamics)  # type: ignore[type-abstract]
    problem = Problem(
        dynamics=dynamics,
        payoff=_instantiate(spec, Payoff),  # type: ignore[type-abstract]
        generator=_instantiate(spec, Generator),  # type: ignore[type-abstract]
        start=_start(spec.get("start"), dynamics, settings, usual_range or {}),
    )
    return problem, make_plan(problem, settings)


def differences(one: Any, other: Any, key: str = "") -> list[str]:
    """The dotted keys at which two specs differ."""
    if not (isinstance(one, Mapping) and isinstance(other, Mapping)):
        return [] if one == other else [key]
    return [
        found
        for name in {**one, **other}
        for found in differences(one.get(name), other.get(name), f"{key}.{name}".lstrip("."))
    ]


def _target(part: Checked) -> str:
    """Built-in classes go by their public names, which outlive any move between modules."""
    kind = type(part)
    module = "bsde_cli" if kind.__module__.startswith("bsde_cli.problem.") else kind.__module__
    return f"{module}.{kind.__qualname__}"


def _instantiate(spec: Mapping[str, Any], base: type[Part]) -> Part:
    section = spec.get(base.section)
    if not isinstance(section, Mapping) or not isinstance(section.get("_target_"), str):
        raise InputError(f"{base.section}._target_ must name a class")
    fields = dict(section)
    target = fields.pop("_target_")
    module, _, name = target.rpartition(".")
    try:
        with nullcontext() if module in sys.modules else tensorflow_quieted():
            kind = getattr(importlib.import_module(module), name)
    except Exception as error:  # the user's module may fail in any way
        raise InputError(
            f"{base.section}._target_: cannot import {target} ({error}). "
            "Its module must be in the working directory, in --config-dir or on PYTHONPATH."
        ) from None
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise InputError(f"{base.section}._target_: {target} is not a bsde_cli.{base.__name__}")
    if missing := sorted(kind.__abstractmethods__):
        raise InputError(f"{base.section}._target_: {target} must define {', '.join(missing)}")
    return kind(**fields)


def _start(
    section: Any, dynamics: Dynamics, settings: Settings, usual_range: Mapping[str, Any]
) -> UniformStart | None:
    if not isinstance(section, Mapping):
        raise InputError("start must be fixed or uniform")
    given = {key: value for key, value in section.items() if value is not None}
    starts = settings.method.starts
    usual = "fixed" if settings.precision == "high" and "fixed" in starts else starts[0]
    kind = given.pop("kind", None) or ("uniform" if given else usual)
    if kind not in ("fixed", "uniform"):
        raise InputError(f"start.kind: must be fixed or uniform (got {kind!r})")
    if kind == "fixed":
        if given:
            raise InputError(f"start.{next(iter(given))} does not apply to start=fixed")
        return None
    spot = np.asarray(dynamics.spot)
    if usual_range.get("low") and np.all(spot == usual_range["spot"]):
        given = {"low": usual_range["low"], "high": usual_range["high"], **given}
    elif np.all(spot > 0):
        given = {"low": (0.5 * spot).tolist(), "high": (1.5 * spot).tolist(), **given}
    return UniformStart(**given)
