"""How to solve, as the user states it. None stands for a default that suits the problem."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from bsde_cli.checked import Checked, Integer, Number, suggestion
from bsde_cli.errors import InputError
from bsde_cli.solver.methods import METHODS
from bsde_cli.solver.methods.base import Method
from bsde_cli.solver.methods.batch_variance import BatchVariance

MAX_TIME_STEPS = 10_000
MAX_BATCH_SIZE = 2**20
MAX_BATCHES = 10**7

NetworkKind = Literal["shared", "per_step", "symmetric"]


class Network(Checked):
    section: ClassVar[str] = "network"

    kind: NetworkKind | None = None
    hidden: Sequence[Annotated[Integer, Field(ge=1, le=8192)]] | None = Field(
        default=None, min_length=1
    )
    activation: Literal["elu", "relu", "tanh"] = "elu"


class Training(Checked):
    section: ClassVar[str] = "training"

    batches: Integer | None = Field(default=None, ge=1, le=MAX_BATCHES)
    batch_size: Integer | None = Field(default=None, ge=2, le=MAX_BATCH_SIZE)
    learning_rate: Number = Field(default=0.01, gt=0)


class Evaluation(Checked):
    section: ClassVar[str] = "evaluation"

    paths: Integer | None = Field(default=None, ge=256, le=2**32)
    tolerance: Number | None = Field(default=None, gt=0)


def _method(given: Any) -> Any:
    if not isinstance(given, str | Mapping):
        return given
    fields = {"name": given} if isinstance(given, str) else given
    if (name := fields.get("name")) not in list(METHODS):
        raise InputError(f"method: unknown '{name}'; {suggestion(str(name), list(METHODS))}")
    return METHODS[name](**fields)


class Settings(Checked):
    method: Annotated[Method, BeforeValidator(_method)] = BatchVariance()
    step: Literal["exact", "taylor"] | None = None
    side: Literal["upper", "lower", "both"] | None = None
    precision: Literal["standard", "high"] = "standard"
    time_steps: Integer | None = Field(default=None, ge=2, le=MAX_TIME_STEPS)
    seed: Integer = Field(default=0, ge=0, lt=2**63)
    dtype: Literal["float32", "float64"] = "float32"
    network: Annotated[
        Network, BeforeValidator(lambda given: {"kind": given} if isinstance(given, str) else given)
    ] = Network()
    training: Training = Training()
    evaluation: Evaluation = Evaluation()
