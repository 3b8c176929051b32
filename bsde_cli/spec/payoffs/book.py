"""A netting set of trades, as a payoff."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from bsde_cli.inputs.notes import FileNotes
from bsde_cli.inputs.source import GivenFile, names_a_file
from bsde_cli.inputs.trades import LIMITS
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.spec.payoffs.trade import KEY, Trade, as_trade, naming_the_trade
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Tensor, tf


def _as_trades(given: object) -> Any:
    if names_a_file(given):
        return given
    if not isinstance(given, list | tuple) or not given:
        raise InputError(f"{KEY}: must be a file, or a list such as [{{name:A,type:call,...}}]")
    if len(given) > LIMITS.rows:
        raise InputError(f"{KEY}: has more than {LIMITS.rows:,} trades, which is the limit")
    return tuple(as_trade(each, number) for number, each in enumerate(given, 1))


class Book(Payoff):
    """Pays the sum of what its trades pay. Each trade ends alone, and one with a right to exercise
    follows the rule that it has alone at one rate.

    Fields:
        trades: a CSV, workbook or YAML file, or a list of mappings. Each has `name`, `quantity`,
            `asset` or `assets`, and either `type` with that type's own keys or a `Payoff` as
            `contract`. A negative quantity is sold.
        file_notes: filled in when a file is read, and kept with a run.
        maturity, exercise: each trade has its own, so the book takes neither.

    >>> from bsde_cli import Book, Put
    >>> bought = {"name": "A", "type": "call", "strike": 100, "maturity": "1Y"}
    >>> sold = {"name": "B", "contract": Put(strike=90, maturity=0.5), "quantity": -2}
    >>> [(trade.name, trade.quantity) for trade in Book(trades=[bought, sold]).trades]
    [('A', 1.0), ('B', -2.0)]
    """

    maturity: None = None  # type: ignore[assignment]
    trades: Annotated[Sequence[Any] | GivenFile, PlainValidator(_as_trades)]
    file_notes: FileNotes = FileNotes()

    @model_validator(mode="before")
    @classmethod
    def _has_no_terms(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for key, unset in (("maturity", None), ("exercise", "european")):
            if given.get(key, unset) != unset:
                raise InputError(f"payoff.{key} does not apply to a book; each trade has its own")
        return given

    @model_validator(mode="after")
    def _trades_fit(self) -> Self:
        names = set()
        for trade in self.all_trades():
            with naming_the_trade(trade.name, trade.line):
                if trade.name in names:
                    raise InputError("an earlier trade has the same name")
                if isinstance(trade.contract, Book):
                    raise InputError("a book cannot hold a book; list its trades")
            names.add(trade.name)
        return self

    def all_trades(self) -> Sequence[Trade]:
        return self.trades if isinstance(self.trades, tuple) else ()

    def last_event_time(self) -> float:
        return float(np.nanmax([trade.contract.last_event_time() for trade in self.all_trades()]))

    def value(self, x: Tensor) -> Tensor:
        """Every trade has paid on its own dates, so nothing is left for the end."""
        return tf.zeros_like(x[0])
