"""A user's clauses, which run as they are on the simulated paths."""

import numpy as np

from bsde_cli.fbsde.contracts.action import Moment
from bsde_cli.reference.simulation.cash_flows import CashFlows
from bsde_cli.reference.simulation.path import Day, Path
from bsde_cli.reference.simulation.underlying import BridgeCrossings, Underlying
from bsde_cli.resolve.problem import Problem
from bsde_cli.spec.payoffs.clause import Clause, barrier_of
from bsde_cli.spec.payoffs.pooled import Pooled
from bsde_cli.support.tensors import Array, Tensor, load_tensorflow

_FIRST_STREAM = 100  # The contract's own barriers have the streams below.


def _row(value: Tensor, count: int) -> Array:
    return np.broadcast_to(np.asarray(value, float).ravel(), count)


class _Running:
    def __init__(self, clause: Clause, memory: tuple[float, ...], maturity: float) -> None:
        self.clause, self.dates = clause, clause.times(maturity)
        self.memory = [np.asarray(each) for each in memory]
        self.crossings: BridgeCrossings | None = None


class OwnClauses:
    """Their past is that of `Problem.history`."""

    def __init__(self, problem: Problem, underlying: Underlying, path: Path) -> None:
        payoff, self._underlying, self._count = problem.payoff, underlying, path.size
        assert isinstance(payoff, Pooled)
        pairs = zip(payoff.all_clauses(), problem.history.memories, strict=True)
        memories = {id(clause): memory for clause, memory in pairs}
        self._running = [_Running(e, memories[id(e)], payoff.maturity) for e in payoff.clauses]
        for stream, each in enumerate(self._running, _FIRST_STREAM):
            if barrier := barrier_of(each.clause):
                each.crossings = BridgeCrossings(barrier, underlying, path, stream)

    def memory(self) -> list[Array]:
        return [row for each in self._running for row in each.memory]

    def _moment(self, each: _Running, day: Day, touched: Array | None = None) -> Moment:
        def tensor(rows: Array) -> Tensor:
            return load_tensorflow().constant(rows[..., None, :])

        factors = np.zeros((0, self._count)) if day.variances is None else day.variances
        return Moment(
            tensor(np.array([day.time])),
            tensor(day.prices),
            tensor(self._underlying.of(day.prices)),
            tuple(tensor(_row(row, self._count)) for row in each.memory),
            False if touched is None else tensor(touched),
            tensor(factors),
        )

    def act(self, day: Day, flows: CashFlows, paid_at: float | None = None) -> None:
        if day.time <= 0 and day.kind != "spot":
            return
        for each in self._running:
            clause, is_today = each.clause, day.kind == "spot"
            if each.crossings and each.crossings.is_on(day):
                now = self._moment(each, day, each.crossings.reached(day))
            elif not each.crossings and (
                clause.acts_today() if is_today else day.is_among(each.dates)
            ):
                now = self._moment(each, day)
            else:
                continue
            if each.crossings or not is_today:
                paid, survives = (_row(part, self._count) for part in clause.event(now))
                flows.pay(day, paid, paid_at)
                flows.end(1 - survives)
            each.memory = [_row(row, self._count) for row in clause.remember(now)]

    def final_level(self, day: Day, level: Array) -> Array:
        for each in self._running:
            if (own := each.clause.final_level(self._moment(each, day))) is not None:
                level = _row(own, self._count)
        return level

    def final_payment(self, day: Day, payment: Array) -> Array:
        for each in self._running:
            given = load_tensorflow().constant(payment[None])
            payment = _row(each.clause.final_payment(self._moment(each, day), given), self._count)
        return payment
