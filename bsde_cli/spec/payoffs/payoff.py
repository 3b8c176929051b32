"""What all payoffs share."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Self

from pydantic import model_validator

from bsde_cli.fbsde.contracts.claim import Claim
from bsde_cli.spec.notices import Part
from bsde_cli.spec.payoffs.averaging import AverageStrike, Averaging
from bsde_cli.spec.payoffs.clause import Clause
from bsde_cli.spec.payoffs.exercise import ExerciseStyle, rights_of
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array, Tensor
from bsde_cli.units.calendar import Calendar
from bsde_cli.units.times import Maturity


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple)


def _refuse_unless_struck(averaging: Averaging) -> None:
    if not isinstance(averaging, AverageStrike):
        raise InputError(
            "payoff.averaging.of=strike needs payoff=call, put or straddle, with the built-in "
            "Averaging as its payoff.averaging"
        )


class Payoff(Part):
    """The terminal condition Y_T = g(X_T). Subclass with `value`.

    Fields:
        maturity: T: years, or a fraction, tenor or date as text.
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
    accrues_by_length: ClassVar[bool] = False  # whether a short period pays less

    maturity: Maturity
    exercise: ExerciseStyle = "european"

    @abstractmethod
    def value(self, x: Tensor) -> Tensor:
        """g(x), from `[asset, time, path]` to `[time, path]`."""

    def all_clauses(self) -> list[Clause]:
        """Those that the fields hold, alone or in lists."""
        items = (item for _, field in self for item in (field if _is_list(field) else [field]))
        return [*(item for item in items if isinstance(item, Clause)), *rights_of(self.exercise)]

    @cached_property
    def as_claim(self) -> Claim:
        """What the solver evaluates."""
        return Claim(formula=self.value)

    def bond_maturities(self) -> Array | None:
        """Those that it needs a model of interest rates to price."""
        return None

    def last_event_time(self) -> float:
        """When the last thing is decided, and so where the BSDE ends."""
        return self.maturity

    def last_market_time(self) -> float:
        """How far ahead the market must be known."""
        return self.maturity

    def expires_today(self, calendar: Calendar) -> bool:
        """Whether it ends on the valuation date, with nothing to pay after that."""
        is_today = calendar.years(self.maturity, "payoff.maturity") == 0
        return is_today and not self.pays_after_maturity()

    def stated_alive(self) -> bool:
        """Whether the user says that no past date has ended the contract."""
        return False

    def stated_unpaid(self) -> float | None:
        """The cash that the user says was earned, and is still to be paid."""
        return None

    def pays_after_maturity(self) -> bool:
        return False

    def struck_at(self, spots: Array) -> Self:
        """This payoff for assets that stand at `spots` today."""
        return self

    def initial_prices(self) -> Array | None:
        """The prices that it was struck at, if it measures the assets against them."""
        return None

    def alternative_knock_ins(self) -> Sequence[int]:
        """The places in `all_clauses` of knock-ins of which any one is enough."""
        return ()

    def payment_times(self, calendar: Calendar) -> tuple[Array, Array] | None:
        """Times at which payments are decided and those at which they are made, if they differ."""
        return None

    def redemption_dates(self) -> Array | None:
        """The times on which it may end, if their chances are worth reporting."""
        return None

    def never_negative(self) -> bool:
        """Whether g is known to be nowhere below zero."""
        return False

    @model_validator(mode="after")
    def _clauses_fit(self) -> Self:
        for clause in self.all_clauses():
            clause.times(self.maturity)
            if isinstance(clause, Averaging) and clause.of == "strike":
                _refuse_unless_struck(clause)
            self.refuse_exercise_with(clause, clause.memory_at_start())
        return self

    def refuse_exercise_with(self, clause: Clause, memory: tuple[float, ...]) -> None:
        if memory and rights_of(self.exercise) and clause.knocked_in(memory) is None:
            raise InputError(
                f"payoff.exercise cannot be combined with {clause.section}: there is no "
                "agreed meaning for what an early exercise would pay"
            )
