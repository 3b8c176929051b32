"""What the solver asks of any payoff."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from bsde_cli.inputs.numbers import Number
from bsde_cli.problem.contracts.clause import Clause
from bsde_cli.problem.contracts.exercise import ExerciseStyle, rights_of
from bsde_cli.problem.contracts.leg import Leg
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Tensor, tf

Underlying = Literal["max", "min", "mean", "geometric_mean"]


class Payoff(Checked):
    """The terminal condition Y_T = g(X_T). Subclass with `value`.

    Fields:
        maturity: T, in years.
        exercise: `european`, `american`, a count of equally spaced dates that end at maturity,
            or a list of times. The holder takes g(X_t) on one of them, or else at maturity.

    >>> import tensorflow as tf
    >>> from bsde_cli import Payoff
    >>> class Exchange(Payoff):
    ...     def value(self, x):
    ...         return tf.nn.relu(x[0] - x[1])
    >>> Exchange(maturity=1).value(tf.constant([[[110.0]], [[100.0]]])).numpy().item()
    10.0
    """

    section: ClassVar[str] = "payoff"

    maturity: Number = Field(gt=0, le=100)
    exercise: ExerciseStyle = "european"

    @abstractmethod
    def value(self, x: Tensor) -> Tensor:
        """g(x), from `[asset, time, path]` to `[time, path]`."""

    # These names are longer than they need be, to leave the short ones to users' fields.

    def all_clauses(self) -> list[Clause]:
        held = [field for _, field in self if isinstance(field, Clause)]
        return [*held, *rights_of(self.exercise)]

    def all_legs(self) -> Sequence[Leg]:
        """The legs that g is the sum of, where it is one."""
        return ()

    def pooled_by(self) -> Underlying | None:
        """How the assets make the legs' underlying."""
        return None

    def never_negative(self) -> bool:
        """Whether g is known to be nowhere below zero."""
        return False

    def underlying_level(self, x: Tensor) -> Tensor:
        """The one number that clauses watch and plots show."""
        return tf.reduce_mean(x, 0)

    @model_validator(mode="after")
    def _clauses_fit(self) -> Self:
        for clause in self.all_clauses():
            clause.times(self.maturity)
            if clause.memory_at_start() and rights_of(self.exercise):
                raise InputError(
                    f"payoff.exercise cannot be combined with this {clause.section or 'clause'}, "
                    "whose payment depends on earlier dates"
                )
        return self
